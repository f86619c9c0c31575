import { fileURLToPath } from "node:url";
import { GitError } from "./errors.ts";

interface AddressBase {
  /** The address with no credentials in it, for messages. */
  readonly label: string;
  /** A key that is the same for every spelling of one repository's address. */
  readonly identity: string;
  readonly username: string;
}

export interface HttpAddress extends AddressBase {
  readonly kind: "http";
}

export interface SshAddress extends AddressBase {
  readonly kind: "ssh";
  readonly host: string;
  readonly port: number;
  readonly path: string;
}

export type RemoteAddress = HttpAddress | SshAddress;
export type Address = RemoteAddress | { readonly kind: "local"; readonly path: string };

const SCP_STYLE = /^(?:([^@/:]+)@)?(\[[\da-f:.]+\]|[^@/:[\]]+):(.*)$/i;
const FORMS_HINT = "Use an https, http, ssh or file URL, user@host:path, or a path.";
const PASSWORD_MESSAGE = "The address holds a password. Take it out, and give it under auth.";

/** Its errors never quote the address, which may hold a secret. For that reason they have no cause either. */
export function parseAddress(repo: string): Address {
  if (/\p{Cc}/u.test(repo)) throw new GitError("The address holds a line break or another control character.");
  if (repo.includes("://")) return fromUrl(repo);
  const [, username = "", host, path = ""] = SCP_STYLE.exec(repo) ?? [];
  if (host === undefined) return { kind: "local", path: repo };
  if (/^https?$/i.test(host) || /\s/.test(host)) throw new GitError(`The address is not valid. ${FORMS_HINT}`);
  if (username === "" && /^[^/]*@/.test(path)) throw new GitError(PASSWORD_MESSAGE);
  return sshAddress({ username, host, port: 22, path }, `${host}:${path}`);
}

function fromUrl(text: string): Address {
  try {
    const url = new URL(text);
    if (url.password) throw new GitError(PASSWORD_MESSAGE);
    if (url.search || url.hash) throw new GitError("The address may not have a ? or # part. Name a branch with ref.");
    return fromParsedUrl(url);
  } catch (error) {
    throw error instanceof GitError ? error : new GitError(`The address is not valid. ${FORMS_HINT}`);
  }
}

function fromParsedUrl(url: URL): Address {
  const username = decodeURIComponent(url.username);
  switch (url.protocol) {
    case "file:":
      return { kind: "local", path: fileURLToPath(url) };
    case "http:":
    case "https:": {
      const label = url.origin + url.pathname.replace(/\/+$/, "");
      return { kind: "http", label, identity: label.replace(/\.git$/, ""), username };
    }
    case "ssh:":
    case "git+ssh:": {
      const path = decodeURIComponent(url.pathname).replace(/^\/~/, "~");
      const target = { username, host: url.hostname, port: Number(url.port || 22), path };
      return sshAddress(target, `ssh://${url.host}${url.pathname}`);
    }
    default:
      throw new GitError(`The address has a scheme that is not supported. ${FORMS_HINT}`);
  }
}

function sshAddress(target: Pick<SshAddress, "username" | "host" | "port" | "path">, label: string): SshAddress {
  if (target.path === "" || target.path.startsWith("-")) throw new GitError("The address names no repository.");
  const host = target.host.replace(/^\[|\]$/g, "").toLowerCase();
  const identity = `ssh://${host}:${target.port}/${target.path.replace(/(\.git)?\/*$/, "")}`;
  return { kind: "ssh", ...target, host, label, identity };
}
