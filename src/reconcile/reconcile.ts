import { messageOf } from "../lib/errors.ts";
import { describeObject } from "../model/object.ts";
import { isError } from "../model/problem.ts";
import type { Held, Prune } from "../plan/prune.ts";
import type { Lock } from "../state/lock.ts";
import type { AppRecord } from "../state/record.ts";
import { noteServerWarning } from "../state/warnings.ts";
import { applyPlan } from "./apply.ts";
import type { AppContext } from "./context/context.ts";
import type { Execution } from "./context/execution.ts";
import type { Plan } from "./context/sync-plan.ts";
import { isUnconfirmed, UNCONFIRMED } from "./execute/once-runs.ts";
import { lockApp, newExecution } from "./lock.ts";
import { decidePrune, prepare } from "./prepare.ts";
import { carryOutPrune, narrowPrune } from "./prune.ts";
import { type Outcome, summarizeErrors, withOutcome } from "./record/outcome.ts";
import { describePartialSync, partialSync } from "./record/partial-sync.ts";
import {
  withFailedVerification,
  withIntent,
  withoutIdleScopes,
  withSettled,
  withTracking,
} from "./record/transitions.ts";
import { repairMeanwhile } from "./repair-meanwhile.ts";
import { VerificationError, verify } from "./verify.ts";

export interface SyncOptions {
  readonly startedAt: Date;
  /** Fires when the plan is no longer wanted. It ends waits and prevents pruning, but cuts no write short. */
  readonly superseded?: AbortSignal;
  /** Sees the new plan if another writer got in first, and throws to stop. */
  readonly onReplan?: (plan: Plan) => Promise<void>;
}

type Step = (record: AppRecord) => AppRecord;

/** Carries out a plan under the app's lock, and records how it went. */
export async function carryOut(context: AppContext, planned: Plan, options: SyncOptions): Promise<Outcome> {
  const now = (): Date => new Date(context.client.now());
  if (!needsLock(planned)) {
    noteFailedRepairs(context, planned);
    const outcome = outcomeOf(context, planned, options);
    await context.records.update((record) => withOutcome(withTracking(record, planned), outcome, now()));
    return outcome;
  }
  const lock = await lockApp(context, options.superseded);
  const steps: Step[] = [];
  try {
    const plan = lock.follows === planned.generation ? planned : await replan(context, planned, options);
    options.superseded?.throwIfAborted();
    const outcome = plan.isRejected
      ? outcomeOf(context, plan, options)
      : await execute(context, lock, plan, options, steps);
    steps.push((record) => withOutcome(record, outcome, now()));
    return outcome;
  } finally {
    await lock.release((record) => steps.reduce((current, step) => step(current), record));
  }
}

function needsLock({ isRejected, isRerun, isRoutine, problems, writes, prune, goal }: Plan): boolean {
  if (isRejected) return false;
  const hasWork = writes.length + prune.deletions.length + prune.orphans.length > 0;
  const isStillHeldBack = isRerun && problems.some(isError) && !goal.request;
  return hasWork || !(isRoutine || isStillHeldBack);
}

async function replan(context: AppContext, stale: Plan, { onReplan }: SyncOptions): Promise<Plan> {
  context.members.invalidate();
  const plan = await prepare(context, stale.goal);
  await onReplan?.(plan);
  return plan;
}

