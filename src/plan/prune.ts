import type { Desired, DesiredObjects } from "../app-index/desired.ts";
import { strategyOf } from "../app-index/strategy.ts";
import { isTemplate } from "../argo/kinds.ts";
import { ACCOUNT } from "../argo/reference-readers.ts";
import { closure, groupBy } from "../lib/graph.ts";
import { isKind, NAMESPACE } from "../model/kinds.ts";
import { describeObject, type KubeObject, keyOf, kindNameOf, type ObjectKey } from "../model/object.ts";
import { type AppId, isMemberOf, ownerOf } from "../state/ownership.ts";
import type { Objects } from "./changes.ts";
import { containerIds, enclosingIds } from "./containers.ts";
import { othersAmong } from "./contents.ts";
import { collectedWith, descendantsAmong, hasCopiedMarks, isDisposable } from "./dependants.ts";
import { healthOf } from "./health.ts";
import { equipmentOf, findUses, type Use } from "./users.ts";

export type HoldReason =
  "disabled" | "never" | "moving" | "in-use" | "terminating" | "needs-consent" | "too-many" | "unconfirmed-run";

export interface Hold {
  readonly reason: HoldReason;
  readonly message: string;
  /** For an object in use: its user, and then what leads from the user to it. */
  readonly neededBy?: readonly KubeObject[];
}

export interface Held extends Hold {
  readonly object: KubeObject;
}

/** What the cluster says about the objects that left. Where it could not be asked, the text says why. */
export interface PruneFacts {
  /** Live objects that could use one that left: templates, schedules, unfinished runs, workloads and the like. */
  readonly callers: readonly KubeObject[];
  readonly callersUnknown: ReadonlyMap<ObjectKey, string>;
  readonly contents: ReadonlyMap<ObjectKey, readonly KubeObject[] | string>;
  /** The metadata of objects whose owners lead to one that left. Owners that no longer exist are left out of it. */
  readonly dependants?: readonly KubeObject[];
  readonly dependantsUnknown?: ReadonlyMap<ObjectKey, string>;
  /** Users that the commit changes, as they will be with the fields that others set. */
  readonly updated?: readonly KubeObject[];
  /** The sync does not wait for rollouts before it prunes. */
  readonly skipsWaits?: boolean;
  /** Objects that another app's files now hold, with that app's name. */
  readonly claimed: ReadonlyMap<ObjectKey, string>;
}

