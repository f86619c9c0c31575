import { hash } from "node:crypto";
import { join, resolve } from "node:path";
import { LRUCache } from "lru-cache";
import { parseAddress, type RemoteAddress } from "./address.ts";
import { type Credentials, type GitSource, readCredentials } from "./credentials.ts";
import { GitError } from "./errors.ts";
import { localRepository } from "./local-repository.ts";
import { type GitLog, Mirror } from "./mirror.ts";
import { type MirroredRemote, mirroredRepository } from "./mirrored-repository.ts";
import { newObjectCaches, ObjectStore } from "./object-store.ts";
import { Remote } from "./remote.ts";
import type { Repository } from "./repository.ts";

interface RepositoriesOptions {
  readonly cacheDir: string;
  readonly log?: GitLog;
  /** How long a server may send nothing. */
  readonly silenceMs?: number;
}

/** All of a process's git repositories. Sources with the same address share a mirror. */
export class Repositories {
  readonly #options: RepositoriesOptions;
  readonly #closing = new AbortController();
  readonly #caches = newObjectCaches();
  readonly #mirrors = new Map<string, Mirror>();
  /** This cache is bounded, because each rotation of a credential adds a remote. */
  readonly #remotes = new LRUCache<string, Remote>({ max: 2000 });
  readonly #localStores = new LRUCache<string, ObjectStore>({ max: 200 });

  constructor(options: RepositoriesOptions) {
    this.#options = options;
  }

  /** Does no I/O, and the result needs no closing. */
  open(source: GitSource): Repository {
    const address = parseAddress(source.repo);
    if (address.kind !== "local") return mirroredRepository(() => this.#connect(address, source));
    return localRepository(resolve(address.path), (folders) => {
      const key = folders.join("\n");
      const store = this.#localStores.get(key) ?? new ObjectStore(folders, this.#caches);
      this.#localStores.set(key, store);
      return store;
    });
  }

  /** Ends all requests, and waits until nothing more is written. */
  async close(): Promise<void> {
    this.#closing.abort(new GitError("millrace is stopping"));
    await Promise.all([...this.#mirrors.values()].map((mirror) => mirror.idle()));
  }

  async #connect(address: RemoteAddress, source: GitSource): Promise<MirroredRemote> {
    const { cacheDir, log, silenceMs = 20_000 } = this.#options;
    const { signal } = this.#closing;
    const credentials = await readCredentials(source);
    signal.throwIfAborted();

    const key = digest([address, credentials]);
    const remote = this.#remotes.get(key) ?? new Remote(address, credentials, { signal, silenceMs });
    this.#remotes.set(key, remote);

    const folder = join(resolve(cacheDir), "git", digest(mirrorKey(address, credentials)));
    const mirror = this.#mirrors.get(folder) ?? new Mirror({ folder, label: address.label, caches: this.#caches, log });
    this.#mirrors.set(folder, mirror);
    return { remote, mirror };
  }
}

/** The key includes the proxy or the ssh user, because either may make an address lead to another repository. */
function mirrorKey(address: RemoteAddress, { proxy, username }: Credentials): unknown {
  if (address.kind === "ssh") return [address.identity, username ?? (address.username || "git")];
  return [address.identity, proxy?.replace(/\/\/.*@/, "//")];
}

function digest(value: unknown): string {
  return hash("sha256", JSON.stringify(value), "hex").slice(0, 32);
}
