import { isTemplate } from "../argo/kinds.ts";
import { isKind, NAMESPACE } from "../kube/kinds.ts";
import { describeObject, type KubeObject, keyOf, kindNameOf, type ObjectKey } from "../kube/object.ts";
import { type AppId, isMemberOf } from "../record/marks.ts";
import type { Objects } from "./changes.ts";
import { containerIds, enclosingIds } from "./containers.ts";
import { othersAmong } from "./contents.ts";
import type { DesiredObjects } from "./desired.ts";
import { groupBy } from "./graph.ts";
import { healthOf } from "./health.ts";
import { strategyOf } from "./strategy.ts";
import { templateUsers } from "./template-use.ts";

export type HoldReason =
  "disabled" | "never" | "moving" | "in-use" | "terminating" | "needs-consent" | "too-many" | "unconfirmed-run";

export interface Hold {
  readonly reason: HoldReason;
  readonly message: string;
}

export interface Held extends Hold {
  readonly object: KubeObject;
}

/** What the cluster says about the objects that left. Where it could not be asked, the text says why. */
export interface PruneFacts {
  /** Templates, schedules and unfinished runs that could call a template which left. */
  readonly callers: readonly KubeObject[];
  readonly callersUnknown: ReadonlyMap<ObjectKey, string>;
  readonly contents: ReadonlyMap<ObjectKey, readonly KubeObject[] | string>;
  /** Objects that another app's files now hold, with that app's name. */
  readonly claimed: ReadonlyMap<ObjectKey, string>;
}

export interface PruneRequest {
  readonly app: AppId;
  readonly desired: DesiredObjects;
  readonly members: Objects;
  readonly facts: PruneFacts;
  /** Why nothing may be deleted this time. */
  readonly disabled?: string;
  readonly confirmed: boolean;
  /** Objects created since must not make a mass deletion look like a small share. */
  readonly sizeBefore?: number;
  /** The whole app is being deleted, so a large share is expected, and what must stay is let go. */
  readonly isAppDeletion?: boolean;
}

export interface Prune {
  readonly deletions: readonly KubeObject[];
  /** These stay in the cluster, and stop being members. */
  readonly orphans: readonly KubeObject[];
  readonly held: readonly Held[];
}

const MASS_DELETION = 10;
const SYSTEM_NAMESPACES = ["default", "kube-system", "kube-public", "kube-node-lease"];
const STORAGE_KINDS = ["PersistentVolumeClaim", "PersistentVolume"];

export function leavingMembers(app: AppId, desired: DesiredObjects, members: Objects): readonly KubeObject[] {
  const leaving: KubeObject[] = [];
  for (const [key, object] of members) if (!desired.has(key) && isMemberOf(app, object)) leaving.push(object);
  return leaving;
}

export function holdsData(object: KubeObject): boolean {
  return STORAGE_KINDS.includes(kindNameOf(object));
}

export function planPrune(request: PruneRequest): Prune {
  const leaving = leavingMembers(request.app, request.desired, request.members);
  const orphans = leaving.filter((object) => !request.disabled && isOrphaned(object, request));
  const doomed = new Map(leaving.map((object) => [keyOf(object), object]));
  for (const object of orphans) doomed.delete(keyOf(object));
  const held: Held[] = [];
  const hold = (guard: (object: KubeObject, key: ObjectKey) => Hold | undefined): boolean => {
    const found = [...doomed].flatMap(([key, object]) => {
      const verdict = guard(object, key);
      return verdict ? [{ ...verdict, object }] : [];
    });
    for (const item of found) held.push(item);
    return found.filter(({ object }) => doomed.delete(keyOf(object))).length > 0;
  };

  hold((object, key) => ownGuard(object, key, request));
  // Counted before the other guards, so that a mass deletion cannot slip through in parts as objects become free.
  const tooMany = massGuard(doomed.size, request);
  hold(() => tooMany);
  hold((object, key) => consentGuard(object, key, request));
  // Whatever is held keeps what it needs, which may hold more in turn.
  while (doomed.size > 0 && hold(dependencyGuard(doomed, request)));
  return { deletions: [...doomed.values()], orphans, held };
}

