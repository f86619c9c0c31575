import type { NamedPart } from "../../argo/definition.ts";
import { quote, type Report } from "../finding.ts";

export interface NameForm {
  readonly pattern: RegExp;
  readonly advice: string;
}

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
