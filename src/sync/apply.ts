import { CRD, isKind } from "../kube/kinds.ts";
import { refOf } from "../kube/object.ts";
import { orderedAmong } from "../plan/change-rules.ts";
import type { Write } from "../plan/changes.ts";
import type { Desired } from "../plan/desired.ts";
import { closure } from "../plan/graph.ts";
import { healthOf } from "../plan/health.ts";
import { orderChanges } from "../plan/order.ts";
import { type Execution, noteChange } from "./execution.ts";
import { awaitOnce, isUnconfirmed, reviewOnceRuns, startOnce } from "./once.ts";
import type { Plan } from "./prepare.ts";
import { runInOrder } from "./run-order.ts";
import { awaitHealthy } from "./wait.ts";
import { writeObject } from "./write.ts";

/** Writes what changed, submits `once` runs, and waits until the whole app is healthy. */
export async function applyPlan(execution: Execution, plan: Plan): Promise<void> {
  const runs = plan.isRoutine ? [] : plan.placed.runs.filter(({ strategy }) => strategy.run === "once");
  await reviewOnceRuns(execution, runs, plan.goal.request?.confirmRuns === true);
  const writes = new Map(plan.writes.map((write) => [write.desired, write]));
  const steps = orderChanges(participants(execution, plan, runs), "upsert");
  const waitsForAll = !plan.isRoutine && execution.settings.wait !== false;
  const isAwaited = (item: Desired): boolean =>
    item.strategy.run ? !isUnconfirmed(execution.records.current, item) : waitsForAll;

  const write = async (within: Execution, item: Desired): Promise<void> => {
    const planned = writes.get(item);
    if (planned) await performWrite(within, planned, plan.isRerun);
    else if (item.strategy.run) await startOnce(within, item);
  };
  const settle = async (within: Execution, item: Desired): Promise<void> => {
    if (item.strategy.run) return awaitOnce(within, item);
    const before = writes.has(item) ? writes.get(item)?.live : within.members.objects.get(item.key);
    const isSkipped = item.strategy.skipWait && !isKind(item.object, CRD);
    if (!isSkipped && (before || writes.has(item))) await awaitHealthy(within, item.object, before);
    if (item.object.kind === "Job") within.memory.completed.add(item);
  };
  const goals = steps.map((step) => (isAwaited(step.item) ? step.settle : step.write));
  await runInOrder(execution, goals, { write, settle });
}

export async function performWrite(execution: Execution, write: Write, isRerun: boolean): Promise<void> {
  const op = await writeObject(execution, write);
  if (isRerun || write.isRepair) execution.fights.noteRepair(write.desired.key);
  noteChange(execution, { ...refOf(write.desired.object), op, isRepair: write.isRepair });
}

/** An unchanged object takes part if it is unhealthy, or if an order may run through it. */
function participants({ memory }: Execution, plan: Plan, runs: readonly Desired[]): readonly Desired[] {
  const { desired, manifests } = plan.placed;
  const unhealthy = [...memory.agreement.openIn(plan.placed).members].flatMap(([key, live]) =>
    plan.isRoutine || healthOf(live).state === "healthy" ? [] : (desired.get(key) ?? []),
  );
  const ordered = orderedAmong(manifests).filter((item) => desired.get(item.key) === item);
  const items = [...plan.writes.map((write) => write.desired), ...runs, ...unhealthy, ...ordered];
  const called = ({ calls }: Desired): Desired[] => calls.flatMap((key) => desired.get(key) ?? []);
  return [...closure(items, called)].filter(({ key }) => !plan.heldBack.has(key));
}
