import type { DesiredObjects } from "../app-index/desired.ts";
import { strategyOf } from "../app-index/strategy.ts";
import { isTemplate } from "../argo/kinds.ts";
import { ACCOUNT } from "../argo/reference-readers.ts";
import { closure, groupBy } from "../lib/graph.ts";
import { isKind, NAMESPACE } from "../model/kinds.ts";
import { describeObject, type KubeObject, keyOf, kindNameOf, type ObjectKey } from "../model/object.ts";
import { type AppId, isMemberOf, ownerOf } from "../state/ownership.ts";
import type { Objects } from "./changes.ts";
import { type AppObjects, attachedToAccount, type ConsumerFacts, findUses, type Use } from "./consumers.ts";
import { collectedWith, descendantsAmong, hasCopiedMarks, isDisposable } from "./dependents.ts";
import { healthOf } from "./health.ts";
import { foreignContents, scopesDefinedBy, scopesOf } from "./scopes.ts";

export type HoldReason =
  "disabled" | "never" | "moving" | "in-use" | "terminating" | "needs-consent" | "too-many" | "unconfirmed-run";

interface Hold {
  readonly reason: HoldReason;
  readonly message: string;
  /** The consumer of an object that is in use, followed by the objects that lead from the consumer to it. */
  readonly neededBy?: readonly KubeObject[];
}

export interface Held extends Hold {
  readonly object: KubeObject;
}

/** What the cluster says about the members that left git. Where a read failed, a text says why. */
export interface PruneFacts extends ConsumerFacts {
  readonly consumersUnknown: ReadonlyMap<ObjectKey, string>;
  readonly contents: ReadonlyMap<ObjectKey, readonly KubeObject[] | string>;
  readonly dependentsUnknown?: ReadonlyMap<ObjectKey, string>;
  /** The objects that another app now has in git, with that app's name. */
  readonly claimed: ReadonlyMap<ObjectKey, string>;
}

export interface PruneRequest extends AppObjects {
  readonly facts: PruneFacts;
  /** The reason why nothing may be deleted this time. */
  readonly disabled?: string;
  readonly confirmed: boolean;
  /** The app's size when the objects left git. Later additions must not hide a mass deletion. */
  readonly sizeBefore?: number;
  /** The whole app is being deleted, so a mass deletion is expected, and what must stay is orphaned. */
  readonly isAppDeletion?: boolean;
}

export interface Prune {
  readonly deletions: readonly KubeObject[];
  /** These stay in the cluster, and stop being members. */
  readonly orphans: readonly KubeObject[];
  readonly held: readonly Held[];
}

type Guard = (object: KubeObject, key: ObjectKey) => Hold | undefined;

const MAX_UNCONFIRMED = 10;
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
  const toDelete = new Map(leaving.map((object) => [keyOf(object), object]));
  for (const object of orphans) toDelete.delete(keyOf(object));
  const held: Held[] = [];
  const hold = (guard: Guard): boolean => {
    const found = [...toDelete].flatMap(([key, object]) => {
      const result = guard(object, key);
      return result ? [{ ...result, object }] : [];
    });
    for (const item of found) held.push(item);
    for (const { object } of found) toDelete.delete(keyOf(object));
    return found.length > 0;
  };

  hold((object, key) => policyGuard(object, key, request));
  // This is counted before the other guards, so that a mass deletion cannot pass in parts as objects become free.
  const tooMany = massDeletionGuard(toDelete.size, request);
  hold(() => tooMany);
  hold((object, key) => consentGuard(object, key, request));
  if (toDelete.size === 0) return { deletions: [], orphans, held };
  const uses = findUses(leaving, { ...request, ...request.facts });
  // An object that is held still needs other objects, so the guards run until they hold nothing more.
  while (
    hold(useGuard(toDelete, leaving, uses)) ||
    hold(dependentsGuard(toDelete, request)) ||
    hold(scopeGuard(toDelete, request))
  );
  const prune = { deletions: [...toDelete.values()], orphans, held };
  return request.isAppDeletion ? orphanWithDependencies(prune) : prune;
}

