import type { Desired, DesiredObjects } from "../app-index/desired.ts";
import {
  calledTemplates,
  findReferences,
  hasVariableNames,
  isResolved,
  type Reference,
  referencesOf,
} from "../app-index/references.ts";
import { argoKindOf, CLUSTER_WORKFLOW_TEMPLATE, isTemplate, isTemplateKind, WORKFLOW } from "../argo/kinds.ts";
import { mayMatch } from "../argo/known-values.ts";
import { ACCOUNT, RBAC_GROUP } from "../argo/reference-readers.ts";
import { hasEnded } from "../argo/run-result.ts";
import { listAt, numberAt, textAt, valueAt } from "../lib/fields.ts";
import { closure, groupBy } from "../lib/graph.ts";
import { isKind } from "../model/kinds.ts";
import { type KubeObject, keyOf, kindNameOf, type ObjectKey, type ObjectRef, refKey, refOf } from "../model/object.ts";
import { type AppId, DIGEST_ANNOTATION, isMemberOf } from "../state/ownership.ts";
import { mayChange, type Objects } from "./changes.ts";

// A consumer is an object that needs another, such as a pod that mounts a Secret or a run that calls a template.
// A leaving object is a member of the app that git no longer has.

export interface Use {
  readonly consumer: KubeObject;
  /** The consumer refers to a name that is not known before it runs, and that might be this one. */
  readonly isDynamic: boolean;
  /** The templates and ConfigMaps that lead from the consumer to the object. */
  readonly through: readonly KubeObject[];
  /** The use ends when any of these is deleted: the consumer, or an owner that takes it along. */
  readonly endsWith: readonly ObjectKey[];
}

export interface AppObjects {
  readonly app: AppId;
  readonly desired: DesiredObjects;
  readonly members: Objects;
  /** The commit's Workflows, which syncs submit and which are not in `desired`. */
  readonly runs?: readonly Desired[];
}

export interface ConsumerFacts {
  /** The live objects of any owner that could use a leaving one. These are fresher than `members`. */
  readonly liveConsumers: readonly KubeObject[];
  /** The metadata of what leaving objects own, directly or not, without the owners that no longer exist. */
  readonly dependents?: readonly KubeObject[];
  /** The consumers that the commit changes, as they will be with the fields that others set. */
  readonly updated?: readonly KubeObject[];
  /** The sync does not wait for rollouts before it prunes. */
  readonly skipsWaits?: boolean;
}

type UseQuery = AppObjects & ConsumerFacts;

const MAX_OWNER_DEPTH = 8;

/** Finds the uses of each leaving object after the commit is applied. Leaving objects count as consumers too. */
export function findUses(leaving: readonly KubeObject[], query: UseQuery): ReadonlyMap<ObjectKey, readonly Use[]> {
  const live = new Map([...query.members, ...query.liveConsumers.map((object) => [keyOf(object), object] as const)]);
  const consumers = consumersIn(live, query);
  const referencesFrom = referenceFinder(consumers, query);
  const keys = new Set(leaving.filter(({ kind, metadata }) => !isRecreated(kind, metadata.name)).map(keyOf));
  const byKind = groupBy(leaving.map(refOf), ({ kind }) => [kind]);
  const mayBeNamed = (pattern: ObjectRef): ObjectKey[] =>
    (byKind.get(pattern.kind) ?? [])
      .filter(({ namespace, name }) => mayMatch(pattern.namespace, namespace) && mayMatch(pattern.name, name))
      .map(refKey);
  const uses = consumers.flatMap(({ consumer, endsWith, isRun }) => {
    const { references, through } = referencesFrom(consumer);
    return references.flatMap((reference) => {
      const isDynamic = !isResolved(reference);
      // Without a run, a dynamic name or an optional reference would hold an object for ever.
      if (reference.need === "none" || (!isRun && (isDynamic || reference.need === "optional"))) return [];
      return (isDynamic ? mayBeNamed(reference) : [refKey(reference)])
        .filter((key) => keys.has(key) && key !== keyOf(consumer))
        .map((key) => ({ key, consumer, isDynamic, through, endsWith }));
    });
  });
  // The first use that remains is reported, so literal names come first, and workloads before their pods.
  const rank = ({ isDynamic, endsWith }: Use): number => (isDynamic ? MAX_OWNER_DEPTH + 2 : endsWith.length);
  uses.sort((one, other) => rank(one) - rank(other));
  return groupBy(uses, ({ key }) => [key]);
}

/**
 * Returns the leaving bindings, roles and token Secrets of a service account. They are held only with an account that
 * has left git too, since otherwise their removal is meant to revoke rights.
 */
export function attachedToAccount(account: KubeObject, leaving: readonly KubeObject[]): readonly ObjectKey[] {
  const isForAccount = (reference: Reference): boolean =>
    reference.need === "none" && refKey(reference) === keyOf(account);
  return leaving
    .filter((object) => referencesOf(object).some(isForAccount))
    .flatMap((object) => [refOf(object), ...referencesOf(object).filter(({ group }) => group === RBAC_GROUP)])
    .map(refKey);
}

/** Kubernetes puts this account back at once, and every pod that names none would hold it for ever. */
function isRecreated(kind: string, name: string): boolean {
  return kind === ACCOUNT.kind && name === "default";
}

interface Consumer extends Pick<Use, "consumer" | "endsWith"> {
  readonly isRun: boolean;
}

/** Checks whether the sync will write git's content over that of the live object. */
export function isOutdated(live: KubeObject, desired: DesiredObjects): boolean {
  const wanted = desired.get(keyOf(live));
  if (!wanted || wanted.digest === live.metadata.annotations?.[DIGEST_ANNOTATION]) return false;
  return mayChange(wanted, live);
}

