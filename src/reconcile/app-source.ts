import { join } from "node:path";
import { LRUCache } from "lru-cache";
import pLimit from "p-limit";
import { gitSource } from "../config/git-source.ts";
import type { AppConfig } from "../config/schema.ts";
import { digestOf } from "../lib/digest.ts";
import { CodedError } from "../lib/errors.ts";
import { yieldIfBusy } from "../lib/event-loop.ts";
import { MAX_FILE_BYTES } from "../model/limits.ts";
import type { Loaded } from "../model/manifest.ts";
import { type KubeObject, keyOf, type ObjectKey } from "../model/object.ts";
import { isError } from "../model/problem.ts";
import type { BuildCache } from "../render/build/recipe.ts";
import { isManifestName } from "../render/files/file.ts";
import { loadTree, newLoadCache, withAwx } from "../render/load.ts";
import type { FileTree } from "../source/file-tree.ts";
import type { Repositories } from "../source/git/repositories.ts";
import type { Repository } from "../source/git/repository.ts";
import { AcceptedCommits } from "../state/accepted-commits.ts";
import { type AppRecord, isCommit } from "../state/record.ts";
import type { AppContext } from "./context/context.ts";

export interface Commit {
  readonly revision: string;
  readonly subject: string;
  readonly loaded: Loaded;
}

/** The objects that a commit defines, as far as its files can be read. */
export interface DefinedObjects {
  readonly keys: { has(key: ObjectKey): boolean };
  /** The text of the files that an error keeps from being read, which may define more objects. */
  readonly unread: string;
}

/** The service needs the newest commit and the last good one. */
const COMMITS_KEPT = 2;
/** Renderings are also kept for the commits that a pin or a confirmation names. */
const RENDERINGS_KEPT = 5;

/** A chart may print the time. Keeping a commit's builds makes a commit with the same files render the same. */
interface Rendering {
  builds?: BuildCache;
  content?: string;
}

/** Reads an app's folder from git, and renders it to objects. */
export class AppSource {
  readonly repository: Repository;
  readonly accepted: AcceptedCommits;
  /** Its digest changes with any setting that changes which objects a commit stands for. */
  readonly description: NonNullable<AppRecord["source"]>;
  readonly #config: AppConfig;
  readonly #signal: AbortSignal;
  readonly #cache = newLoadCache();
  readonly #commits = new LRUCache<string, Promise<Commit>>({ max: COMMITS_KEPT });
  readonly #renderings = new LRUCache<string, Rendering>({ max: RENDERINGS_KEPT });
  /** Loads run one at a time, because they share the cache. */
  readonly #limit = pLimit(1);

  constructor(config: AppConfig, repositories: Repositories, cacheDir: string, signal: AbortSignal) {
    const { name, namespace, repo, ref, path, include, exclude, helm, awx } = config;
    const digest = digestOf({ repo, ref, path, include, exclude, helm, awx });
    this.description = { repo: repo.replace(/^(https?:\/\/)[^/]*@/, "$1"), ref, path, digest };
    this.repository = repositories.open(gitSource(config));
    this.accepted = new AcceptedCommits(join(cacheDir, "accepted", `${namespace}_${name}_${digest}`));
    this.#config = config;
    this.#signal = signal;
  }

  /** Returns the ref's commit, from a listing of the remote that began after `freshAfter`, by `performance.now()`. */
  resolve(freshAfter: number): Promise<string> {
    return this.repository.resolve(this.#config.ref, { signal: this.#signal, freshAfter });
  }

  /** The record can be forged, so it must not be able to get a commit of another branch built or deployed. */
  async isTrusted(commit: string, tip: string | undefined): Promise<boolean> {
    if (!isCommit(commit)) return false;
    if ((await this.accepted.list()).includes(commit)) return true;
    if (tip === undefined) throw new CodedError("git-unreachable", "git cannot be reached");
    return this.repository.contains(tip, commit, this.#signal);
  }

  load(revision: string): Promise<Commit> {
    this.#renderingOf(revision);
    const commit = this.#commits.get(revision) ?? this.#startLoading(revision);
    this.#commits.set(revision, commit);
    return commit;
  }

  /** Returns a digest of what the commit renders to. */
  async contentOf(context: AppContext, revision: string): Promise<string> {
    const rendering = this.#renderingOf(revision);
    if (rendering.content) return rendering.content;
    const { loaded } = await this.load(revision);
    const { content } = await context.indexer.indexOf(loaded);
    if (!loaded.problems.some(isError)) rendering.content = content;
    return content;
  }

  /** Returns the objects that the commit defines, or may define in a file that cannot be read. */
  async mayDefine(
    context: AppContext,
    revision: string,
    objects: readonly KubeObject[],
  ): Promise<readonly KubeObject[]> {
    const { keys, unread } = await this.definedObjects(context, revision);
    return objects.filter((object) => keys.has(keyOf(object)) || unread.includes(object.metadata.name));
  }

  async definedObjects(context: AppContext, revision: string): Promise<DefinedObjects> {
    const { loaded } = await this.load(revision);
    const index = await context.indexer.indexOf(loaded);
    const errors = loaded.problems.filter((problem) => isError(problem) && !problem.manifest);
    if (errors.length === 0) return { keys: index.desired, unread: "" };
    const broken = new Set(errors.map(({ file }) => file));
    const tree = await this.repository.tree(revision, this.#signal);
    const texts: string[] = [];
    for await (const path of filesUnder(tree, this.#config.path)) {
      if (index.objectsIn(path).length > 0 && !broken.has(path)) continue;
      const bytes = (await tree.read(path)).subarray(0, MAX_FILE_BYTES);
      texts.push(Buffer.from(bytes).toString("latin1").replaceAll("\0", ""));
      await yieldIfBusy();
    }
    return { keys: index.desired, unread: texts.join("\n") };
  }

  #renderingOf(revision: string): Rendering {
    const rendering = this.#renderings.get(revision) ?? {};
    this.#renderings.set(revision, rendering);
    return rendering;
  }

  #startLoading(revision: string): Promise<Commit> {
    const commit = this.#limit(() => this.#read(revision));
    // A failed load is not cached, because the failure may be temporary, as when a build timed out.
    const forget = (): boolean => this.#commits.delete(revision);
    void commit.then(({ loaded }) => loaded.problems.some(isError) && forget(), forget);
    return commit;
  }

  async #read(revision: string): Promise<Commit> {
    const { name, namespace, path, include, exclude, helm, awx = {} } = this.#config;
    const signal = this.#signal;
    const tree = await this.repository.tree(revision, signal);
    const release = { ...helm, releaseName: helm?.releaseName ?? name, namespace };
    const cache = this.#cache;
    cache.builds = new Map([...this.#renderings.rvalues()].flatMap((rendering) => [...(rendering?.builds ?? [])]));
    const files = await loadTree(tree, { path, include, exclude, helm: release, cache, signal });
    this.#renderingOf(revision).builds = cache.builds;
    const subject = await this.repository.subjectOf(revision, signal);
    return { revision, subject, loaded: await withAwx(files, awx, cache) };
  }
}

async function* filesUnder(tree: FileTree, folder: string): AsyncGenerator<string> {
  for (const { name, type } of (await tree.list(folder)) ?? []) {
    const path = folder ? `${folder}/${name}` : name;
    if (type === "folder") yield* filesUnder(tree, path);
    else if (type === "file" && isManifestName(name)) yield path;
  }
}
