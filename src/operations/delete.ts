import { leavingMembers, type Prune, planPrune } from "../plan/prune.ts";
import type { AppContext, Change } from "../reconcile/context/context.ts";
import { mergeScopes } from "../reconcile/context/members.ts";
import { deleteAndOrphan } from "../reconcile/execute/delete.ts";
import { readPruneFacts } from "../reconcile/guards/prune-facts.ts";
import { lockApp, newExecution } from "../reconcile/lock.ts";
import { trackMembers } from "../reconcile/observe.ts";
import { limitToPlan } from "../reconcile/prune.ts";
import { HistoryStore } from "../runs/history/store.ts";
import { missingApp } from "./app-actions.ts";

interface Deletion {
  readonly changes: readonly Change[];
  readonly held: Prune["held"];
  /** This is false if a member may be left, and the record then stays. */
  readonly isComplete: boolean;
}

/** Deleting an app is pruning all of it, under the same guards. */
export async function planDeletion(context: AppContext, confirmed: boolean): Promise<Prune> {
  const { app, members, records } = context;
  await trackMembers(context, []);
  if (!records.exists && members.objects.size === 0) throw missingApp(app);
  const desired = new Map();
  const terms = { desired, confirmed, isAppDeletion: true };
  const facts = await readPruneFacts(context, leavingMembers(app, desired, members.objects), terms);
  return planPrune({ ...terms, app, members: members.objects, facts });
}

export async function deleteApp(context: AppContext, planned: Prune, confirmed: boolean): Promise<Deletion> {
  const { members, records } = context;
  const lock = await lockApp(context);
  try {
    members.invalidate();
    const { scopes } = await trackMembers(context, []);
    await lock.update((record) => ({ ...record, scopes: [...mergeScopes(record.scopes, scopes)], settled: false }));
    const execution = newExecution(context, lock, "");
    const prune = limitToPlan(await planDeletion(execution, confirmed), planned);
    await deleteAndOrphan(execution, prune);
    members.invalidate();
    const unlisted = await Promise.allSettled(scopes.map((scope) => members.track(scope)));
    const isComplete = members.objects.size === 0 && unlisted.every(({ status }) => status === "fulfilled");
    if (isComplete) await new HistoryStore(context.client, context.app).remove().then(() => records.remove());
    return { changes: execution.changes, held: prune.held, isComplete };
  } finally {
    await lock.release();
  }
}
