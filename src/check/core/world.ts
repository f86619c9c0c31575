import type { FieldTable } from "../../argo/field-table.ts";
import { CLUSTER_WORKFLOW_TEMPLATE, WORKFLOW_TEMPLATE } from "../../argo/kinds.ts";
import { didYouMean } from "../../lib/suggest.ts";
import type { Manifest } from "../../model/manifest.ts";
import { type KubeObject, type ObjectKey, type ObjectRef, refKey, refOf } from "../../model/object.ts";
import type { Policy, RuleLevels } from "./catalogue.ts";

export interface Dependent {
  readonly object: KubeObject;
  readonly app?: string;
}

/** What the cluster holds, as far as a commit's references reach. */
export interface ClusterFacts {
  /** Live templates outside the commit that it refers to, directly or not. One that is absent does not exist. */
  readonly templates: ReadonlyMap<ObjectKey, KubeObject>;
  /** Templates that could not be read for lack of rights. */
  readonly unknown: ReadonlySet<ObjectKey>;
  /** Live templates and schedules outside the app that refer to its templates. */
  readonly dependents: readonly Dependent[];
  /** The live versions of the app's templates that dependents call. */
  readonly previous: ReadonlyMap<ObjectKey, KubeObject>;
  /** By kind. These win over the built-in table. */
  readonly schemas: ReadonlyMap<string, FieldTable>;
}

export interface CheckSettings {
  readonly policy?: Policy;
  readonly rules?: RuleLevels;
  readonly cluster?: ClusterFacts;
}

interface Commit {
  get(key: ObjectKey): Manifest | undefined;
  values(): Iterable<Manifest>;
}

export interface Target extends ObjectRef {
  readonly key: ObjectKey;
}

/** Everything that one object's check may ask about the others. Answers are compared by identity. */
export interface World {
  /** `absent` is certain. `unknown` is not, for want of a cluster or of the right to look. */
  find(target: Target): KubeObject | "absent" | "unknown";
  inCommit(target: Target): boolean;
  /** What was probably meant by a target that is not there. */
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

/** The commit first, then the cluster. */
export function worldOf(commit: Commit, cluster?: ClusterFacts): World {
  let byName: ReadonlyMap<string, readonly KubeObject[]> | undefined;
  const named = (): ReadonlyMap<string, readonly KubeObject[]> => (byName ??= templatesByName(commit));
  const own = ({ key, kind, namespace, name }: Target): KubeObject | undefined => {
    const exact = commit.get(key)?.object;
    if (exact || kind !== WORKFLOW_TEMPLATE.kind) return exact;
    // An object without a namespace lands in the app's, which may be any.
    if (namespace) return commit.get(targetOf(name, "", false).key)?.object;
    const matches =
      named()
        .get(name)
        ?.filter((object) => object.kind === kind) ?? [];
    return matches.length === 1 ? matches[0] : undefined;
  };
  return {
    find: (target) => own(target) ?? findLive(target, cluster),
    inCommit: (target) => own(target) !== undefined,
    hint: (target) => hintFor(target, named()),
  };
}

function findLive({ key, kind, namespace }: Target, cluster?: ClusterFacts): ReturnType<World["find"]> {
  // A cluster template calls a namespaced one in the namespace of each run.
  if (!cluster || cluster.unknown.has(key) || (kind === WORKFLOW_TEMPLATE.kind && !namespace)) return "unknown";
  return cluster.templates.get(key) ?? "absent";
}

function templatesByName(commit: Commit): ReadonlyMap<string, readonly KubeObject[]> {
  const byName = new Map<string, KubeObject[]>();
  for (const { object } of commit.values()) {
    if (object.kind !== WORKFLOW_TEMPLATE.kind && object.kind !== CLUSTER_WORKFLOW_TEMPLATE.kind) continue;
    const namesakes = byName.get(object.metadata.name);
    if (namesakes) namesakes.push(object);
    else byName.set(object.metadata.name, [object]);
  }
  return byName;
}

function hintFor({ kind, name }: Target, byName: ReadonlyMap<string, readonly KubeObject[]>): string {
  const [namesake] = byName.get(name) ?? [];
  if (!namesake) return didYouMean(name, byName.keys());
  if (namesake.kind === kind) return ` One of that name is in the namespace "${namesake.metadata.namespace}".`;
  const fix = kind === WORKFLOW_TEMPLATE.kind ? "add clusterScope: true" : "remove clusterScope";
  return ` There is a ${namesake.kind} of that name: ${fix}.`;
}
