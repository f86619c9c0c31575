import { createHash, createHmac, timingSafeEqual } from "node:crypto";
import type { IncomingHttpHeaders } from "node:http";

/** What a request offers to show that its sender knows the secret. */
type Signature =
  | { readonly algorithm: string; readonly hmac: string }
  | { readonly secrets: readonly string[] }
  | { readonly malformed: true };

interface Verifier {
  update(chunk: Buffer): void;
  isValid(): boolean;
}

/** Senders often set several headers. Only the first present is checked, so a weaker one is no fallback. */
const SCHEMES: Readonly<Record<string, (value: string) => Signature>> = {
  "x-hub-signature-256": parseHmac,
  "x-gitea-signature": parseHmac,
  "x-forgejo-signature": parseHmac,
  "x-gogs-signature": parseHmac,
  "x-hub-signature": parseHmac,
  "x-signature": parseHmac,
  // Node reads a header's bytes as Latin-1.
  "x-gitlab-token": (token) => ({ secrets: [token, Buffer.from(token, "latin1").toString()] }),
  authorization: parseBasicAuth,
  "x-hook-uuid": (uuid) => ({ secrets: [uuid] }),
};

export function signatureIn(headers: IncomingHttpHeaders): Signature | undefined {
  for (const [name, read] of Object.entries(SCHEMES)) {
    const value = headers[name];
    if (typeof value === "string" && value !== "") return read(value);
  }
  return undefined;
}

/** The verifier takes the body in chunks, so that it is never held in memory. */
export function verifier(signature: Signature, secret: string): Verifier {
  if (!("hmac" in signature)) {
    return {
      update() {},
      isValid: () => "secrets" in signature && signature.secrets.some((given) => isEqual(given, secret)),
    };
  }
  const hmac = createHmac(signature.algorithm, secret);
  return { update: (chunk) => hmac.update(chunk), isValid: () => isEqual(hmac.digest("hex"), signature.hmac) };
}

function parseHmac(value: string): Signature {
  const [, algorithm = "sha256", hmac] =
    /^(?:(sha1|sha256|sha384|sha512)=)?([\da-f]+)$/.exec(value.toLowerCase()) ?? [];
  return hmac ? { algorithm, hmac } : { malformed: true };
}

/** The secret is the password, or `user:password`. */
function parseBasicAuth(value: string): Signature {
  const encoded = /^basic +(\S+)$/i.exec(value)?.[1];
  if (!encoded) return { malformed: true };
  const pair = Buffer.from(encoded, "base64").toString();
  return { secrets: [pair.slice(pair.indexOf(":") + 1), pair] };
}

/** Comparing digests hides the secret's length as well. */
function isEqual(a: string, b: string): boolean {
  return timingSafeEqual(createHash("sha256").update(a).digest(), createHash("sha256").update(b).digest());
}
