import type { Desired } from "../app-index/desired.ts";
import { closure } from "../lib/graph.ts";
import { CRD, isKind } from "../model/kinds.ts";
import type { ManifestProblem } from "../model/manifest.ts";
import { refOf } from "../model/object.ts";
import { hasOrderAnnotation } from "../plan/change-rules.ts";
import type { Write } from "../plan/changes.ts";
import { cleansUpAfterItself, healthOf } from "../plan/health.ts";
import { orderChanges } from "../plan/order.ts";
import { serverWarningKey } from "../state/warnings.ts";
import { type Execution, noteChange } from "./context/execution.ts";
import type { Plan } from "./context/sync-plan.ts";
import { awaitJob, startJob } from "./execute/jobs.ts";
import { awaitOnce, isUnconfirmed, reviewOnceRuns, startOnce } from "./execute/once-runs.ts";
import { runInOrder } from "./execute/run-in-order.ts";
import { awaitGone, awaitHealthy, NotReadyError } from "./execute/wait.ts";
import { writeObject } from "./execute/write.ts";
import { deletionGraceMs, stuckDeletion } from "./repairs.ts";
import { describeWriteError, warningProblem } from "./requests/write-errors.ts";

/** Writes what changed, submits `once` runs, and waits until the whole app is healthy. */
export async function applyAndWait(execution: Execution, plan: Plan): Promise<void> {
  const runs = plan.isAlreadySynced ? [] : plan.index.runs.filter(({ strategy }) => strategy.run === "once");
  await reviewOnceRuns(execution, runs, plan.target.request?.confirmRuns === true);
  const writes = new Map(plan.writes.map((write) => [write.desired, write]));
  const steps = orderChanges(objectsToOrder(execution, plan, runs), "upsert");
  const waitsForAll = !plan.isAlreadySynced && execution.settings.wait !== false;
  const isAwaited = (item: Desired): boolean =>
    item.strategy.run ? !isUnconfirmed(execution.records.current, item) : waitsForAll;

  const write = async (within: Execution, item: Desired): Promise<void> => {
    const planned = writes.get(item);
    if (!planned) return item.strategy.run && startOnce(within, item);
    const perform = (): Promise<void> => performWrite(within, plan, planned);
    const startsJob = planned.op !== "update" && cleansUpAfterItself(item.object);
    return startsJob ? startJob(within, item, plan.target, perform) : perform();
  };
  const settle = async (within: Execution, item: Desired): Promise<void> => {
    if (item.strategy.run) return awaitOnce(within, item);
    const isSkipped = item.strategy.skipWait && !isKind(item.object, CRD);
    if (isSkipped || within.backoff.failures.has(item.key)) return;
    const before = writes.has(item) ? writes.get(item)?.live : within.members.objects.get(item.key);
    const wait = async (): Promise<void> => {
      if (before || writes.has(item)) await awaitHealthy(within, item.object, before);
    };
    return cleansUpAfterItself(item.object) && !plan.isAlreadySynced ? awaitJob(within, item, wait) : wait();
  };
  const tasks = steps.map((step) => (isAwaited(step.item) ? step.settle : step.write));
  await runInOrder(execution, tasks, { write, settle });
}

/** Makes one write. A repair that fails is noted for its object alone, and throws nothing. */
export async function performWrite(execution: Execution, plan: Plan, write: Write): Promise<void> {
  const { backoff, settings } = execution;
  const { desired, isRepair, live } = write;
  const client = execution.client.withWarnings((text) => noteWriteWarning(execution, plan, desired, text));
  const graceMs = deletionGraceMs(execution, write);
  try {
    if (live && graceMs !== undefined) {
      await awaitGone({ ...execution, settings: { ...settings, timeout: Math.min(settings.timeout, graceMs) } }, live);
    }
    const op = await writeObject({ ...execution, client }, write);
    backoff.forgetFailure(desired.key);
    if (plan.isAlreadyLive || isRepair) backoff.noteRepair(desired.key);
    noteChange(execution, { ...refOf(desired.object), op, isRepair });
  } catch (error) {
    if (!isRepair || execution.lock.signal.aborted || error === execution.waits.reason) throw error;
    if (graceMs !== undefined && error instanceof NotReadyError) backoff.noteFailure(stuckDeletion(write), false);
    else backoff.noteFailure({ desired, message: describeWriteError(error, desired.object) }, true);
  }
}

/** The real write repeats the warnings of its dry run, which have been reported already. */
function noteWriteWarning(execution: Execution, plan: Plan, desired: Desired, text: string): void {
  const { serverWarnings, records, warnings, report } = execution;
  if (execution.settings.rules?.["server-warning"] === "off") return;
  const safe = describeWriteError(text, desired.object);
  const isSame = ({ rule, message }: Pick<ManifestProblem, "rule" | "message">): boolean =>
    rule === "server-warning" && (message.endsWith(text) || message.endsWith(safe));
  const isReported = plan.problems.some(isSame) || serverWarnings.some(isSame);
  if (isReported || (plan.isAlreadyLive && records.current.status?.problems.some(isSame))) return;
  const problem = warningProblem(desired, text);
  serverWarnings.push(problem);
  if (!warnings.messageOf(serverWarningKey(text))) report({ type: "warning", message: problem.message });
}

/** Besides the writes, this includes unchanged objects that are unhealthy or that others may have to wait for. */
function objectsToOrder({ dirtyKeys }: Execution, plan: Plan, runs: readonly Desired[]): readonly Desired[] {
  const { desired } = plan.index;
  const unhealthy = [...dirtyKeys.objectsIn(plan.index).members].flatMap(([key, live]) =>
    plan.isAlreadySynced || healthOf(live).state === "healthy" ? [] : (desired.get(key) ?? []),
  );
  const ordered = plan.index.memoizedFilter(hasOrderAnnotation).filter((item) => desired.get(item.key) === item);
  const jobs = plan.isAlreadySynced ? [] : plan.finishedJobs;
  const items = [...plan.writes.map((write) => write.desired), ...runs, ...jobs, ...unhealthy, ...ordered];
  const called = ({ calls }: Desired): Desired[] => calls.flatMap((key) => desired.get(key) ?? []);
  return [...closure(items, called)].filter(({ key }) => !plan.heldBack.has(key));
}
