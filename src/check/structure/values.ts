import { isSet, type Part } from "../../argo/definition.ts";
import { parseGoDuration } from "../../argo/duration.ts";
import { hasTag } from "../../argo/tags.ts";
import { type FieldPath, valueAt } from "../../lib/fields.ts";
import { suggestFrom } from "../../lib/suggest.ts";
import { quote, type Report } from "../core/finding.ts";

/** What is wrong with a text, as the end of a sentence. */
export type ValueForm = (text: string) => string | undefined;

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
