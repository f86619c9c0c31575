import { argoKindOf } from "../argo/kinds.ts";
import { digestOf } from "../lib/digest.ts";
import { groupBy } from "../lib/graph.ts";
import { inOrderOf, type ListChanges, refilter } from "../lib/lists.ts";
import { Multimap } from "../lib/multimap.ts";
import type { ManifestProblem } from "../model/manifest.ts";
import { type ObjectKey, type ObjectRef, refKey, refOf } from "../model/object.ts";
import { isError } from "../model/problem.ts";
import type { Desired, DesiredObjects } from "./desired.ts";

/**
 * One commit's objects by file and by key, and which of them call which templates. An index never changes, and shares
 * most of its data with the index that it was made from, so several commits can be in use at once.
 */
export class AppIndex {
  #manifests: readonly Desired[] = [];
  #problems: readonly ManifestProblem[] = [];
  #byFile = new Multimap<Desired>(({ file }) => [file]);
  #byKey = new Multimap<Desired>((item) => (isMember(item) ? [item.key] : []));
  #byCallee = new Multimap<Desired>(({ calls }) => calls);
  #externalCallees: readonly ObjectKey[] = [];
  #firstOfScopes: readonly Desired[] = [];
  #digestSum = 0n;
  #members?: ReadonlyMap<ObjectKey, Desired>;
  readonly #filters = new Map<(item: Desired) => boolean, readonly Desired[]>();

  /** The objects that should be members. Of two with the same key, the last counts. */
  readonly desired: DesiredObjects = {
    has: (key) => this.#byKey.get(key).length > 0,
    get: (key) => inOrderOf(this.#manifests, this.#byKey.get(key)).at(-1),
    values: () =>
      (this.#members ??= new Map(this.#manifests.filter(isMember).map((item) => [item.key, item]))).values(),
  };

  /** Returns another commit's index, given the objects that left and entered the files, and the problems of reading. */
  update(changedFiles: ListChanges<Desired>, problems: readonly ManifestProblem[]): AppIndex {
    const { removed, added, all } = changedFiles;
    const next = new AppIndex();
    next.#manifests = all;
    next.#problems = problems;
    next.#byFile = this.#byFile.update(changedFiles);
    next.#byKey = this.#byKey.update(changedFiles);
    next.#byCallee = this.#byCallee.update(changedFiles);
    next.#digestSum = this.#digestSum - sumOfDigests([...removed]) + sumOfDigests(added);
    for (const [test, items] of this.#filters) next.#filters.set(test, refilter(items, changedFiles, test));

    const touched = [...[...removed].map(({ key }) => key), ...added.flatMap(({ calls }) => calls)];
    const callees = [...new Set([...this.#externalCallees, ...touched])];
    next.#externalCallees = callees.filter((key) => !next.desired.has(key) && next.#byCallee.get(key).length > 0);

    const hasLostFirst = this.#firstOfScopes.some((item) => removed.has(item));
    const candidates = hasLostFirst ? all : inOrderOf(all, [...this.#firstOfScopes, ...added]);
    next.#firstOfScopes = [...groupBy(candidates, scopeKeysOf).values()].flatMap((items) => items.slice(0, 1));
    return next;
  }

  /** All objects in the order of the files, including Workflows and duplicates. */
  get manifests(): readonly Desired[] {
    return this.#manifests;
  }

  get problems(): readonly ManifestProblem[] {
    return this.#problems;
  }

  /** The Workflows that a sync submits. */
  get runs(): readonly Desired[] {
    return this.memoizedFilter(isRun);
  }

  /** The kinds and namespaces of the members. If the files use a kind in several versions, the first one counts. */
  get scopes(): readonly (Omit<ObjectRef, "name"> & { readonly apiVersion: string })[] {
    return this.#firstOfScopes.map(({ object }) => {
      const { group, kind, namespace } = refOf(object);
      return { group, kind, namespace, apiVersion: object.apiVersion };
    });
  }

  /**
   * A digest of the objects, and of the errors that kept any from being read. Commits with the same content are the
   * same version of the app. Records store it, so its formula must not change. It ignores the order of the files.
   */
  get content(): string {
    const errors = this.#problems.filter(isError).map(({ rule, file, line }) => `${rule} ${file}:${line}`);
    return digestOf([this.#digestSum.toString(16), errors.sort()]);
  }

  /** The objects that call a template which the commit does not define. */
  get callersOfExternal(): readonly Desired[] {
    return inOrderOf(this.#manifests, [...new Set(this.#externalCallees.flatMap((key) => this.#byCallee.get(key)))]);
  }

  objectsIn(file: string): readonly Desired[] {
    return inOrderOf(this.#manifests, this.#byFile.get(file));
  }

  /** Filters the objects. Later indexes update the result, so `test` must be a pure function that is declared once. */
  memoizedFilter(test: (item: Desired) => boolean): readonly Desired[] {
    const items = this.#filters.get(test) ?? this.#manifests.filter(test);
    this.#filters.set(test, items);
    return items;
  }
}

function isMember({ object }: Desired): boolean {
  return argoKindOf(object) !== "Workflow";
}

function isRun(item: Desired): boolean {
  return !isMember(item) && item.strategy.run !== undefined;
}

function scopeKeysOf(item: Desired): readonly string[] {
  return item.isServed && isMember(item) ? [refKey({ ...refOf(item.object), name: "" })] : [];
}

function sumOfDigests(items: readonly Desired[]): bigint {
  return items.reduce((sum, { digest }) => sum + BigInt(`0x${digest}`), 0n);
}
