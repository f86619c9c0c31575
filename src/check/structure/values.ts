import { isSet, type NamedPart, type Part } from "../../argo/definition.ts";
import { parseGoDuration } from "../../argo/duration.ts";
import { hasTag } from "../../argo/tags.ts";
import { type FieldPath, valueAt } from "../../lib/fields.ts";
import { suggestFrom } from "../../lib/suggest.ts";
import { quote, type Report } from "../core/finding.ts";

/** What is wrong with a text, as the end of a sentence. */
type ValueForm = (text: string) => string | undefined;

export const wholeNumber: ValueForm = (text) => (/^[-+]?\d+$/.test(text) ? undefined : " Write a whole number.");

export const duration: ValueForm = (text) =>
  parseGoDuration(text) === undefined ? " Write a duration such as 90s or 1h30m; the largest unit is h." : undefined;

export const durationOrSeconds: ValueForm = (text) => wholeNumber(text) && duration(text);

export function oneOf(...choices: readonly string[]): ValueForm {
  return (text) => (choices.includes(text) ? undefined : suggestFrom(text, choices));
}

/** For values that the schema lets through, and that fail when they are used. */
export function checkValue(report: Report, part: Part, path: FieldPath, form: ValueForm): void {
  const value = valueAt(part.fields, ...path);
  if (!isSet(value) || hasTag(value) || typeof value === "object") return;
  const fault = form(String(value));
  const field = path.findLast((step) => typeof step === "string");
  if (fault !== undefined)
    report("invalid-value", [...part.path, ...path], `"${field}" cannot be ${quote(String(value))}.${fault}`);
}

export function requireField(report: Report, part: Part, path: FieldPath, owner: string): void {
  const value = valueAt(part.fields, ...path);
  if (isSet(value) && !(Array.isArray(value) && value.length === 0)) return;
  report("missing-field", [...part.path, ...path], `${owner} needs "${path.join(".")}". Add it.`);
}

export function refuseTogether(report: Report, { path, fields }: Part, names: readonly string[]): void {
  const [first, second] = Object.keys(fields).filter((name) => names.includes(name) && isSet(fields[name]));
  if (!second) return;
  const message = `"${first}" and "${second}" exclude each other. Keep one.`;
  report("conflicting-fields", [...path, second], message, { part: "key" });
}

export function refuseField(report: Report, { path, fields }: Part, name: string, reason: string): void {
  if (isSet(fields[name])) report("misplaced-field", [...path, name], `"${name}" ${reason}`, { part: "key" });
}

interface NameForm {
  readonly pattern: RegExp;
  readonly advice: string;
}

const LABEL_NAME = /^[A-Za-z0-9]([-\w.]{0,61}[A-Za-z0-9])?$/;
export const LABEL_ADVICE = 'at most 63 letters, digits, "-", "_" and ".", with a letter or digit at each end';
export const DNS_LABEL = /^[a-z0-9]([-a-z0-9]{0,61}[a-z0-9])?$/;
export const DNS_ADVICE = 'Use lower-case letters, digits and "-", with a letter or digit at each end.';

export const CONTAINER_NAME: NameForm = { pattern: new RegExp(`${DNS_LABEL.source}|\\{\\{`), advice: DNS_ADVICE };

export const NODE_NAME: NameForm = {
  pattern: /^[a-zA-Z0-9][-a-zA-Z0-9]{0,127}$/,
  advice: 'Use at most 128 letters, digits and "-", and begin with a letter or digit.',
};

/** Argo checks the names of outputs and arguments after it has filled in their tags. */
export const FILLED_NAME: NameForm = {
  pattern: /^(?:[-\w]|\{\{[^{}]*\}\})+$/,
  advice: 'Use letters, digits, "-" and "_".',
};

export const VALUE_NAME: NameForm = { pattern: /^[-\w]+$/, advice: 'Use letters, digits, "-" and "_".' };

/** Each entry needs a name of the right form, and one of its own. */
export function checkNames(report: Report, parts: readonly NamedPart[], noun: string, form: NameForm): void {
  const seen = new Set<string>();
  for (const { name, path } of parts) {
    if (!name) report("missing-field", [...path, "name"], `This ${noun} has no name. Add one.`);
    else if (!form.pattern.test(name)) {
      report("invalid-name", [...path, "name"], `The ${noun} cannot be named ${quote(name)}. ${form.advice}`);
    } else if (seen.has(name)) {
      report(
        "duplicate-name",
        [...path, "name"],
        `An earlier ${noun} is named ${quote(name)} too. Rename or remove one.`,
      );
    }
    seen.add(name);
  }
}

export function isSubdomain(name: string): boolean {
  return name.length <= 253 && name.split(".").every((part) => /^[a-z0-9]([-a-z0-9]*[a-z0-9])?$/.test(part));
}

export function isLabelKey(key: string): boolean {
  const slash = key.indexOf("/");
  return (slash < 0 || isSubdomain(key.slice(0, slash))) && LABEL_NAME.test(key.slice(slash + 1));
}

export function isLabelValue(value: unknown): boolean {
  return typeof value !== "string" || value === "" || LABEL_NAME.test(value);
}
