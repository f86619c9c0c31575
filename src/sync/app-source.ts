import { join } from "node:path";
import { gitSource } from "../config/git-source.ts";
import type { AppConfig } from "../config/schema.ts";
import type { FileTree } from "../git/file-tree.ts";
import type { Repositories } from "../git/repositories.ts";
import type { Repository } from "../git/repository.ts";
import { type KubeObject, keyOf } from "../kube/object.ts";
import { loadTree, newLoadCache } from "../manifests/load.ts";
import type { Loaded } from "../manifests/manifest.ts";
import { isError } from "../manifests/problem.ts";
import { digestOf } from "../plan/digest.ts";
import type { AppRecord } from "../record/record.ts";
import { AcceptedCommits } from "./accepted-commits.ts";
import type { AppContext } from "./context.ts";
import { type AwxCache, withAwx } from "./desired.ts";
import { place } from "./placing.ts";

export interface Commit {
  readonly revision: string;
  readonly subject: string;
  readonly loaded: Loaded;
}

/** The newest commit and the last good one. */
const COMMITS_KEPT = 2;

/** An app's folder of a git ref, as objects. */
export class AppSource {
  readonly repository: Repository;
  readonly accepted: AcceptedCommits;
  /** Its digest changes with any setting that changes which objects a commit stands for. */
  readonly description: NonNullable<AppRecord["source"]>;
  readonly #config: AppConfig;
  readonly #signal: AbortSignal;
  readonly #caches = { files: newLoadCache(), awx: {} as AwxCache };
  readonly #commits = new Map<string, Promise<Commit>>();
  #loading: Promise<unknown> = Promise.resolve();

  constructor(config: AppConfig, repositories: Repositories, cacheDir: string, signal: AbortSignal) {
    const { name, namespace, repo, ref, path, include, exclude, helm, awx } = config;
    const digest = digestOf({ repo, ref, path, include, exclude, helm, awx });
    this.description = { repo: repo.replace(/^(https?:\/\/)[^/]*@/, "$1"), ref, path, digest };
    this.repository = repositories.open(gitSource(config));
    this.accepted = new AcceptedCommits(join(cacheDir, "accepted", `${namespace}_${name}_${digest}`));
    this.#config = config;
    this.#signal = signal;
  }

  /** `freshAfter` is by `performance.now()`: the answer comes from a listing of the remote begun no earlier. */
  resolve(freshAfter: number): Promise<string> {
    return this.repository.resolve(this.#config.ref, { signal: this.#signal, freshAfter });
  }

  load(revision: string): Promise<Commit> {
    const commit = this.#commits.get(revision) ?? this.#startLoading(revision);
    this.#commits.delete(revision);
    this.#commits.set(revision, commit);
    for (const old of [...this.#commits.keys()].slice(0, -COMMITS_KEPT)) this.#commits.delete(old);
    return commit;
  }

  /** Those of the objects that the commit holds, or may hold in a file that cannot be read. */
  async mayHold(context: AppContext, revision: string, objects: readonly KubeObject[]): Promise<readonly KubeObject[]> {
    const { loaded } = await this.load(revision);
    const { desired } = await place(context, loaded);
    const hasGap = loaded.problems.some((problem) => isError(problem) && !problem.manifest);
    const names = objects.map(({ metadata }) => metadata.name);
    const mentioned = hasGap ? await this.#findWords(revision, names) : new Set();
    return objects.filter((object) => desired.has(keyOf(object)) || mentioned.has(object.metadata.name));
  }

  async #findWords(revision: string, words: readonly string[]): Promise<ReadonlySet<string>> {
    const tree = await this.repository.tree(revision, this.#signal);
    const found = new Set<string>();
    for await (const path of filesUnder(tree, this.#config.path)) {
      const text = Buffer.from(await tree.read(path))
        .toString("latin1")
        .replaceAll("\0", "");
      for (const word of words) if (text.includes(word)) found.add(word);
    }
    return found;
  }

  #startLoading(revision: string): Promise<Commit> {
    // One at a time, because loads share the caches.
    const commit = this.#loading.then(() => this.#read(revision));
    // A failure may pass, as when a build ran out of time.
    const forget = (): boolean => this.#commits.delete(revision);
    this.#loading = commit.then(({ loaded }) => loaded.problems.some(isError) && forget(), forget);
    return commit;
  }

  async #read(revision: string): Promise<Commit> {
    const { name, namespace, path, include, exclude, helm, awx = {} } = this.#config;
    const signal = this.#signal;
    const tree = await this.repository.tree(revision, signal);
    const release = { ...helm, releaseName: helm?.releaseName ?? name, namespace };
    const files = await loadTree(tree, { path, include, exclude, helm: release, cache: this.#caches.files, signal });
    const { subject } = await this.repository.describe(revision, signal);
    return { revision, subject, loaded: await withAwx(files, awx, this.#caches.awx) };
  }
}

async function* filesUnder(tree: FileTree, folder: string): AsyncGenerator<string> {
  for (const { name, type } of (await tree.list(folder)) ?? []) {
    const path = folder ? `${folder}/${name}` : name;
    if (type === "folder") yield* filesUnder(tree, path);
    else if (type === "file" && /\.(ya?ml|json)$/i.test(name)) yield path;
  }
}