async function execute(
  context: AppContext,
  lock: Lock,
  plan: Plan,
  options: SyncOptions,
  steps: Step[],
): Promise<Outcome> {
  const { goal } = plan;
  const client = context.client.withWarnings((text) => {
    if (!plan.problems.some(({ message }) => message.endsWith(text))) noteServerWarning(context.warnings, text);
  });
  const execution = newExecution({ ...context, client }, lock, goal.revision, options.superseded);
  const before = context.records.current;
  const wasLive = plan.isRerun || before.revision === goal.revision;
  if (!plan.isRerun) context.fights.clear();
  noteFailedRepairs(context, plan);
  const { revisionSince } = await lock.update((record) => withIntent(record, context, plan));
  const { changes, serverWarnings } = execution;
  const progress = { changes, serverWarnings, liveAt: wasLive ? undefined : revisionSince };
  let isPruning = false;
  try {
    const prune = await repairMeanwhile(execution, plan, async (within) => {
      await applyPlan(within, plan);
      if (!plan.isRoutine) {
        const content = await verify(within, plan);
        steps.push((record) => withSettled(record, plan, content));
      }
      isPruning = true;
      return pruneNow(within, plan);
    });
    steps.push((record) => withoutIdleScopes(record, context, plan));
    return { ...outcomeOf(context, { ...plan, prune }, options), ...progress };
  } catch (error) {
    const isSuperseded = options.superseded?.aborted && error === options.superseded.reason;
    if (!isSuperseded) context.members.invalidate();
    if (error instanceof VerificationError) steps.push((record) => withFailedVerification(record, goal, error.message));
    const result = isSuperseded || context.signal.aborted ? "superseded" : "failed";
    const partial = result === "failed" ? partialSync(before, plan, changes, isPruning) : undefined;
    const cause = messageOf(error);
    const message = [cause, ...describePartialSync(partial ?? {})].join("\n");
    return { ...outcomeOf(context, plan, options), ...progress, ...partial, result, message, cause, held: undefined };
  }
}

/** Takes in the repairs that the gate refused, and forgets the failures of objects that need no repair any more. */
function noteFailedRepairs({ fights, members }: AppContext, plan: Plan): void {
  if (plan.isRejected) return;
  const repairs = [...plan.writes.filter(({ isRepair }) => isRepair), ...plan.failedRepairs];
  const differing = new Set([...plan.drifted, ...repairs.map(({ desired }) => desired)].map(({ key }) => key));
  for (const key of fights.failures.keys()) if (!differing.has(key)) fights.forgetFailure(key);
  for (const failure of plan.failedRepairs) {
    fights.noteFailure(failure, !members.objects.get(failure.desired.key)?.metadata.deletionTimestamp);
  }
}

async function pruneNow(execution: Execution, plan: Plan): Promise<Prune> {
  if (plan.prune.deletions.length + plan.prune.orphans.length === 0) return plan.prune;
  const prune = narrowPrune(await decidePrune(execution, plan), plan.prune);
  execution.waits.throwIfAborted();
  await carryOutPrune(execution, prune);
  return prune;
}

function outcomeOf({ records, fights }: AppContext, plan: Plan, { startedAt }: SyncOptions): Outcome {
  const { loaded: _, ...goal } = plan.goal;
  const { problems, content, isRerun, isRoutine, isRejected, heldBack } = plan;
  const common = { goal, startedAt, problems, content, isRerun, isRoutine, changes: [] };
  if (isRejected) return { ...common, result: "rejected", message: summarizeErrors(problems) };
  const unconfirmed = plan.placed.runs
    .filter((item) => isUnconfirmed(records.current, item))
    .map(({ object }): Held => ({ object, reason: "unconfirmed-run", message: UNCONFIRMED }));
  const failedRepairs = [...fights.failures.values()].map(({ desired, message }) => ({ desired, message }));
  const drifted = plan.drifted.filter(({ key }) => !fights.failures.has(key));
  const synced = { ...common, drifted, failedRepairs, held: [...plan.prune.held, ...unconfirmed] };
  if (problems.some(isError)) {
    const message = `Objects held back: ${heldBack.size}. ${summarizeErrors(problems)}`;
    return { ...synced, result: "rejected", message };
  }
  // The service goes on trying, and reports these as drift. After a deploy nobody does, so it must not look done.
  if (goal.trigger !== "deploy" || failedRepairs.length === 0) return { ...synced, result: "succeeded" };
  const lines = failedRepairs.map(({ desired, message }) => `${describeObject(desired.object)}: ${message}`);
  const message = ["The rest is applied, but these objects cannot be repaired, and differ from the files:", ...lines];
  return { ...synced, result: "failed", message: message.join("\n") };
}
