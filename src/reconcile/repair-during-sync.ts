import { messageOf } from "../lib/errors.ts";
import { type ObjectKey, refKey } from "../model/object.ts";
import { performWrite } from "./apply.ts";
import { compare } from "./compare.ts";
import type { SyncEvent } from "./context/context.ts";
import type { Execution } from "./context/execution.ts";
import type { Plan } from "./context/sync-plan.ts";

/** A sync can wait for minutes. Until `work` ends, drift is repaired beside it, except in what it has yet to write. */
export async function repairDuringSync<T>(
  execution: Execution,
  plan: Plan,
  work: (within: Execution) => Promise<T>,
): Promise<T> {
  if (!execution.settings.watch || execution.settings.drift !== "repair") return work(execution);
  const unwritten = new Set(plan.writes.map(({ desired }) => desired.key));
  const report = (event: SyncEvent): void => {
    if (event.type === "changed") unwritten.delete(refKey(event.change));
    // Only now, so that a first sync does not read thousands of its own writes back while it is still writing.
    if (event.type === "waiting") for (const scope of plan.scopes) execution.members.follow(scope);
    execution.report(event);
  };
  let repairs = Promise.resolve();
  const repair = async (key: ObjectKey): Promise<void> => {
    const desired = plan.placed.desired.get(key);
    if (!desired || execution.fights.pauseMs(key) > 0) return;
    const { writes } = await compare(execution, new Map([[key, desired]]));
    if (writes.length === 0) execution.fights.forgetFailure(key);
    // Recreating a Job would run it again, out of its turn.
    for (const write of writes.filter(({ op }) => op !== "create" || desired.object.kind !== "Job")) {
      await performWrite(execution, plan, { ...write, isRepair: true });
    }
  };
  const warn = (error: unknown): void => {
    if (execution.waits.aborted) return;
    execution.warnings.setForAWhile("repair", `Drift could not be looked at during a sync: ${messageOf(error)}`);
  };
  const stop = execution.members.onChange(({ key, isNews }) => {
    if (isNews && !unwritten.has(key) && !plan.heldBack.has(key)) repairs = repairs.then(() => repair(key)).catch(warn);
  });
  try {
    return await work({ ...execution, report });
  } finally {
    stop();
    await repairs;
  }
}
