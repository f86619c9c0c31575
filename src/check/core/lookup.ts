import type { FieldTable } from "../../argo/field-table.ts";
import { argoKindOf, CLUSTER_WORKFLOW_TEMPLATE, WORKFLOW_TEMPLATE } from "../../argo/kinds.ts";
import { groupBy } from "../../lib/graph.ts";
import { inOrderOf, type ListChanges } from "../../lib/lists.ts";
import { Multimap } from "../../lib/multimap.ts";
import { didYouMean } from "../../lib/suggest.ts";
import type { Manifest } from "../../model/manifest.ts";
import { type KubeObject, type ObjectKey, type ObjectRef, refKey, refOf } from "../../model/object.ts";
import { RUN_ANNOTATION } from "../../state/ownership.ts";
import type { Policy, RuleLevels } from "./catalogue.ts";

/** The live objects that a commit refers to, or that refer to it. */
export interface ClusterFacts {
  /** The templates outside the commit that it calls, directly or not. One that is not listed does not exist. */
  readonly templates: ReadonlyMap<ObjectKey, KubeObject>;
  /** Templates that could not be read for lack of rights. */
  readonly unknown: ReadonlySet<ObjectKey>;
  /** Live templates and schedules outside the app that refer to its templates. */
  readonly dependents: readonly { readonly object: KubeObject; readonly app?: string }[];
  /** The live versions of the app's templates that dependents call. */
  readonly previous: ReadonlyMap<ObjectKey, KubeObject>;
  /** The cluster's own schemas by kind, which take precedence over the built-in ones. */
  readonly schemas: ReadonlyMap<string, FieldTable>;
}

export interface CheckSettings {
  readonly policy?: Policy;
  readonly rules?: RuleLevels;
  readonly cluster?: ClusterFacts;
}

export interface Target extends ObjectRef {
  readonly key: ObjectKey;
}

/** All that the check of one object may ask about others. The cache compares the answers by identity. */
export interface Lookup {
  /** A template is `unknown` if there is no cluster to ask, or no right to read it. */
  find(target: Target): KubeObject | "absent" | "unknown";
  inCommit(target: Target): boolean;
  /** Suggests what a target that does not exist was meant to be. */
  hint(target: Target): string;
}

/** The API server drops the namespace of a cluster template. */
export function namespaceOf({ kind, metadata }: KubeObject): string {
  return kind === CLUSTER_WORKFLOW_TEMPLATE.kind ? "" : (metadata.namespace ?? "");
}

export function storedKey(object: KubeObject): ObjectKey {
  const { group, kind, name } = refOf(object);
  return refKey({ group, kind, namespace: namespaceOf(object), name });
}

export function targetOf(name: string, namespace: string, clusterScope: boolean): Target {
  const { group, kind } = clusterScope ? CLUSTER_WORKFLOW_TEMPLATE : WORKFLOW_TEMPLATE;
  const ref = { group, kind, namespace: clusterScope ? "" : namespace, name };
  return Object.assign(ref, { key: refKey(ref) });
}

/** Looks for templates in the commit first, and then in the cluster. */
export function lookupIn(commit: CommitObjects, cluster?: ClusterFacts): Lookup {
  let byName: ReadonlyMap<string, readonly KubeObject[]> | undefined;
  const named = (): ReadonlyMap<string, readonly KubeObject[]> =>
    (byName ??= groupBy(commit.templates(), ({ metadata }) => [metadata.name]));
  const own = ({ key, kind, namespace, name }: Target): KubeObject | undefined => {
    const exact = commit.get(key)?.object;
    if (exact || kind !== WORKFLOW_TEMPLATE.kind) return exact;
    // An object without a namespace goes into the app's namespace, which could be any.
    if (namespace) return commit.get(targetOf(name, "", false).key)?.object;
    const matches = (named().get(name) ?? []).filter((object) => object.kind === kind);
    return matches.length === 1 ? matches[0] : undefined;
  };
  return {
    find: (target) => own(target) ?? findLive(target, cluster),
    inCommit: (target) => own(target) !== undefined,
    hint: (target) => hintFor(target, named()),
  };
}

function findLive({ key, kind, namespace }: Target, cluster?: ClusterFacts): ReturnType<Lookup["find"]> {
  // A cluster template calls a namespaced one in the namespace of each run.
  if (!cluster || cluster.unknown.has(key) || (kind === WORKFLOW_TEMPLATE.kind && !namespace)) return "unknown";
  return cluster.templates.get(key) ?? "absent";
}

function hintFor({ kind, name }: Target, byName: ReadonlyMap<string, readonly KubeObject[]>): string {
  const [namesake] = byName.get(name) ?? [];
  if (!namesake) return didYouMean(name, byName.keys());
  if (namesake.kind === kind) return ` One of that name is in the namespace "${namesake.metadata.namespace}".`;
  const fix = kind === WORKFLOW_TEMPLATE.kind ? "add clusterScope: true" : "remove clusterScope";
  return ` There is a ${namesake.kind} of that name: ${fix}.`;
}

/**
 * A commit's objects by the key that the cluster stores them under. Of two with the same key, the first counts. The
 * rules cannot use the app's index, because `millrace check` has no cluster to resolve namespaces with.
 */
export class CommitObjects {
  manifests: readonly Manifest[] = [];
  /** The objects whose key an earlier one has. */
  duplicates: ReadonlySet<Manifest> = new Set();
  #byKey = new Multimap(storedKeysOf);

  update(changes: ListChanges<Manifest>): CommitObjects {
    const next = new CommitObjects();
    next.manifests = changes.all;
    next.#byKey = this.#byKey.update(changes);
    const keys = new Set([...this.duplicates, ...changes.added].flatMap(storedKeysOf));
    const duplicates = [...keys].flatMap((key) => next.#withKey(key).slice(1));
    next.duplicates = new Set(inOrderOf(changes.all, duplicates));
    return next;
  }

  get(key: ObjectKey): Manifest | undefined {
    return this.#withKey(key)[0];
  }

  templates(): readonly KubeObject[] {
    const isTemplate = ({ object: { kind } }: Manifest): boolean =>
      kind === WORKFLOW_TEMPLATE.kind || kind === CLUSTER_WORKFLOW_TEMPLATE.kind;
    return this.manifests.flatMap((each) =>
      isTemplate(each) && isStored(each) && !this.duplicates.has(each) ? each.object : [],
    );
  }

  #withKey(key: ObjectKey): readonly Manifest[] {
    return inOrderOf(this.manifests, this.#byKey.get(key));
  }
}

function storedKeysOf(manifest: Manifest): readonly ObjectKey[] {
  return isStored(manifest) ? [storedKey(manifest.object)] : [];
}

/** A Workflow is never stored under the name that it has in git, unless it is to be run. */
function isStored({ object }: Manifest): boolean {
  const { name, annotations } = object.metadata;
  return name !== "" && (argoKindOf(object) !== "Workflow" || annotations?.[RUN_ANNOTATION] !== undefined);
}
