import type { AppIndex } from "../app-index/app-index.ts";
import type { Desired } from "../app-index/desired.ts";
import type { KubeObject } from "../model/object.ts";
import type { Write } from "../plan/changes.ts";
import { cleansUpAfterItself } from "../plan/health.ts";
import { leavingMembers } from "../plan/prune.ts";
import { compare } from "./compare.ts";
import { type AppContext, logSkip, withoutWarnings } from "./context/context.ts";
import type { Diff, Observed } from "./context/sync-plan.ts";
import { hasRun } from "./execute/jobs.ts";
import { createsMember, deletionGraceMs, isRecordedAsFailed, markRepairs, stuckDeletion } from "./repairs.ts";

/** Finds the writes that this sync should make, the drift that it leaves for later, and the members that left the files. */
export async function diff(context: AppContext, observed: Observed): Promise<Diff> {
  const { index, isAlreadySynced } = observed;
  const changes = await compare(withoutWarnings(context), context.dirtyKeys.objectsIn(index).desired);
  const finishedJobs = await findFinishedJobs(context, observed, changes.writes);
  const differing = changes.writes.filter(({ desired }) => !finishedJobs.includes(desired));
  const all = await markRepairs(context, observed, differing);
  const due = new Set(all.filter((write) => isDue(context, observed, write)));
  const stuck = [...due].filter((write) => deletionGraceMs(context, write) === 0);
  return {
    ...observed,
    writes: [...due].filter((write) => !stuck.includes(write)),
    conflicts: changes.conflicts,
    leaving: findLeaving(context, index),
    drifted: [
      ...all.filter((write) => !due.has(write)).map(({ desired }) => desired),
      ...(isAlreadySynced ? changes.conflicts.map(({ manifest }) => manifest as Desired) : []),
    ],
    failedRepairs: stuck.map(stuckDeletion),
    finishedJobs,
  };
}

/** Returns the members that are no longer in the files. */
export function findLeaving({ app, dirtyKeys }: AppContext, index: AppIndex): readonly KubeObject[] {
  return leavingMembers(app, index.desired, dirtyKeys.objectsIn(index).members);
}

async function findFinishedJobs(
  context: AppContext,
  { target, isAlreadyLive, isAlreadySynced }: Observed,
  writes: readonly Write[],
): Promise<readonly Desired[]> {
  if (!isAlreadyLive) return [];
  const gone = writes.filter(({ op, desired }) => op === "create" && cleansUpAfterItself(desired.object));
  const ran = await Promise.all(gone.map(({ desired }) => isAlreadySynced || hasRun(context, desired, target)));
  const finished = gone.filter((_, index) => ran[index]).map(({ desired }) => desired);
  for (const { object } of finished) logSkip(context, "create", "the Job has run and deleted itself", object);
  return finished;
}

/** A sync that a person asked for makes every write. Any other follows the `drift` setting and the drift backoff. */
function isDue(context: AppContext, { target, isAlreadyLive, isAlreadySynced }: Observed, write: Write): boolean {
  if (target.request) return true;
  const { settings, backoff, records } = context;
  const { desired, isRepair } = write;
  // Whatever `drift` says, a new commit creates what is missing, and a repair that failed is tried again.
  const hasFailed = backoff.failures.has(desired.key) || isRecordedAsFailed(records.current, desired);
  const isRequired = (createsMember(write) && !isAlreadySynced) || hasFailed;
  if (isRepair && settings.drift !== "repair" && !isRequired) {
    logSkip(context, "repair", `drift is set to ${settings.drift}`, desired.object);
    return false;
  }
  const delayMs = isAlreadyLive ? backoff.pauseMs(desired.key) : 0;
  if (delayMs > 0) logSkip(context, "repair", `it is backing off for ${Math.ceil(delayMs)} ms more`, desired.object);
  return delayMs === 0;
}
