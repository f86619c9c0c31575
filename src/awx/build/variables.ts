import type { Fields } from "../../lib/fields.ts";
import { ANSIBLE, Tagged } from "../../yaml/ansible.ts";
import { readYaml } from "../../yaml/read.ts";
import { ENCRYPTED } from "../model/encoding.ts";
import { isSecretName, looksSecret, type SecretValue } from "../model/secret-values.ts";
import { type Evaluated, evaluate } from "../read/jinja.ts";
import type { Report } from "../read/report.ts";
import { child, fieldOf, isBlank, isMap, itemsOf, keysOf, type Source } from "../read/source.ts";
import { jinjaMessage } from "../read/values.ts";

export interface VariableUse {
  readonly report: Report;
  /** Secret values go in the Secret `OWNER-vars`, under this prefix and the variable's name. */
  readonly owner: string;
  readonly prefix?: string;
  readonly passwords?: readonly string[];
  /** Ansible evaluates these when the job runs, so Jinja without a value may still get one. */
  readonly evaluatedLater?: boolean;
}

/** Reads variables that are written as a map, or as YAML or JSON text. */
export function variablesOf(use: VariableUse, source: Source | undefined): Fields {
  const found = source && asMap(use.report, source);
  if (!found) return {};
  return Object.fromEntries(
    keysOf(found).map((name) => [name, dataOf(use, child(found, name), [name], use.passwords?.includes(name))]),
  );
}

function asMap(report: Report, source: Source): Source | undefined {
  const found = evaluate(source);
  // Text whose Jinja is unresolved or secret may still be YAML, whose values can be checked one by one.
  const isPartial =
    typeof source.value === "string" && typeof found.value === "string" && (found.error || found.secret);
  const map = typeof found.value === "string" ? parseVariables(isPartial ? source : found) : found;
  if (map && isBlank(map.value)) return undefined;
  if (map && isMap(map.value) && !/^\s*\{\{/.test(String(found.value))) return map;
  if (found.error) return report.add("awx-jinja", source, jinjaMessage(source, found.error));
  return report.add(
    "awx-invalid",
    source,
    `${fieldOf(source)} must be a map of variables, or YAML or JSON text of one.`,
  );
}

function parseVariables(text: Source): Source | undefined {
  const { documents, problems } = readYaml(String(text.value), text.file, ANSIBLE);
  const errors = [...problems, ...documents.flatMap((one) => one.problems)].filter(
    ({ rule }) => rule !== "duplicate-key",
  );
  return errors.length > 0 || documents.length > 1 ? undefined : { ...text, value: documents[0]?.value };
}

/** Converts a value to JSON for the runner, and replaces each secret with a reference to a Secret's key. */
export function dataOf(use: VariableUse, source: Source, path: readonly string[], isPassword = false): unknown {
  const found = evaluate(source);
  const { value } = found;
  if (isSecret(found, path.at(-1) ?? "") || (isPassword && value !== "" && value !== null))
    return secretReference(use, source, path);
  if (found.error) reportJinja(use, source, found.error);
  if (value instanceof Tagged) return { $float: value.value };
  if (Array.isArray(value)) return itemsOf(found).map((item, index) => dataOf(use, item, [...path, String(index)]));
  if (!isMap(value)) return value;
  return Object.fromEntries(keysOf(found).map((key) => [key, dataOf(use, child(found, key), [...path, key])]));
}

function isSecret({ value, secret, error }: Evaluated, name: string): boolean {
  // A password variable that no readable file sets is usually in an encrypted file.
  if (error && isSecretName(name)) return true;
  return secret === true || looksSecret(name, value) || (typeof value === "string" && value.startsWith(ENCRYPTED));
}

function reportJinja({ report, evaluatedLater }: VariableUse, source: Source, error: string): void {
  if (evaluatedLater && typeof source.value === "string") {
    const message = `${fieldOf(source)} is left for Ansible to work out when the job runs: ${error}.`;
    report.add("awx-jinja-kept", source, message);
  } else report.add("awx-jinja", source, jinjaMessage(source, error));
}

function secretReference({ report, owner, prefix }: VariableUse, source: Source, path: readonly string[]): SecretValue {
  const key = [...(prefix ? [prefix] : []), ...path].join(".").replace(/[^-.\w]/g, "_");
  const $secret = `${owner}-vars`;
  const message = `The value of "${path.join(".")}" is a secret, so it is not copied. Jobs need the Secret "${$secret}" with the key "${key}".`;
  report.add("awx-secret-needed", source, message);
  return { $secret, key };
}
