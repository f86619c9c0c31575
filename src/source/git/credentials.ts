import { messageOf } from "../../lib/errors.ts";
import { GitError } from "./errors.ts";

export interface Credentials {
  readonly token?: string;
  readonly username?: string;
  readonly password?: string;
  readonly sshKey?: string;
  readonly passphrase?: string;
  readonly knownHosts?: string;
  readonly ca?: string;
  readonly proxy?: string;
}

/** A value, or a function that is called at each use so that a rotated secret is picked up. */
export type Setting = string | (() => Promise<string>);

export interface GitSource {
  readonly repo: string;
  readonly auth?: { readonly [Name in Exclude<keyof Credentials, "proxy">]?: Setting };
  readonly proxy?: Setting;
}

/** Keys come out sorted, so equal credentials give equal JSON. */
export async function readCredentials({ auth, proxy }: GitSource): Promise<Credentials> {
  const settings = Object.entries({ ...auth, proxy }).sort(([a], [b]) => a.localeCompare(b));
  const credentials: Record<string, string> = {};
  for (const [name, setting] of settings) {
    try {
      if (setting !== undefined) credentials[name] = typeof setting === "string" ? setting : await setting();
    } catch (error) {
      throw new GitError(`Cannot read the repository's ${name}: ${messageOf(error)}`, "git-failed", { cause: error });
    }
  }
  return credentials;
}