function isOrphaned(object: KubeObject, { app, isAppDeletion }: PruneRequest): boolean {
  const { prune, keepOnDelete } = strategyOf(object);
  const isPermanent = isKind(object, NAMESPACE) && [app.namespace, ...SYSTEM_NAMESPACES].includes(object.metadata.name);
  return isPermanent || prune === "orphan" || (isAppDeletion === true && (prune === "never" || keepOnDelete === true));
}

function ownGuard(object: KubeObject, key: ObjectKey, { disabled, facts }: PruneRequest): Hold | undefined {
  if (disabled) return { reason: "disabled", message: disabled };
  if (object.metadata.deletionTimestamp) return { reason: "terminating", message: healthOf(object).message };
  const { prune, update } = strategyOf(object);
  if (prune === "never" || update === "skip") return { reason: "never", message: "it is marked never to be pruned" };
  const claimant = facts.claimed.get(key);
  return claimant ? { reason: "moving", message: `it is moving to app ${claimant}` } : undefined;
}

function massGuard(count: number, { members, sizeBefore, confirmed, isAppDeletion }: PruneRequest): Hold | undefined {
  const size = Math.max(count, Math.min(members.size, sizeBefore ?? members.size));
  if (confirmed || isAppDeletion || count <= MASS_DELETION || count <= size / 2) return undefined;
  return { reason: "too-many", message: `${count} of the app's ${size} objects would be deleted` };
}

function consentGuard(object: KubeObject, key: ObjectKey, request: PruneRequest): Hold | undefined {
  if (hasConsent(object, request)) return undefined;
  if (holdsData(object)) return { reason: "needs-consent", message: "it may hold data" };
  if (strategyOf(object).prune === "confirm") return { reason: "needs-consent", message: "it asks for confirmation" };
  const unknown = request.facts.callersUnknown.get(key);
  return unknown ? { reason: "needs-consent", message: `cannot tell whether it is in use: ${unknown}` } : undefined;
}

function dependencyGuard(
  doomed: Objects,
  request: PruneRequest,
): (object: KubeObject, key: ObjectKey) => Hold | undefined {
  const { desired, members, facts } = request;
  const wanted = [...desired.values()].map(({ object }) => object);
  const others = facts.callers.filter((caller) => !doomed.has(keyOf(caller)) && !desired.has(keyOf(caller)));
  const users = [...doomed.values()].some(isTemplate) ? templateUsers([...wanted, ...others]) : undefined;
  const staying = [...wanted, ...[...members].flatMap(([key, object]) => (doomed.has(key) ? [] : [object]))];
  const enclosed = groupBy(
    staying.filter(({ metadata }) => !metadata.deletionTimestamp),
    enclosingIds,
  );
  return (object, key) => {
    const user = users?.get(key);
    if (user) return { reason: "in-use", message: `${describeObject(user)} still calls it` };
    const [containerId] = containerIds(object);
    if (!containerId) return undefined;
    const [own] = enclosed.get(containerId) ?? [];
    if (own) return { reason: "in-use", message: `it holds ${describeObject(own)}, which stays` };
    return hasConsent(object, request) ? undefined : contentsGuard(facts.contents.get(key), doomed);
  };
}

function contentsGuard(contents: readonly KubeObject[] | string | undefined, doomed: Objects): Hold | undefined {
  if (typeof contents !== "object") {
    return { reason: "needs-consent", message: `cannot tell what it holds: ${contents ?? "it was not searched"}` };
  }
  const [first, ...rest] = othersAmong(contents, doomed);
  const more = rest.length > 0 ? ` and ${rest.length} more` : "";
  return first && { reason: "needs-consent", message: `it holds others' objects: ${describeObject(first)}${more}` };
}

function hasConsent(object: KubeObject, { confirmed }: PruneRequest): boolean {
  return confirmed || strategyOf(object).prune === "allow";
}
