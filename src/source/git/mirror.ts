import { mkdir, readdir, rm } from "node:fs/promises";
import { basename, join } from "node:path";
import { messageOf } from "../../lib/errors.ts";
import { Clone } from "./clone.ts";
import { GitError } from "./errors.ts";
import { mergeSmallPacks } from "./merge-packs.ts";
import type { ObjectCaches } from "./object-store.ts";

export interface GitLog {
  info(fields: object, message: string): void;
}

export interface MirrorOptions {
  readonly folder: string;
  readonly label: string;
  readonly caches: ObjectCaches;
  readonly log: GitLog | undefined;
}

/**
 * The local copy of one remote repository, for all apps on it. A new clone takes over only once it is whole,
 * and the one before it stays for those who are still reading.
 */
export class Mirror {
  readonly #options: MirrorOptions;
  #current: Promise<Clone>;
  #previous: Clone | undefined;
  #queue: Promise<unknown> = Promise.resolve();

  constructor(options: MirrorOptions) {
    this.#options = options;
    this.#current = readdir(options.folder)
      .catch(() => [])
      .then((names) => this.#cloneNamed(names.sort().at(-1) ?? Clone.newName()));
  }

  current(): Promise<Clone> {
    return this.#current;
  }

  async holderOf(commit: string): Promise<Clone | undefined> {
    for (const clone of [await this.#current, this.#previous]) {
      if (await clone?.commitOf(commit)) return clone;
    }
    return undefined;
  }

  /** Runs `fetch` unless the clone is `enough` by its turn. Updates take turns, so that many callers make one fetch. */
  update(enough: (clone: Clone) => Promise<unknown>, fetch: (clone: Clone) => Promise<void>): Promise<Clone> {
    const updated = this.#queue.then(async () => {
      const clone = await this.#current;
      return !clone.damage && (await enough(clone)) ? clone : this.#fetch(clone, fetch);
    });
    this.#queue = updated.catch(() => {});
    return updated;
  }

  async settled(): Promise<void> {
    await this.#queue;
  }

  async #fetch(clone: Clone, fetch: (clone: Clone) => Promise<void>): Promise<Clone> {
    let reason = await clone.unfitness();
    try {
      if (reason === undefined) return await fetchInto(clone, fetch);
    } catch (error) {
      // Any trouble with the server is a GitError, so the fault lies with the files.
      if (error instanceof GitError && error.fault !== "damaged") throw error;
      reason = messageOf(error);
    }
    return this.#replace(clone, reason, fetch);
  }

  async #replace(old: Clone, reason: string, fetch: (clone: Clone) => Promise<void>): Promise<Clone> {
    const { folder, label, log } = this.#options;
    const fresh = this.#cloneNamed(Clone.newName());
    try {
      await fetchInto(fresh, fetch);
    } catch (error) {
      await remove(fresh.gitdir);
      throw error instanceof GitError
        ? error
        : new GitError(`Cannot mirror ${label} in ${folder}: ${messageOf(error)}.`);
    }
    log?.info({ repo: label, reason }, "Cloned the repository again");
    this.#current = Promise.resolve(fresh);
    this.#previous = old;
    const kept = [fresh, ...(old.damage ? [] : [old])].map(({ gitdir }) => basename(gitdir));
    for (const name of await readdir(folder).catch(() => [])) {
      if (!kept.includes(name)) await remove(join(folder, name));
    }
    return fresh;
  }

  #cloneNamed(name: string): Clone {
    return new Clone(join(this.#options.folder, name), this.#options.caches);
  }
}

async function fetchInto(clone: Clone, fetch: (clone: Clone) => Promise<void>): Promise<Clone> {
  const packs = join(clone.gitdir, "objects/pack");
  await mkdir(packs, { recursive: true, mode: 0o700 });
  await mergeSmallPacks(packs);
  await fetch(clone);
  return clone;
}

/** What cannot be removed now is tried again at the next replacement. */
async function remove(folder: string): Promise<void> {
  await rm(folder, { recursive: true, force: true }).catch(() => {});
}