/** Returns the consumers as they will be after the writes, which leaves out whatever those replace. */
function consumersIn(live: Objects, query: UseQuery): readonly Consumer[] {
  const { desired, runs = [], dependents = [], updated = [], skipsWaits } = query;
  const byUid = new Map([...dependents, ...live.values()].map((object) => [object.metadata.uid, object]));
  const losesOldPods = (owner: KubeObject): boolean => {
    const wanted = desired.get(keyOf(owner));
    if (!wanted || skipsWaits || wanted.strategy.skipWait) return false;
    return (
      isOutdated(owner, desired) && !keepsOldPods(updated.find((one) => keyOf(one) === wanted.key) ?? wanted.object)
    );
  };
  const consumers = updated
    .filter((consumer) => !isFinished(consumer))
    .map((consumer): Consumer => ({ consumer, endsWith: [], isRun: false }));
  for (const { key, object } of [...desired.values(), ...runs.filter(({ strategy }) => strategy.run === "verify")]) {
    const current = live.get(key);
    const isDone = current && !isOutdated(current, desired) && isFinished(current);
    if (!isDone) consumers.push({ consumer: object, endsWith: [], isRun: false });
  }
  for (const [key, consumer] of live) {
    const isAsInGit = consumer.spec !== undefined && consumer.spec === desired.get(key)?.object.spec;
    if (isAsInGit || consumer.metadata.deletionTimestamp || isFinished(consumer) || isOutdated(consumer, desired))
      continue;
    const owners = desired.has(key) ? [] : ownersOf(consumer, byUid, live);
    if (owners.some((owner) => losesOldPods(owner) || isFinished(owner))) continue;
    consumers.push({ consumer, endsWith: [key, ...owners.map(keyOf)], isRun: isKind(consumer, WORKFLOW) });
  }
  return consumers;
}

/** Returns the known chain of owners. It stops at a run, which outlives the schedule that made it. */
function ownersOf(object: KubeObject, byUid: ReadonlyMap<unknown, KubeObject>, live: Objects): readonly KubeObject[] {
  const owners: KubeObject[] = [];
  for (let child = object; owners.length < MAX_OWNER_DEPTH && !isKind(child, WORKFLOW); ) {
    const { namespace = "", labels, ownerReferences = [] } = child.metadata;
    const [reference, ...others] = ownerReferences;
    // Without the right to list ReplicaSets, the Deployment is found from the name of the set.
    const name = reference?.name?.replace(`-${labels?.["pod-template-hash"]}`, "");
    const deployment = name !== reference?.name && live.get(`apps/Deployment/${namespace}/${name}`);
    const owner = reference && others.length === 0 && (byUid.get(reference.uid) ?? deployment);
    if (!owner) break;
    owners.push(owner);
    child = owner;
  }
  return owners;
}

function keepsOldPods(workload: KubeObject): boolean {
  return (
    ["CronJob", "ReplicaSet", "ReplicationController"].includes(workload.kind) ||
    valueAt(workload, "spec", "paused") === true ||
    textAt(workload, "spec", "updateStrategy", "type") === "OnDelete" ||
    (numberAt(workload, "spec", "updateStrategy", "rollingUpdate", "partition") ?? 0) > 0
  );
}

function isFinished(object: KubeObject): boolean {
  switch (kindNameOf(object)) {
    case "Workflow.argoproj.io":
      return hasEnded(object);
    case "Pod":
      return /^(Succeeded|Failed)$/.test(textAt(object, "status", "phase") ?? "");
    case "Job.batch":
      return listAt(object, "status", "conditions").some(
        (condition) =>
          /^(Complete|Failed)$/.test(textAt(condition, "type") ?? "") && textAt(condition, "status") === "True",
      );
    // A Deployment keeps its old sets, scaled to zero, as its history.
    case "ReplicaSet.apps":
      return object.metadata.ownerReferences !== undefined && numberAt(object, "spec", "replicas") === 0;
    default:
      return false;
  }
}

/** Most templates count as consumers themselves, so this follows only those whose references depend on the caller. */
function referenceFinder(
  consumers: readonly Consumer[],
  { app, desired }: UseQuery,
): (consumer: KubeObject) => Pick<Use, "through"> & { readonly references: readonly Reference[] } {
  const objects = new Map(consumers.map(({ consumer }) => [keyOf(consumer), consumer]));
  const templates = [...objects.values()].filter(isTemplate);
  const callers = groupBy(templates, calledTemplates);
  const isClusterWide = (object: KubeObject): boolean => argoKindOf(object) === CLUSTER_WORKFLOW_TEMPLATE.kind;
  const followed = closure(
    templates.filter((template) => isClusterWide(template) || hasVariableNames(template)),
    (template) => callers.get(keyOf(template)) ?? [],
  );
  return (consumer) => {
    const through = new Set<KubeObject>();
    const isVariable = hasVariableNames(consumer);
    const lookUp = (target: ObjectRef): KubeObject | undefined => {
      const found = objects.get(refKey(target));
      if (!found || (isTemplateKind(target) && !isVariable && !followed.has(found))) return undefined;
      through.add(found);
      return found;
    };
    // The app's own cluster templates are started in its namespace, at least.
    const runsInAppNamespace = isClusterWide(consumer) && (desired.has(keyOf(consumer)) || isMemberOf(app, consumer));
    const own = referencesOf(consumer);
    const isFollowed = (reference: Reference): boolean =>
      (reference.content !== undefined || isTemplateKind(reference)) && lookUp(reference) !== undefined;
    if (!runsInAppNamespace && !isVariable && !own.some(isFollowed)) return { references: own, through: [] };
    const references = findReferences(consumer, { lookUp, namespace: runsInAppNamespace ? app.namespace : undefined });
    return { references, through: [...through] };
  };
}
