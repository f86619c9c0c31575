import type { Desired, DesiredObjects } from "../app-index/desired.ts";
import { prunePolicyOf, strategyOf } from "../app-index/strategy.ts";
import type { Fields } from "../lib/fields.ts";
import type { ManifestProblem } from "../model/manifest.ts";
import { describeObject, type KubeObject, type ObjectKey } from "../model/object.ts";
import {
  type AppId,
  DIGEST_ANNOTATION,
  describeApp,
  isHistory,
  isRecord,
  isSameApp,
  ownerOf,
} from "../state/ownership.ts";
import { problemAt } from "./rules.ts";

export type Objects = ReadonlyMap<ObjectKey, KubeObject>;

/** A server-side apply of `body`, or a merge patch that also removes the fields that an apply would leave. */
export interface WriteRequest {
  readonly body: KubeObject;
  readonly patch?: Fields;
}

export interface Write {
  readonly op: "create" | "update" | "replace";
  readonly desired: Desired;
  readonly live?: KubeObject;
  /** The object has changed in the cluster, and not in git. */
  readonly isRepair?: boolean;
  /** The write leaves the content alone, and sets only the marks and the prune policy. */
  readonly marksOnly?: boolean;
  /** The request that passed the dry run. Without one, a request is chosen just before the write. */
  readonly request?: WriteRequest;
  /** The object that the dry run returned, which is kept only for a diff. */
  readonly predicted?: KubeObject;
  /** The names of the fields that the write removes, where the change in git does not explain that. */
  readonly removes?: readonly string[];
  /** The dry run was left out, because its result depends on other writes of the same commit. */
  readonly isDryRunDeferred?: true;
  /** The user has agreed to delete what a replacement takes with it. */
  readonly isConfirmed?: boolean;
}

interface Comparison {
  readonly app: AppId;
  readonly desired: DesiredObjects;
  readonly members: Objects;
  /** The live objects that have a desired name but are not members. */
  readonly nonMembers: Objects;
  /** The members whose digest is current but whose content is not. */
  readonly drifted: ReadonlySet<ObjectKey>;
  /** The members of other apps that those apps no longer have in git. */
  readonly released: ReadonlySet<ObjectKey>;
}

export interface Changes {
  readonly writes: readonly Write[];
  readonly conflicts: readonly ManifestProblem[];
  /** The objects that differ from git, and whose update strategy forbids the write. */
  readonly skipped: readonly ObjectKey[];
}

export function planWrites(comparison: Comparison): Changes {
  const writes: Write[] = [];
  const conflicts: ManifestProblem[] = [];
  const skipped: ObjectKey[] = [];
  for (const desired of comparison.desired.values()) {
    if (desired.strategy.isSkippedHook) continue;
    const member = comparison.members.get(desired.key);
    if (member && isCurrent(desired, member) && !comparison.drifted.has(desired.key)) continue;
    const live = member ?? comparison.nonMembers.get(desired.key);
    const conflict = live && ownershipConflict(desired, live, comparison);
    const write = writeFor(desired, live, member !== undefined);
    if (conflict) conflicts.push(conflict);
    else if (write) writes.push(write);
    else skipped.push(desired.key);
  }
  return { writes, conflicts, skipped };
}

export function isCurrent(desired: Desired, member: KubeObject): boolean {
  return member.metadata.annotations?.[DIGEST_ANNOTATION] === desired.digest && !member.metadata.deletionTimestamp;
}

/** A `skip` on the live object counts too, so that an operator can stop millrace from changing one object. */
export function mayChange({ strategy }: Desired, live: KubeObject | undefined): boolean {
  if (strategy.update === "skip" || strategy.isSkippedHook) return false;
  if (!live || live.metadata.deletionTimestamp) return true;
  return strategyOf(live).update !== "skip" && strategy.update !== "create-only";
}

/** Pruning reads the live object, so the prune policy must reach even one that is otherwise left alone. */
function needsMarks({ strategy }: Desired, live: KubeObject, isMember: boolean): boolean {
  if (!isMember) return strategy.update === "create-only" && strategyOf(live).update !== "skip";
  const policy = prunePolicyOf(strategy);
  return policy !== undefined && policy !== prunePolicyOf(strategyOf(live));
}

function writeFor(desired: Desired, live: KubeObject | undefined, isMember: boolean): Write | undefined {
  if (!mayChange(desired, live)) {
    return live && needsMarks(desired, live, isMember) ? { op: "update", desired, live, marksOnly: true } : undefined;
  }
  if (!live || live.metadata.deletionTimestamp) return { op: "create", desired, live };
  const isRepair = isMember && isCurrent(desired, live);
  const op = desired.strategy.update === "always-replace" && isMember && !isRepair ? "replace" : "update";
  return { op, desired, live, isRepair };
}

function ownershipConflict(
  desired: Desired,
  live: KubeObject,
  { app, released }: Comparison,
): ManifestProblem | undefined {
  const reserved = isRecord(live) ? "record" : isHistory(live) && "history of runs";
  if (reserved)
    return problemAt(desired, "reserved-name", `${describeObject(live)} is an app's ${reserved}. Rename it.`);
  const owner = ownerOf(live);
  if (!owner || isSameApp(owner, app) || released.has(desired.key) || desired.strategy.update === "skip")
    return undefined;
  const message = `${describeObject(live)} belongs to app ${describeApp(owner)}. Remove it from that app first, or rename it.`;
  return problemAt(desired, "owned-elsewhere", message);
}
