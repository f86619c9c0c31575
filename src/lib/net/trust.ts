import { readdirSync, readFileSync } from "node:fs";
import { delimiter, join } from "node:path";
import tls, { type SecureContext, type SecureContextOptions } from "node:tls";

export interface Certificates {
  /** The PEM certificates of the authorities to trust. */
  readonly ca?: string;
  readonly cert?: string;
  readonly key?: string;
}

type TrustOptions = SecureContextOptions & { readonly secureContext?: SecureContext };

const MAX_CONTEXTS = 16;
/** Parsing hundreds of certificates is too slow to repeat for each connection. */
const contexts = new Map<string, SecureContext>();

/** Trusts only `ca` if it is given, and otherwise the default authorities. As in Go, `ca` may be an intermediate. */
export function trustOptions({ ca, cert, key }: Certificates): TrustOptions {
  if (ca) return { ca, cert, key, allowPartialTrustChain: true };
  // An agent pools connections by `cert` and `key`, so they are passed although the context holds them too.
  return { cert, key, ...defaultTrustWith({ cert, key }) };
}

/** Trusts Node's own authorities, those that the environment names, and `ca`. */
export function defaultTrustWith({ ca = "", cert, key }: Certificates): TrustOptions {
  const { NODE_EXTRA_CA_CERTS: extra = "", SSL_CERT_FILE: file = "", SSL_CERT_DIR: folders = "" } = process.env;
  if (!(ca || extra || file || folders)) return {};
  const id = JSON.stringify([extra, file, folders, ca, cert, key]);
  let secureContext = contexts.get(id);
  if (!secureContext) {
    const paths = [extra, file, ...folders.split(delimiter).flatMap(filesIn)];
    const all = new Set([...tls.rootCertificates, ...[ca, ...paths.map(textOf)].flatMap(certificatesIn)]);
    secureContext = tls.createSecureContext({ ca: [...all], cert, key, allowPartialTrustChain: true });
    if (contexts.size >= MAX_CONTEXTS) contexts.clear();
    contexts.set(id, secureContext);
  }
  return { secureContext };
}

/** Node stops reading a bundle at its first broken certificate, so each is passed separately. */
function certificatesIn(text: string): string[] {
  return text.match(/-----BEGIN (TRUSTED )?CERTIFICATE-----[^-]+-----END (TRUSTED )?CERTIFICATE-----/g) ?? [];
}

// These variables are set for every program on a machine, and other programs also skip what they cannot read.

function filesIn(folder: string): string[] {
  try {
    return readdirSync(folder).map((name) => join(folder, name));
  } catch {
    return [];
  }
}

function textOf(path: string): string {
  try {
    return readFileSync(path, "utf8");
  } catch {
    return "";
  }
}
