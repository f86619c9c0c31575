import { isSet, type NamedPart, type Part } from "../../argo/definition.ts";
import { parseGoDuration } from "../../argo/duration.ts";
import { hasTag } from "../../argo/tags.ts";
import { type FieldPath, valueAt } from "../../lib/fields.ts";
import { suggestFrom } from "../../lib/suggest.ts";
import { quote, type Report } from "../core/finding.ts";

/** Returns advice to append to the message if the text is invalid. */
type Validator = (text: string) => string | undefined;

export const wholeNumber: Validator = (text) => (/^[-+]?\d+$/.test(text) ? undefined : " Write a whole number.");

export const nonNegative: Validator = (text) =>
  wholeNumber(text) ?? (Number(text) < 0 ? " It must not be negative." : undefined);

export const duration: Validator = (text) =>
  parseGoDuration(text) === undefined ? " Write a duration such as 90s or 1h30m; the largest unit is h." : undefined;

export const durationOrSeconds: Validator = (text) => wholeNumber(text) && duration(text);

export function oneOf(...choices: readonly string[]): Validator {
  return (text) => (choices.includes(text) ? undefined : suggestFrom(text, choices));
}

/** Checks a value that the schema allows, but that fails at run time. */
export function checkValue(report: Report, part: Part, path: FieldPath, form: Validator): void {
  const value = valueAt(part.fields, ...path);
  if (!isSet(value) || hasTag(value) || typeof value === "object") return;
  const advice = form(String(value));
  const field = path.findLast((step) => typeof step === "string");
  if (advice !== undefined)
    report("invalid-value", [...part.path, ...path], `"${field}" cannot be ${quote(String(value))}.${advice}`);
}

export function requireField(report: Report, part: Part, path: FieldPath, owner: string): void {
  const value = valueAt(part.fields, ...path);
  if (isSet(value) && !(Array.isArray(value) && value.length === 0)) return;
  report("missing-field", [...part.path, ...path], `${owner} needs "${path.join(".")}". Add it.`);
}

/** Returns those of the named fields that are set, in the order in which they are written. */
export function fieldsAmong({ fields }: Part, names: readonly string[]): string[] {
  return Object.keys(fields).filter((name) => names.includes(name) && isSet(fields[name]));
}

export function refuseTogether(report: Report, part: Part, names: readonly string[]): void {
  const [first, second] = fieldsAmong(part, names);
  if (!second) return;
  const message = `"${first}" and "${second}" exclude each other. Keep one.`;
  report("conflicting-fields", [...part.path, second], message, { part: "key" });
}

export function refuseField(report: Report, { path, fields }: Part, name: string, reason: string): void {
  if (isSet(fields[name])) report("misplaced-field", [...path, name], `"${name}" ${reason}`, { part: "key" });
}

interface NameRule {
  readonly pattern: RegExp;
  readonly advice: string;
}

const LABEL_NAME = /^[A-Za-z0-9]([-\w.]{0,61}[A-Za-z0-9])?$/;
export const LABEL_ADVICE = 'at most 63 letters, digits, "-", "_" and ".", with a letter or digit at each end';
export const DNS_LABEL = /^[a-z0-9]([-a-z0-9]{0,61}[a-z0-9])?$/;
export const DNS_ADVICE = 'Use lower-case letters, digits and "-", with a letter or digit at each end.';

export const CONTAINER_NAME: NameRule = { pattern: new RegExp(`${DNS_LABEL.source}|\\{\\{`), advice: DNS_ADVICE };

export const NODE_NAME: NameRule = {
  pattern: /^[a-zA-Z0-9][-a-zA-Z0-9]{0,127}$/,
  advice: 'Use at most 128 letters, digits and "-", and begin with a letter or digit.',
};

export const VALUE_NAME: NameRule = { pattern: /^[-\w]+$/, advice: 'Use letters, digits, "-" and "_".' };

/** Argo checks the names of outputs and arguments after it has filled in their tags. */
export const FILLED_NAME: NameRule = { ...VALUE_NAME, pattern: /^(?:[-\w]|\{\{[^{}]*\}\})+$/ };

/** Each name must be valid and unique. */
export function checkNames(report: Report, parts: readonly NamedPart[], noun: string, form: NameRule): void {
  const seen = new Set<string>();
  for (const { name, path } of parts) {
    if (!name) report("missing-field", [...path, "name"], `This ${noun} has no name. Add one.`);
    else if (!form.pattern.test(name)) {
      report("invalid-name", [...path, "name"], `The ${noun} cannot be named ${quote(name)}. ${form.advice}`);
    } else if (seen.has(name)) {
      const message = `An earlier ${noun} is named ${quote(name)} too. Rename or remove one.`;
      report("duplicate-name", [...path, "name"], message);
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
