import type { Desired, DesiredObjects } from "../app-index/desired.ts";
import { refOf } from "../model/object.ts";
import type { Write } from "../plan/changes.ts";
import { cleansUpAfterItself, healthOf } from "../plan/health.ts";
import { liveContent } from "../state/contents.ts";
import { DIGEST_ANNOTATION, ownerOf } from "../state/ownership.ts";
import type { AppRecord } from "../state/record.ts";
import type { AppContext } from "./context/context.ts";
import type { FailedRepair, Goal } from "./context/sync-plan.ts";
import { place } from "./resolve-namespaces.ts";

/** A deletion that takes longer than this hangs on a finalizer, and is not waited for. */
const DELETION_GRACE_MS = 5000;

/** Whether the object is missing, or is one that someone else has created under its name. */
export function makesMember({ op, live }: Write): boolean {
  return op === "create" || (live !== undefined && !ownerOf(live));
}

/** Marks as repairs the writes that bring back a member which someone deleted or replaced, and the commit did not change. */
export async function markRecreations(
  context: AppContext,
  goal: Goal,
  content: string,
  writes: readonly Write[],
): Promise<readonly Write[]> {
  const isCandidate = (write: Write): boolean => makesMember(write) && !cleansUpAfterItself(write.desired.object);
  if (!writes.some(isCandidate)) return writes;
  const record = context.records.current;
  const isSettled = record.settled === true && liveContent(record) === content;
  const lastGood = isSettled ? undefined : await lastSettledObjects(context, goal).catch(() => undefined);
  const isUnchanged = ({ desired, live }: Write): boolean =>
    isSettled ||
    live?.metadata.annotations?.[DIGEST_ANNOTATION] === desired.digest ||
    lastGood?.get(desired.key)?.digest === desired.digest ||
    isNotedAsFailed(record, desired);
  return writes.map((write) => (isCandidate(write) && isUnchanged(write) ? { ...write, isRepair: true } : write));
}

/** Returns how much longer a repair may wait for its object to go, or undefined if it has nothing to wait for. */
export function deletionGraceMs({ client }: AppContext, { isRepair, live }: Write): number | undefined {
  const deletedAt = isRepair ? live?.metadata.deletionTimestamp : undefined;
  return deletedAt ? Math.max(0, Date.parse(deletedAt) + DELETION_GRACE_MS - client.now()) : undefined;
}

export function hangingRepair({ desired, live }: Write): FailedRepair {
  return { desired, message: `it is ${live && healthOf(live).message}. It is created again once it is gone` };
}

async function lastSettledObjects(context: AppContext, goal: Goal): Promise<DesiredObjects | undefined> {
  const loaded = await goal.loadLastSettled?.();
  return loaded && (await place(context, loaded)).desired;
}

/** Whether the record says that a repair of this very version failed. */
export function isNotedAsFailed({ drifted }: AppRecord, { object, digest }: Desired): boolean {
  const { name } = refOf(object);
  return drifted?.objects.some((noted) => noted.name === name && noted.digest === digest) ?? false;
}