export interface PruneRequest {
  readonly app: AppId;
  readonly desired: DesiredObjects;
  /** The commit's Workflows, which are not among its objects. */
  readonly runs?: readonly Desired[];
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

type Guard = (object: KubeObject, key: ObjectKey) => Hold | undefined;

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
  const hold = (guard: Guard): boolean => {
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
  if (doomed.size === 0) return { deletions: [], orphans, held };
  const uses = findUses(leaving, { ...request, ...request.facts, listed: request.facts.callers });
  // Whatever is held keeps what it needs, which may hold more in turn.
  while (
    hold(useGuard(doomed, leaving, uses)) ||
    hold(dependantsGuard(doomed, request)) ||
    hold(containerGuard(doomed, request))
  );
  const prune = { deletions: [...doomed.values()], orphans, held };
  return request.isAppDeletion ? letGoWithUsers(prune) : prune;
}

/** An app that is deleted cannot wait for the objects that it lets go, so what they need is let go with them. */
function letGoWithUsers({ deletions, orphans, held }: Prune): Prune {
  const needs = groupBy(held, ({ neededBy = [] }) => neededBy.slice(0, 1).map(keyOf));
  const free = closure(orphans, (user) => (needs.get(keyOf(user)) ?? []).map(({ object }) => object));
  return { deletions, orphans: [...free], held: held.filter(({ object }) => !free.has(object)) };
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
  const { facts } = request;
  const ask = (message: string): Hold => ({ reason: "needs-consent", message });
  if (holdsData(object) && !hasConsent(object, request)) return ask("it may hold data");
  if (awaitsConfirmation(object, request)) return ask("it asks for confirmation");
  if (hasConsent(object, request)) return undefined;
  const [users, dependants] = [facts.callersUnknown.get(key), facts.dependantsUnknown?.get(key)];
  if (users) return ask(`cannot tell whether it is in use: ${users}`);
  return dependants ? ask(`cannot tell what would be deleted with it: ${dependants}`) : undefined;
}

function awaitsConfirmation(object: KubeObject, { confirmed, isAppDeletion }: PruneRequest): boolean {
  if (confirmed || hasCopiedMarks(object)) return false;
  const { prune, confirmOnDelete } = strategyOf(object);
  return prune === "confirm" || (isAppDeletion === true && confirmOnDelete === true);
}

function useGuard(
  doomed: Objects,
  leaving: readonly KubeObject[],
  uses: ReadonlyMap<ObjectKey, readonly Use[]>,
): Guard {
  const useOf = (key: ObjectKey): Use | undefined =>
    uses.get(key)?.find(({ endsWith }) => !endsWith.some((other) => doomed.has(other)));
  const accounts = groupBy(
    leaving.filter((object) => isKind(object, ACCOUNT) && useOf(keyOf(object))),
    (account) => equipmentOf(account, leaving),
  );
  return (object, key) => {
    const use = useOf(key);
    const user = use?.user ?? accounts.get(key)?.[0];
    if (!user) return undefined;
    const verb = isTemplate(object) ? "call" : "need";
    const how = use?.isGuess ? `may ${verb} it, by a name that is not known before it runs` : `still ${verb}s it`;
    return { reason: "in-use", message: `${describeObject(user)} ${how}`, neededBy: [user, ...(use?.through ?? [])] };
  };
}

/** The garbage collector deletes what an object owns, so the object needs the consent that those would. */
function dependantsGuard(doomed: Objects, request: PruneRequest): Guard {
  const { dependants = [] } = request.facts;
  // A schedule is deleted in a way that leaves what it owns.
  const owners = [...doomed.values()].filter(({ kind }) => kind !== "CronWorkflow");
  const takenWith = descendantsAmong([...owners, ...collectedWith(owners, dependants)]);
  return (owner) => {
    const holds = (owner.kind === "CronWorkflow" ? [] : takenWith(owner))
      .filter((dependant) => !doomed.has(keyOf(dependant)))
      .flatMap((dependant) => dependantHold(owner, dependant, request) ?? []);
    return holds.find(({ reason }) => reason === "in-use") ?? holds[0];
  };
}

function dependantHold(owner: KubeObject, dependant: KubeObject, request: PruneRequest): Hold | undefined {
  const { app, desired } = request;
  if (isDisposable(dependant) || dependant.metadata.deletionTimestamp) return undefined;
  const hold = (reason: HoldReason, which: string): Hold => ({
    reason,
    message: `it owns ${describeObject(dependant)}, which ${which}`,
    neededBy: [dependant],
  });
  if (isProtected(dependant, request)) return hold("in-use", "is marked to be kept");
  const isOthers = ownerOf(dependant) !== undefined && !isMemberOf(app, dependant);
  if (isOthers || desired.has(keyOf(dependant))) return hold("in-use", "stays");
  if (awaitsConfirmation(dependant, request)) return hold("needs-consent", "asks for confirmation");
  if (!hasConsent(owner, request) && !hasConsent(dependant, request)) {
    if (holdsData(dependant)) return hold("needs-consent", "may hold data");
    if (containerIds(dependant).length > 0) return hold("needs-consent", "may hold others' objects");
  }
  return ownerOf(dependant) ? hold("in-use", "is held") : undefined;
}

export function isProtected(object: KubeObject, { isAppDeletion }: Pick<PruneRequest, "isAppDeletion"> = {}): boolean {
  if (hasCopiedMarks(object)) return false;
  const { prune, update, keepOnDelete } = strategyOf(object);
  return prune === "never" || prune === "orphan" || update === "skip" || (isAppDeletion === true && !!keepOnDelete);
}

function containerGuard(doomed: Objects, request: PruneRequest): Guard {
  const { desired, members, facts } = request;
  if (![...doomed.values()].some((object) => containerIds(object).length > 0)) return () => undefined;
  const wanted = [...desired.values()].map(({ object }) => object);
  const staying = [...wanted, ...[...members].flatMap(([key, object]) => (doomed.has(key) ? [] : [object]))];
  const enclosed = groupBy(
    staying.filter(({ metadata }) => !metadata.deletionTimestamp),
    enclosingIds,
  );
  return (object, key) => {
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
