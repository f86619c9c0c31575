import type { StoredRun } from "../history/format.ts";
import type { Run } from "../run.ts";
import { timeMs } from "../workflow.ts";

const MINUTE_MS = 60_000;
const USUAL_FACTOR = 3;
/** Until this many runs have succeeded, little is known about how long one takes. */
const ENOUGH_SUCCESSES = 3;
const LEAST_MS = { known: 15 * MINUTE_MS, unknown: 4 * 60 * MINUTE_MS };
const APPROVAL_MS = 24 * 60 * MINUTE_MS;

/** Returns how long a run may take by default, given the earlier results of its schedule or template. */
export function usualLimitMs({ status, progress }: Run, earlier: readonly StoredRun[]): number {
  const durations = earlier
    .filter((result) => result.status === "successful")
    .map(({ startedAt, finishedAt }) => timeMs(finishedAt) - timeMs(startedAt ?? finishedAt));
  const leastMs = durations.length < ENOUGH_SUCCESSES ? LEAST_MS.unknown : LEAST_MS.known;
  const workMs = Math.max(leastMs, USUAL_FACTOR * Math.max(0, ...durations));
  return workMs + progress.suspendedMs + (status === "waiting" ? APPROVAL_MS : 0);
}
