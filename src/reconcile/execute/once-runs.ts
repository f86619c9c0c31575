import { randomUUID } from "node:crypto";
import type { Desired } from "../../app-index/desired.ts";
import { targetOf } from "../../kube/client.ts";
import { describeObject, type KubeObject } from "../../model/object.ts";
import { healthOf } from "../../plan/health.ts";
import type { AppRecord } from "../../state/record.ts";
import { logSkip } from "../context/context.ts";
import type { Execution } from "../context/execution.ts";
import { runName, runObject, submitRun } from "./submit.ts";
import { awaitRunEnd, NotReadyError, runHealth } from "./wait.ts";

type Entry = NonNullable<AppRecord["once"]>[string];

const RUNS_RECORDED = 2000;
const CONFIRM = "To run it again, use --confirm-runs.";
export const UNCONFIRMED = `it may have run already. ${CONFIRM}`;

export function isUnconfirmed(record: AppRecord, { digest }: Desired): boolean {
  return record.once?.[digest]?.state === "unknown";
}

/** After the record was lost, any of the runs in git may have happened. */
export function withLostRuns(record: AppRecord, runs: readonly Desired[]): AppRecord {
  const lost = runs
    .filter(({ strategy }) => strategy.run === "once")
    .map((item) => [item.digest, { run: runName(item, ""), state: "unknown" }]);
  return { ...record, onceLost: undefined, once: { ...Object.fromEntries(lost), ...record.once } };
}

/** Updates the record from the runs that earlier syncs started, and forgets those that may be submitted again. */
export async function reviewOnceRuns(
  execution: Execution,
  runs: readonly Desired[],
  confirmed: boolean,
): Promise<void> {
  const { unsentRuns } = execution;
  for (const item of runs) {
    const entry = execution.records.current.once?.[item.digest];
    if (!entry || entry.state === "succeeded") continue;
    const live = await execution.client.get(targetOf(runObject(execution, item, entry.run)));
    const state = live ? stateOf(live) : entry.state === "failed" ? "failed" : "unknown";
    const mayRunAgain =
      state === "unknown" ? confirmed || unsentRuns.has(item.digest) : confirmed && state === "failed";
    await recordRun(execution, item, mayRunAgain ? undefined : { ...entry, state });
    unsentRuns.delete(item.digest);
  }
}

/** The run is recorded before it is submitted, so a crash can leave its state unknown, but never causes a second run. */
export async function startOnce(execution: Execution, item: Desired): Promise<void> {
  const entry = execution.records.current.once?.[item.digest];
  if (entry && entry.state !== "started") return logSkip(execution, "run", `its state is ${entry.state}`, item.object);
  const run = runObject(execution, item, entry?.run ?? (await freeName(execution, item)));
  await recordRun(execution, item, { run: run.metadata.name, state: "started" });
  await submitRun(execution, run).catch(async (error) => {
    if (!entry) execution.unsentRuns.add(item.digest);
    // If the cluster cannot be asked now, the next sync does this.
    await reviewOnceRuns(execution, [item], false).catch(() => {});
    throw error;
  });
}

/** Runs are never deleted, so a run that follows a failed one needs another name. */
async function freeName(execution: Execution, item: Desired): Promise<string> {
  const first = runObject(execution, item, runName(item, ""));
  const earlier = await execution.client.get(targetOf(first));
  return earlier && stateOf(earlier) === "failed" ? runName(item, randomUUID()) : first.metadata.name;
}

export async function awaitOnce(execution: Execution, item: Desired): Promise<void> {
  const entry = execution.records.current.once?.[item.digest];
  if (!entry || entry.state === "succeeded") return;
  if (entry.state === "unknown")
    throw new NotReadyError(`Workflow ${entry.run} holds up what follows it: ${UNCONFIRMED}`);
  const run = runObject(execution, item, entry.run);
  if (entry.state === "failed") throw await failureOf(execution, run);
  try {
    await awaitRunEnd(execution, run);
  } catch (error) {
    if (!(error instanceof NotReadyError)) throw error;
    await reviewOnceRuns(execution, [item], false);
    throw error.reason === "failed" ? await failureOf(execution, run, error.reason) : error;
  }
  await recordRun(execution, item, { ...entry, state: "succeeded" });
}

/** Every sync that meets a failed run gives the same cause, so that a retry is not told as a new failure. */
async function failureOf({ client }: Execution, run: KubeObject, reason?: "failed"): Promise<NotReadyError> {
  const live = await client.get(targetOf(run));
  const why = live ? `: ${runHealth(live).message.replace(/\.$/, "")}` : "";
  return new NotReadyError(`${describeObject(run)} failed${why}. Change it in git. ${CONFIRM}`, reason);
}

function stateOf(run: KubeObject): Entry["state"] {
  return ({ healthy: "succeeded", failed: "failed", progressing: "started" } as const)[healthOf(run).state];
}

async function recordRun({ lock }: Execution, { digest }: Desired, entry: Entry | undefined): Promise<void> {
  await lock.update((record) => {
    const entries = Object.entries({ ...record.once, [digest]: entry }).filter(
      (pair): pair is [string, Entry] => !!pair[1],
    );
    return { ...record, once: Object.fromEntries(entries.slice(-RUNS_RECORDED)) };
  });
}
