import type { Desired, DesiredObjects } from "../app-index/desired.ts";
import { refOf } from "../model/object.ts";
import type { Write } from "../plan/changes.ts";
import { cleansUpAfterItself, healthOf } from "../plan/health.ts";
import { liveContent } from "../state/contents.ts";
import { DIGEST_ANNOTATION, ownerOf } from "../state/ownership.ts";
import type { AppRecord } from "../state/record.ts";
import type { AppContext } from "./context/context.ts";
import type { FailedRepair, Observed, Plan, SyncTarget } from "./context/sync-plan.ts";

// A repair is a write that undoes someone else's change. Unlike other writes, it may fail without failing the sync.

/** A deletion that takes longer than this is stuck on a finalizer, and is not waited for. */
const DELETION_GRACE_MS = 5000;

/** Returns whether the object is missing, or someone else has created one under its name. */
export function createsMember({ op, live }: Write): boolean {
  return op === "create" || (live !== undefined && !ownerOf(live));
}

/** Marks as repairs the writes that restore a member which someone deleted or replaced, and which git did not change. */
export async function markRepairs(
  context: AppContext,
  { target, content, isAlreadySynced }: Observed,
  writes: readonly Write[],
): Promise<readonly Write[]> {
  if (isAlreadySynced) return writes.map((write) => ({ ...write, isRepair: true }));
  const isCandidate = (write: Write): boolean => createsMember(write) && !cleansUpAfterItself(write.desired.object);
  if (!writes.some(isCandidate)) return writes;
  const record = context.records.current;
  const isSettled = record.settled === true && liveContent(record) === content;
  const lastGood = isSettled ? undefined : await lastSettledObjects(context, target).catch(() => undefined);
  const isUnchanged = ({ desired, live }: Write): boolean =>
    isSettled ||
    live?.metadata.annotations?.[DIGEST_ANNOTATION] === desired.digest ||
    lastGood?.get(desired.key)?.digest === desired.digest ||
    isRecordedAsFailed(record, desired);
  return writes.map((write) => (isCandidate(write) && isUnchanged(write) ? { ...write, isRepair: true } : write));
}

/** Returns how much longer a repair may wait for its object's deletion, or undefined if it is not being deleted. */
export function deletionGraceMs({ client }: AppContext, { isRepair, live }: Write): number | undefined {
  const deletedAt = isRepair ? live?.metadata.deletionTimestamp : undefined;
  return deletedAt ? Math.max(0, Date.parse(deletedAt) + DELETION_GRACE_MS - client.now()) : undefined;
}

export function stuckDeletion({ desired, live }: Write): FailedRepair {
  return { desired, message: `it is ${live && healthOf(live).message}. It is created again once it is gone` };
}

/** Returns whether the record says that a repair of this version of the object failed. */
export function isRecordedAsFailed({ drifted }: AppRecord, { object, digest }: Desired): boolean {
  const { name } = refOf(object);
  return drifted?.objects.some((entry) => entry.name === name && entry.digest === digest) ?? false;
}

/** Remembers the repairs that the dry run refused, and forgets the failures of objects that match git again. */
export function updateFailedRepairs({ backoff, members }: AppContext, plan: Plan): void {
  if (plan.isRejected) return;
  const repairs = [...plan.writes.filter(({ isRepair }) => isRepair), ...plan.failedRepairs];
  const differing = new Set([...plan.drifted, ...repairs.map(({ desired }) => desired)].map(({ key }) => key));
  for (const key of backoff.failures.keys()) if (!differing.has(key)) backoff.forgetFailure(key);
  for (const failure of plan.failedRepairs) {
    backoff.noteFailure(failure, !members.objects.get(failure.desired.key)?.metadata.deletionTimestamp);
  }
}

async function lastSettledObjects(context: AppContext, target: SyncTarget): Promise<DesiredObjects | undefined> {
  const loaded = await target.loadLastSettled?.();
  return loaded && (await context.indexer.indexOf(loaded)).desired;
}
