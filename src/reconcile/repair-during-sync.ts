import pLimit from "p-limit";
import { messageOf } from "../lib/errors.ts";
import { type ObjectKey, refKey } from "../model/object.ts";
import { performWrite } from "./apply.ts";
import { compare } from "./compare.ts";
import { logSkip, type SyncEvent } from "./context/context.ts";
import type { Execution } from "./context/execution.ts";
import type { Plan } from "./context/sync-plan.ts";

/** Repairs drift while `work` runs, because a sync can wait for minutes. It leaves objects that the sync has yet to write. */
export async function repairDuringSync<T>(
  execution: Execution,
  plan: Plan,
  work: (within: Execution) => Promise<T>,
): Promise<T> {
  if (!execution.settings.watch || execution.settings.drift !== "repair") return work(execution);
  const unwritten = new Set(plan.writes.map(({ desired }) => desired.key));
  const report = (event: SyncEvent): void => {
    if (event.type === "changed") unwritten.delete(refKey(event.change));
    // The watches start only now, so that a first sync does not receive thousands of its own writes while it writes.
    if (event.type === "waiting") for (const scope of plan.scopes) execution.members.follow(scope);
    execution.report(event);
  };
  const oneAtATime = pLimit(1);
  const repair = async (key: ObjectKey): Promise<void> => {
    const desired = plan.index.desired.get(key);
    if (!desired) return;
    if (execution.backoff.pauseMs(key) > 0)
      return logSkip(execution, "repair", "its backoff has not ended", desired.object);
    const { writes } = await compare(execution, new Map([[key, desired]]));
    if (writes.length === 0) execution.backoff.forgetFailure(key);
    // Recreating a Job would run it again, out of order.
    for (const write of writes.filter(({ op }) => op !== "create" || desired.object.kind !== "Job")) {
      await performWrite(execution, plan, { ...write, isRepair: true });
    }
  };
  const warn = (error: unknown): void => {
    if (execution.waits.aborted) return;
    execution.warnings.setForAWhile("repair", `Drift could not be looked at during a sync: ${messageOf(error)}`);
  };
  const stop = execution.members.onChange(({ key, isExternal }) => {
    if (isExternal && !unwritten.has(key) && !plan.heldBack.has(key)) oneAtATime(repair, key).catch(warn);
  });
  try {
    return await work({ ...execution, report });
  } finally {
    stop();
    await oneAtATime(() => {});
  }
}