/** A deleted app cannot prune later, so it also orphans the objects that its orphans need. */
function orphanWithDependencies({ deletions, orphans, held }: Prune): Prune {
  const needs = groupBy(held, ({ neededBy = [] }) => neededBy.slice(0, 1).map(keyOf));
  const free = closure(orphans, (consumer) => (needs.get(keyOf(consumer)) ?? []).map(({ object }) => object));
  return { deletions, orphans: [...free], held: held.filter(({ object }) => !free.has(object)) };
}

function isOrphaned(object: KubeObject, { app, isAppDeletion }: PruneRequest): boolean {
  const { prune, keepOnDelete } = strategyOf(object);
  const isPermanent = isKind(object, NAMESPACE) && [app.namespace, ...SYSTEM_NAMESPACES].includes(object.metadata.name);
  return isPermanent || prune === "orphan" || (isAppDeletion === true && (prune === "never" || keepOnDelete === true));
}

function policyGuard(object: KubeObject, key: ObjectKey, { disabled, facts }: PruneRequest): Hold | undefined {
  if (disabled) return { reason: "disabled", message: disabled };
  if (object.metadata.deletionTimestamp) return { reason: "terminating", message: healthOf(object).message };
  const { prune, update } = strategyOf(object);
  if (prune === "never" || update === "skip") return { reason: "never", message: "it is marked never to be pruned" };
  const claimant = facts.claimed.get(key);
  return claimant ? { reason: "moving", message: `it is moving to app ${claimant}` } : undefined;
}

function massDeletionGuard(
  count: number,
  { members, sizeBefore, confirmed, isAppDeletion }: PruneRequest,
): Hold | undefined {
  const size = Math.max(count, Math.min(members.size, sizeBefore ?? members.size));
  if (confirmed || isAppDeletion || count <= MAX_UNCONFIRMED || count <= size / 2) return undefined;
  return { reason: "too-many", message: `${count} of the app's ${size} objects would be deleted` };
}

function consentGuard(object: KubeObject, key: ObjectKey, request: PruneRequest): Hold | undefined {
  const { facts } = request;
  const ask = (message: string): Hold => ({ reason: "needs-consent", message });
  if (holdsData(object) && !hasConsent(object, request)) return ask("it may hold data");
  if (awaitsConfirmation(object, request)) return ask("it asks for confirmation");
  if (hasConsent(object, request)) return undefined;
  const [consumers, dependents] = [facts.consumersUnknown.get(key), facts.dependentsUnknown?.get(key)];
  if (consumers) return ask(`cannot tell whether it is in use: ${consumers}`);
  return dependents ? ask(`cannot tell what would be deleted with it: ${dependents}`) : undefined;
}

function awaitsConfirmation(object: KubeObject, { confirmed, isAppDeletion }: PruneRequest): boolean {
  if (confirmed || hasCopiedMarks(object)) return false;
  const { prune, confirmOnDelete } = strategyOf(object);
  return prune === "confirm" || (isAppDeletion === true && confirmOnDelete === true);
}

function useGuard(
  toDelete: Objects,
  leaving: readonly KubeObject[],
  uses: ReadonlyMap<ObjectKey, readonly Use[]>,
): Guard {
  const useOf = (key: ObjectKey): Use | undefined =>
    uses.get(key)?.find(({ endsWith }) => !endsWith.some((other) => toDelete.has(other)));
  const accounts = groupBy(
    leaving.filter((object) => isKind(object, ACCOUNT) && useOf(keyOf(object))),
    (account) => attachedToAccount(account, leaving),
  );
  return (object, key) => {
    const use = useOf(key);
    const consumer = use?.consumer ?? accounts.get(key)?.[0];
    if (!consumer) return undefined;
    const verb = isTemplate(object) ? "call" : "need";
    const how = use?.isDynamic ? `may ${verb} it, by a name that is not known before it runs` : `still ${verb}s it`;
    return {
      reason: "in-use",
      message: `${describeObject(consumer)} ${how}`,
      neededBy: [consumer, ...(use?.through ?? [])],
    };
  };
}

