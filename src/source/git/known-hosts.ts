import { createHmac, hash } from "node:crypto";

interface HostKey {
  readonly type: string;
  /** The key, in base64. */
  readonly key: string;
  readonly revoked: boolean;
}

/** Returns the name that known_hosts uses for a host. */
export function hostEntryName(host: string, port: number): string {
  return port === 22 ? host : `[${host}]:${port}`;
}

/** Returns the keys that a known_hosts file (sshd(8)) lists for a name, skipping certificate authorities. */
export function knownKeys(knownHosts: string, name: string): readonly HostKey[] {
  return knownHosts.split("\n").flatMap((line) => {
    const fields = line.trim().split(/\s+/);
    const marker = fields[0]?.startsWith("@") ? fields.shift() : undefined;
    const [patterns = "", type, key] = fields;
    if (!type || !key || patterns.startsWith("#") || (marker && marker !== "@revoked")) return [];
    return matches(patterns, name) ? [{ type, key, revoked: marker !== undefined }] : [];
  });
}

/** Returns the reason why a server's key is not trusted, or undefined if it is. */
export function hostKeyProblem(known: readonly HostKey[], presented: Buffer): string | undefined {
  const same = known.filter(({ key }) => Buffer.from(key, "base64").equals(presented));
  const fingerprint = `SHA256:${hash("sha256", presented, "base64").replace(/=+$/, "")}`;
  if (same.some(({ revoked }) => revoked)) return `its host key ${fingerprint} is revoked in auth.knownHosts`;
  return same.length > 0 ? undefined : `its host key ${fingerprint} is not the one in auth.knownHosts`;
}

function matches(patterns: string, name: string): boolean {
  if (patterns.startsWith("|1|")) {
    const [, , salt = "", hashed] = patterns.split("|");
    return createHmac("sha1", Buffer.from(salt, "base64")).update(name).digest("base64") === hashed;
  }
  const hits = patterns.split(",").filter((pattern) => wildcard(pattern.replace(/^!/, "")).test(name));
  return hits.length > 0 && !hits.some((pattern) => pattern.startsWith("!"));
}

function wildcard(pattern: string): RegExp {
  const literal = pattern.replace(/[\\^$.+()[\]{}|]/g, "\\$&");
  return new RegExp(`^${literal.replaceAll("?", ".").replace(/\*+/g, ".*")}$`, "i");
}
