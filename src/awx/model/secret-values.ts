import { isFields } from "../../lib/fields.ts";

/** A reference to a Secret's key, in place of a value that must not be copied. */
export interface SecretValue {
  readonly $secret: string;
  readonly key: string;
}

/** Returns undefined for a secret, whose value only the job will know. */
export function knownValue(data: unknown): unknown {
  if (!isFields(data)) return data;
  return "$secret" in data ? undefined : (data.$float ?? data);
}

// The result is cached, because a large inventory is searched once for every node.
const secretNames = new WeakMap<object, readonly string[]>();

/** Returns the names of the Secrets that a part of the model refers to. */
export function secretsIn(value: unknown): readonly string[] {
  if (typeof value !== "object" || value === null) return [];
  const names = secretNames.get(value) ?? [
    ...new Set(Object.entries(value).flatMap(([key, item]) => (key === "$secret" ? [String(item)] : secretsIn(item)))),
  ];
  secretNames.set(value, names);
  return names;
}

const SECRET_NAME =
  /(?:password|passwd|passphrase|api_?key|api_token|secret_key|client_secret|^ansible_\w*(?:pass|private_key))$/i;

export function isSecretName(name: string): boolean {
  return name !== "update_password" && SECRET_NAME.test(name);
}

/** Checks whether a variable holds a literal secret. Jinja only refers to one. */
export function looksSecret(name: string, value: unknown): boolean {
  if (!isSecretName(name)) return false;
  return typeof value === "number" || (typeof value === "string" && value !== "" && !value.includes("{{"));
}
