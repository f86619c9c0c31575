const SECRET_NAME =
  /(?:password|passwd|passphrase|api_?key|api_token|secret_key|client_secret|^ansible_\w*(?:pass|private_key))$/i;

export function isSecretName(name: string): boolean {
  return name !== "update_password" && SECRET_NAME.test(name);
}

/** Whether a variable plainly holds a secret. Jinja only says where to find one. */
export function looksSecret(name: string, value: unknown): boolean {
  if (!isSecretName(name)) return false;
  return typeof value === "number" || (typeof value === "string" && value !== "" && !value.includes("{{"));
}