/** The garbage collector deletes what an object owns, so deleting an owner needs the same consent as its dependents. */
function dependentsGuard(toDelete: Objects, request: PruneRequest): Guard {
  const { dependents = [] } = request.facts;
  // A CronWorkflow is deleted without its runs.
  const owners = [...toDelete.values()].filter(({ kind }) => kind !== "CronWorkflow");
  const takenWith = descendantsAmong([...owners, ...collectedWith(owners, dependents)]);
  return (owner) => {
    const holds = (owner.kind === "CronWorkflow" ? [] : takenWith(owner))
      .filter((dependent) => !toDelete.has(keyOf(dependent)))
      .flatMap((dependent) => dependentHold(owner, dependent, request) ?? []);
    return holds.find(({ reason }) => reason === "in-use") ?? holds[0];
  };
}

function dependentHold(owner: KubeObject, dependent: KubeObject, request: PruneRequest): Hold | undefined {
  const { app, desired } = request;
  if (isDisposable(dependent) || dependent.metadata.deletionTimestamp) return undefined;
  const hold = (reason: HoldReason, which: string): Hold => ({
    reason,
    message: `it owns ${describeObject(dependent)}, which ${which}`,
    neededBy: [dependent],
  });
  if (isProtected(dependent, request)) return hold("in-use", "is marked to be kept");
  const isOthers = ownerOf(dependent) !== undefined && !isMemberOf(app, dependent);
  if (isOthers || desired.has(keyOf(dependent))) return hold("in-use", "stays");
  if (awaitsConfirmation(dependent, request)) return hold("needs-consent", "asks for confirmation");
  if (!hasConsent(owner, request) && !hasConsent(dependent, request)) {
    if (holdsData(dependent)) return hold("needs-consent", "may hold data");
    if (scopesDefinedBy(dependent).length > 0) return hold("needs-consent", "may hold others' objects");
  }
  return ownerOf(dependent) ? hold("in-use", "is held") : undefined;
}

export function isProtected(object: KubeObject, { isAppDeletion }: Pick<PruneRequest, "isAppDeletion"> = {}): boolean {
  if (hasCopiedMarks(object)) return false;
  const { prune, update, keepOnDelete } = strategyOf(object);
  return prune === "never" || prune === "orphan" || update === "skip" || (isAppDeletion === true && !!keepOnDelete);
}

function scopeGuard(toDelete: Objects, request: PruneRequest): Guard {
  const { desired, members, facts } = request;
  if (![...toDelete.values()].some((object) => scopesDefinedBy(object).length > 0)) return () => undefined;
  const wanted = [...desired.values()].map(({ object }) => object);
  const staying = [...wanted, ...[...members].flatMap(([key, object]) => (toDelete.has(key) ? [] : [object]))];
  const enclosed = groupBy(
    staying.filter(({ metadata }) => !metadata.deletionTimestamp),
    scopesOf,
  );
  return (object, key) => {
    const [scope] = scopesDefinedBy(object);
    if (!scope) return undefined;
    const [own] = enclosed.get(scope) ?? [];
    if (own) return { reason: "in-use", message: `it holds ${describeObject(own)}, which stays` };
    return hasConsent(object, request) ? undefined : contentsGuard(facts.contents.get(key), toDelete);
  };
}

function contentsGuard(contents: readonly KubeObject[] | string | undefined, toDelete: Objects): Hold | undefined {
  if (typeof contents !== "object") {
    return { reason: "needs-consent", message: `cannot tell what it holds: ${contents ?? "it was not searched"}` };
  }
  const foreign = describeFirst(foreignContents(contents, toDelete));
  return foreign ? { reason: "needs-consent", message: `it holds others' objects: ${foreign}` } : undefined;
}

/** Names the first object, if there is one, and counts the rest. */
export function describeFirst([first, ...rest]: readonly KubeObject[]): string | undefined {
  return first && describeObject(first) + (rest.length > 0 ? ` and ${rest.length} more` : "");
}

function hasConsent(object: KubeObject, { confirmed }: PruneRequest): boolean {
  return confirmed || strategyOf(object).prune === "allow";
}
