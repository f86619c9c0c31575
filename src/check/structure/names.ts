import type { NamedPart } from "../../argo/definition.ts";
import { quote, type Report } from "../core/finding.ts";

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
