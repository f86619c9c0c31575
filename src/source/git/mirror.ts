import { randomUUID } from "node:crypto";
import { mkdir, readdir, rm } from "node:fs/promises";
import { basename, join } from "node:path";
import pLimit from "p-limit";
import { messageOf } from "../../lib/errors.ts";
import { Clone } from "./clone.ts";
import { GitError } from "./errors.ts";
import { mergeSmallPacks } from "./merge-packs.ts";
import type { ObjectCaches } from "./object-store.ts";

export interface GitLog {
  info(fields: object, message: string): void;
}

interface MirrorOptions {
  readonly folder: string;
  readonly label: string;
  readonly caches: ObjectCaches;
  readonly log: GitLog | undefined;
}

/**
 * The local copy of one remote repository, shared by all its apps. A new clone takes over only once it is complete, and
 * the previous one is kept for reads that are still running.
 */
export class Mirror {
  readonly #options: MirrorOptions;
  #current: Promise<Clone>;
  #previous: Clone | undefined;
  readonly #mutex = pLimit(1);

  constructor(options: MirrorOptions) {
    this.#options = options;
    this.#current = readdir(options.folder)
      .catch(() => [])
      .then((names) => this.#openClone(names.sort().at(-1)));
  }

  current(): Promise<Clone> {
    return this.#current;
  }

  async cloneWith(commit: string): Promise<Clone | undefined> {
    for (const clone of [await this.#current, this.#previous]) {
      if (await clone?.commitOf(commit)) return clone;
    }
    return undefined;
  }

  /** Runs `fetch` unless the clone passes `isSufficient`. Updates run in turn, so many callers cause one fetch. */
  update(isSufficient: (clone: Clone) => Promise<unknown>, fetch: (clone: Clone) => Promise<void>): Promise<Clone> {
    return this.#mutex(async () => {
      const clone = await this.#current;
      return !clone.damage && (await isSufficient(clone)) ? clone : this.#fetch(clone, fetch);
    });
  }

  async idle(): Promise<void> {
    await this.#mutex(() => {});
  }

  async #fetch(clone: Clone, fetch: (clone: Clone) => Promise<void>): Promise<Clone> {
    let reason = await clone.recloneReason();
    try {
      if (reason === undefined) return await fetchInto(clone, fetch);
    } catch (error) {
      // Every failure of the server is a GitError, so any other error comes from the files.
      if (error instanceof GitError && error.code !== "git-damaged") throw error;
      reason = messageOf(error);
    }
    return this.#replace(clone, reason, fetch);
  }

  async #replace(old: Clone, reason: string, fetch: (clone: Clone) => Promise<void>): Promise<Clone> {
    const { folder, label, log } = this.#options;
    const fresh = this.#openClone();
    try {
      await fetchInto(fresh, fetch);
    } catch (error) {
      await remove(fresh.gitdir);
      if (error instanceof GitError) throw error;
      throw new GitError(`Cannot mirror ${label} in ${folder}: ${messageOf(error)}.`, "git-failed", { cause: error });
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

  /** Without a name, the clone is a new one. The names sort by age. */
  #openClone(name = `${Date.now()}-${randomUUID().slice(0, 8)}`): Clone {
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

/** Ignores a failure, because the next replacement of the clone tries again. */
async function remove(folder: string): Promise<void> {
  await rm(folder, { recursive: true, force: true }).catch(() => {});
}
