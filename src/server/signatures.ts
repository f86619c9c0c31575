import { createHash, createHmac, timingSafeEqual } from "node:crypto";
import type { IncomingHttpHeaders } from "node:http";

/** How a request says that its sender knows the secret. */
export type Proof =
  | { readonly algorithm: string; readonly hmac: string }
  | { readonly secrets: readonly string[] }
  | { readonly malformed: true };

export interface Verifier {
  update(chunk: Buffer): void;
  isValid(): boolean;
}

/** Senders often set several. The first that is present decides, so a weak one cannot make up for a strong one. */
const SCHEMES: Readonly<Record<string, (value: string) => Proof>> = {
  "x-hub-signature-256": hmacProof,
  "x-gitea-signature": hmacProof,
  "x-forgejo-signature": hmacProof,
  "x-gogs-signature": hmacProof,
  "x-hub-signature": hmacProof,
  "x-signature": hmacProof,
  // Node reads a header's bytes as Latin-1.
  "x-gitlab-token": (token) => ({ secrets: [token, Buffer.from(token, "latin1").toString()] }),
  authorization: basicProof,
  "x-hook-uuid": (uuid) => ({ secrets: [uuid] }),
};

export function proofIn(headers: IncomingHttpHeaders): Proof | undefined {
  for (const [name, read] of Object.entries(SCHEMES)) {
    const value = headers[name];
    if (typeof value === "string" && value !== "") return read(value);
  }
  return undefined;
}

/** Takes the body in pieces, so that none is ever held whole. */
export function verifier(proof: Proof, secret: string): Verifier {
  if (!("hmac" in proof)) {
    return { update() {}, isValid: () => "secrets" in proof && proof.secrets.some((given) => same(given, secret)) };
  }
  const hmac = createHmac(proof.algorithm, secret);
  return { update: (chunk) => hmac.update(chunk), isValid: () => same(hmac.digest("hex"), proof.hmac) };
}

function hmacProof(value: string): Proof {
  const [, algorithm = "sha256", hmac] =
    /^(?:(sha1|sha256|sha384|sha512)=)?([\da-f]+)$/.exec(value.toLowerCase()) ?? [];
  return hmac ? { algorithm, hmac } : { malformed: true };
}

/** The secret is the password, or `user:password`. */
function basicProof(value: string): Proof {
  const encoded = /^basic +(\S+)$/i.exec(value)?.[1];
  if (!encoded) return { malformed: true };
  const pair = Buffer.from(encoded, "base64").toString();
  return { secrets: [pair.slice(pair.indexOf(":") + 1), pair] };
}

/** Comparing digests hides the secret's length as well. */
function same(a: string, b: string): boolean {
  return timingSafeEqual(createHash("sha256").update(a).digest(), createHash("sha256").update(b).digest());
}
