import { argoKindOf } from "../argo/kinds.ts";
import { digestOf } from "../lib/digest.ts";
import { groupBy } from "../lib/graph.ts";
import { inOrderOf, type ListChanges, refilter } from "../lib/lists.ts";
import { Multimap } from "../lib/multimap.ts";
import type { Loaded, ManifestProblem } from "../model/manifest.ts";
import { type ObjectKey, type ObjectRef, refKey, refOf } from "../model/object.ts";
import { isError } from "../model/problem.ts";
import type { Desired, DesiredObjects } from "./desired.ts";

/** The objects that the changed files held before, those that they hold now, and the order of all objects. */
export type ChangedFiles = ListChanges<Desired>;

type Scope = Omit<ObjectRef, "name"> & { readonly apiVersion: string };

const EMPTY = {
  manifests: [] as readonly Desired[],
  problems: [] as readonly ManifestProblem[],
  byFile: new Multimap<Desired>(({ file }) => [file]),
  byKey: new Multimap<Desired>((item) => (isWorkflow(item) ? [] : [item.key])),
  byCallee: new Multimap<Desired>(({ calls }) => calls),
  /** The templates that the commit calls and does not define. */
  external: [] as readonly ObjectKey[],
  firstOfScopes: [] as readonly Desired[],
  digestSum: 0n,
};

/**
 * One commit's objects by file and by key, and which of them call which templates. An index is immutable, and shares
 * what did not change with the index that it was made from, so several commits can be in use at once.
 */
export class AppIndex implements Loaded {
  readonly #state: typeof EMPTY;
  readonly #filters = new Map<(item: Desired) => boolean, readonly Desired[]>();
  /** The objects that should be members, which Workflows never are. Of two with the same key, the last counts. */
  readonly desired: DesiredObjects;

  constructor(state: typeof EMPTY = EMPTY) {
    this.#state = state;
    const get = (key: ObjectKey): Desired | undefined => inOrderOf(state.manifests, state.byKey.get(key)).at(-1);
    let listed: ReadonlyMap<ObjectKey, Desired> | undefined;
    const list = (): ReadonlyMap<ObjectKey, Desired> =>
      (listed ??= new Map(state.manifests.filter((item) => !isWorkflow(item)).map((item) => [item.key, item])));
    this.desired = { get, has: (key) => state.byKey.get(key).length > 0, values: () => list().values() };
  }

  /** Returns the index of another commit. `problems` are those of reading that commit's files. */
  update(changedFiles: ChangedFiles, problems: readonly ManifestProblem[]): AppIndex {
    const old = this.#state;
    const { removed, added, all } = changedFiles;
    const [byKey, byCallee] = [old.byKey.update(changedFiles), old.byCallee.update(changedFiles)];
    const targets = [...old.external, ...[...removed].map(({ key }) => key), ...added.flatMap(({ calls }) => calls)];
    const mayBeFirst = old.firstOfScopes.some((item) => removed.has(item))
      ? all
      : inOrderOf(all, [...old.firstOfScopes, ...added]);
    const next = new AppIndex({
      manifests: all,
      problems,
      byFile: old.byFile.update(changedFiles),
      byKey,
      byCallee,
      external: [...new Set(targets)].filter((key) => byKey.get(key).length === 0 && byCallee.get(key).length > 0),
      firstOfScopes: [...groupBy(mayBeFirst, scopeKeysOf).values()].flatMap((items) => items.slice(0, 1)),
      digestSum: old.digestSum - sumOfDigests([...removed]) + sumOfDigests(added),
    });
    for (const [test, items] of this.#filters) next.#filters.set(test, refilter(items, changedFiles, test));
    return next;
  }

  /** All objects in the order of the files, with Workflows and duplicates. */
  get manifests(): readonly Desired[] {
    return this.#state.manifests;
  }

  get problems(): readonly ManifestProblem[] {
    return this.#state.problems;
  }

  /** The Workflows that a sync submits. */
  get runs(): readonly Desired[] {
    return this.memoizedFilter(isRun);
  }

  /** The kinds and namespaces of the members. If the files use a kind in several versions, the first one counts. */
  get scopes(): readonly Scope[] {
    return this.#state.firstOfScopes.map(({ object }) => {
      const { group, kind, namespace } = refOf(object);
      return { group, kind, namespace, apiVersion: object.apiVersion };
    });
  }

  /**
   * A digest of the objects, and of the errors that kept any from being read. Commits with the same content are the
   * same version of the app. Records store it, so it must never change. As a sum, it ignores the order of the files.
   */
  get content(): string {
    const errors = this.problems.filter(isError).map(({ rule, file, line }) => `${rule} ${file}:${line}`);
    return digestOf([this.#state.digestSum.toString(16), errors.sort()]);
  }

  /** The objects that call a template which the commit does not define. */
  get externalCallers(): readonly Desired[] {
    const { external, byCallee, manifests } = this.#state;
    return inOrderOf(manifests, [...new Set(external.flatMap((key) => byCallee.get(key)))]);
  }

  objectsIn(file: string): readonly Desired[] {
    return inOrderOf(this.manifests, this.#state.byFile.get(file));
  }

  /** Filters the objects. Later indexes update the result, so `test` must be a pure function that is declared once. */
  memoizedFilter(test: (item: Desired) => boolean): readonly Desired[] {
    const items = this.#filters.get(test) ?? this.manifests.filter(test);
    this.#filters.set(test, items);
    return items;
  }
}

function isWorkflow({ object }: Desired): boolean {
  return argoKindOf(object) === "Workflow";
}

function isRun(item: Desired): boolean {
  return isWorkflow(item) && item.strategy.run !== undefined;
}

function scopeKeysOf(item: Desired): readonly string[] {
  return item.isServed && !isWorkflow(item) ? [refKey({ ...refOf(item.object), name: "" })] : [];
}

function sumOfDigests(items: readonly Desired[]): bigint {
  return items.reduce((sum, { digest }) => sum + BigInt(`0x${digest}`), 0n);
}
