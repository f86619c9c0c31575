import { messageOf } from "../kube/errors.ts";
import type { ObjectKey } from "../kube/object.ts";
import { performWrite } from "./apply.ts";
import { compare } from "./compare.ts";
import type { Execution } from "./execution.ts";
import type { Plan } from "./prepare.ts";

/** A sync can wait for minutes. Until `work` ends, drift in the objects that it does not write is repaired beside it. */
export async function repairMeanwhile(execution: Execution, plan: Plan, work: () => Promise<void>): Promise<void> {
  const written = new Set(plan.writes.map(({ desired }) => desired.key));
  let repairs = Promise.resolve();
  const repair = async (key: ObjectKey): Promise<void> => {
    const desired = plan.placed.desired.get(key);
    if (!desired || execution.fights.pauseMs(key) > 0) return;
    const { writes } = await compare(execution, new Map([[key, desired]]));
    // Recreating a Job would run it again, out of its turn.
    for (const write of writes.filter(({ op }) => op !== "create" || desired.object.kind !== "Job")) {
      await performWrite(execution, { ...write, isRepair: true }, true);
    }
  };
  const warn = (error: unknown): void => execution.report({ type: "warning", message: messageOf(error) });
  const stop = execution.members.onChange(({ key, isNews }) => {
    const isOurs = execution.settings.drift === "repair" && !written.has(key) && !plan.heldBack.has(key);
    if (isNews && isOurs) repairs = repairs.then(() => repair(key)).catch(warn);
  });
  try {
    await work();
  } finally {
    stop();
    await repairs;
  }
}
