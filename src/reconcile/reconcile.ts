import { applyAndWait } from "./apply.ts";
import { acceptOrReject, check } from "./check.ts";
import type { AppContext } from "./context/context.ts";
import type { Execution } from "./context/execution.ts";
import type { Plan, SyncTarget } from "./context/sync-plan.ts";
import { diff } from "./diff.ts";
import { dryRun } from "./dry-run.ts";
import { lockApp, needsLock, newSyncExecution } from "./lock.ts";
import { observe } from "./observe.ts";
import { planPruning, prune } from "./prune.ts";
import type { Outcome } from "./record/outcome.ts";
import { Recorder } from "./record.ts";
import { repairDuringSync } from "./repair-during-sync.ts";
import { verify } from "./verify.ts";

// The whole flow of a sync. `millrace serve` and `millrace deploy` both call `reconcile`, and nothing else applies files.
//
//   source, render, index, observe, diff, check, dry run | lock, apply, wait, verify, prune, record
//                    these write nothing                 |        these hold the app's lock
//
// Every stage can be repeated. So there is no recovery code: after a crash, the next sync goes on from what it finds.

/** What the caller of `reconcile` supplies. */
export interface SyncRequest {
  readonly startedAt: Date;
  /** Reads a commit (app-source.ts) or local files (cli/shared/planning.ts), and renders them to objects. */
  readonly render: () => Promise<SyncTarget>;
  /** Sees the plan before anything is written. It returns the plan to execute, or throws to stop the sync. */
  readonly approve: (plan: Plan) => Promise<Plan>;
  /** Sees the new plan if another writer changed the app before this sync got the lock. It throws to stop the sync. */
  readonly onReplan?: (plan: Plan) => Promise<void>;
  /** Fires when a newer sync should take over. It ends waits and prevents pruning, but interrupts no write. */
  readonly superseded?: AbortSignal;
}

/**
 * Makes the cluster match one revision of an app, and stores the outcome in the app's record. A rejected revision and
 * a failed write are outcomes. It throws only if it could not get as far as the first write.
 */
export async function reconcile(context: AppContext, request: SyncRequest): Promise<Outcome> {
  const recorder = new Recorder(context, request);

  // Source and render: turn the files into Kubernetes objects.
  const target = await request.render();

  // Plan: work out every change, and check it, without writing anything.
  let plan = await request.approve(await planSync(context, target));
  if (!needsLock(context, plan)) return recorder.recordWithoutChanges(plan);

  // Lock: only one writer changes an app at a time, whether it is the service or a command.
  const lock = await lockApp(context, request.superseded);
  try {
    if (lock.previousGeneration !== plan.generation) {
      // Another writer has held the lock since the plan was made, so the plan may be wrong now.
      context.members.invalidate();
      plan = await planSync(context, target);
      await request.onReplan?.(plan);
    }
    request.superseded?.throwIfAborted();
    if (plan.isRejected) return recorder.rejected(plan);

    // Execute: make the changes.
    return await execute(newSyncExecution(context, lock, plan, request.superseded), plan, recorder);
  } finally {
    // Record: one write stores the outcome and releases the lock.
    await lock.release((record) => recorder.applyTo(record));
  }
}

/** Works out what a sync would do, and writes nothing. `millrace plan`, the API and a rollback's preview stop here. */
export async function planSync(context: AppContext, target: SyncTarget): Promise<Plan> {
  // Index: give each object its namespace and key.
  const index = await context.indexer.indexOf(target.loaded);

  // Observe: read the app's record and its live objects.
  const observed = await observe(context, target, index);

  // Diff: find the objects to create, update or repair, and those that have left the files.
  const changes = await diff(context, observed);

  // Check: run millrace's own rules on the whole commit.
  const checked = await check(context, changes);

  // Dry run: send the API server the very requests that the sync would send.
  const tried = await dryRun(context, checked);

  // An error rejects the whole commit, unless the app is set to hold back only the broken objects.
  const plan = await acceptOrReject(context, changes, tried);

  // Of the objects that have left the files, decide which are deleted and which are held.
  return planPruning(context, plan);
}

async function execute(execution: Execution, plan: Plan, recorder: Recorder): Promise<Outcome> {
  // The record names the revision and its kinds first, so that no crash can leave an object untracked.
  await recorder.recordStart(execution, plan);
  try {
    // The waits can take minutes, and hand edits are still repaired meanwhile.
    const pruned = await repairDuringSync(execution, plan, async (within) => {
      // Apply and wait: write the objects in dependency order, and wait until each is healthy.
      await applyAndWait(within, plan);

      // Verify: run the commit's `verify` Workflows. If one fails, the service rolls the commit back.
      const verifiedContent = await verify(within, plan);
      recorder.verified(plan, verifiedContent);

      // Prune: deletions come last, so that a commit that fails has deleted nothing.
      return prune(within, plan);
    });
    return recorder.completed(execution, plan, pruned);
  } catch (error) {
    return recorder.failed(execution, plan, error);
  }
}
