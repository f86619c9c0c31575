import { childController } from "../lib/async.ts";
import { isError } from "../model/problem.ts";
import { acquireLock, type Lock } from "../state/lock.ts";
import { noteServerWarning } from "../state/warnings.ts";
import { type AppContext, logSkip } from "./context/context.ts";
import type { Execution } from "./context/execution.ts";
import type { Plan } from "./context/sync-plan.ts";

/** Returns false if the plan changes nothing in the cluster and has nothing to wait for, which is usual after a poll. */
export function needsLock(context: AppContext, plan: Plan): boolean {
  const { isRejected, isAlreadyLive, isAlreadySynced, problems, writes, prune, target } = plan;
  const hasWork = writes.length + prune.deletions.length + prune.orphans.length > 0;
  const isStillHeldBack = isAlreadyLive && problems.some(isError) && !target.request;
  if (isRejected) logSkip(context, "apply", `${target.revision} is rejected`);
  else if (!hasWork && isAlreadySynced) logSkip(context, "apply", `${target.revision} has synced, and no write is due`);
  else if (!hasWork && isStillHeldBack) logSkip(context, "apply", "only objects that are held back are left");
  else return true;
  return false;
}

/** Waits for the app's lock. `giveUp` ends the wait, but does not affect a lock that has been taken. */
export function lockApp({ records, client, holder, report, signal }: AppContext, giveUp?: AbortSignal): Promise<Lock> {
  const onWait = (other: string): void =>
    report({ type: "waiting", subject: "the app's lock", message: `held by ${other}` });
  return acquireLock(records, { holder, now: () => client.now(), onWait, signal, giveUp });
}

export function newExecution(context: AppContext, lock: Lock, revision: string, superseded?: AbortSignal): Execution {
  const { signal: waits } = childController(lock.signal, superseded);
  const client = context.client.until(lock.signal);
  return { ...context, client, lock, revision, waits, changes: [], serverWarnings: [] };
}

/** The execution does not report again those of the API server's warnings that the plan has shown. */
export function newSyncExecution(context: AppContext, lock: Lock, plan: Plan, superseded?: AbortSignal): Execution {
  const client = context.client.withWarnings((text) => {
    if (!plan.problems.some(({ message }) => message.endsWith(text))) noteServerWarning(context.warnings, text);
  });
  return newExecution({ ...context, client }, lock, plan.target.revision, superseded);
}
