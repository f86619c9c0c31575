import { strategyOf } from "../app-index/strategy.ts";
import { keyOf, type ObjectKey } from "../model/object.ts";
import { isError } from "../model/problem.ts";
import { type Prune, planPrune } from "../plan/prune.ts";
import { type AppContext, logSkip, withoutWarnings } from "./context/context.ts";
import type { Execution } from "./context/execution.ts";
import { NO_PRUNE, type Plan } from "./context/sync-plan.ts";
import { findLeaving } from "./diff.ts";
import { deleteAndOrphan } from "./execute/delete.ts";
import { isUnconfirmed } from "./execute/once-runs.ts";
import { NO_FACTS, readPruneFacts } from "./guards/prune-facts.ts";

// Pruning is decided twice: once for the plan, and again just before the deletions. plan/prune.ts holds the rules.

/** Adds to the plan which of the members that left the files are deleted, orphaned or held. It writes nothing. */
export async function planPruning(context: AppContext, plan: Plan): Promise<Plan> {
  if (plan.isRejected || plan.leaving.length === 0) return plan;
  const decided = await decide(context, plan);
  for (const { object, message } of decided.held) logSkip(context, "prune", message, object);
  return rejectIfEmpty(context, { ...plan, prune: decided });
}

/** Deletes what the plan showed, except for objects that have come into use since. Returns what it did. */
export async function prune(execution: Execution, plan: Plan): Promise<Prune> {
  if (plan.prune.deletions.length + plan.prune.orphans.length === 0) return plan.prune;
  const allowed = limitToPlan(await decide(execution, plan), plan.prune);
  execution.waits.throwIfAborted();
  await deleteAndOrphan(execution, allowed);
  return allowed;
}

/** Keeps only the deletions that both the plan and the current state of the cluster allow. */
export function limitToPlan(current: Prune, planned: Prune): Prune {
  const shown = new Set(planned.deletions.map(keyOf));
  const heldInPlan = new Map(planned.held.map((item) => [keyOf(item.object), item]));
  const unplanned = current.deletions.filter((object) => !shown.has(keyOf(object)));
  return {
    orphans: current.orphans,
    deletions: current.deletions.filter((object) => shown.has(keyOf(object))),
    held: [...current.held, ...unplanned.flatMap((object) => heldInPlan.get(keyOf(object)) ?? [])],
  };
}

async function decide(context: AppContext, plan: Plan): Promise<Prune> {
  const { app, members, records, neighbours } = context;
  const leaving = findLeaving(context, plan.index);
  const disabled = whyDisabled(context, plan) ?? (await plan.target.pruneVeto?.(leaving));
  const { desired, runs } = plan.index;
  const sizeBefore = records.current.sizeBeforePrune;
  const terms = { desired, runs, confirmed: plan.target.confirmPrune === true, sizeBefore };
  const facts = disabled ? NO_FACTS : await readPruneFacts(withoutWarnings(context), leaving, terms);
  const planWith = (claimed: ReadonlyMap<ObjectKey, string>): Prune =>
    planPrune({ ...terms, app, members: members.objects, facts: { ...facts, claimed }, disabled });
  const movable = leaving.filter((object) => strategyOf(object).prune !== "never");
  if (disabled || !neighbours || movable.length === 0) return planWith(new Map());
  // An object may have moved to another app. Their repositories are asked only if something would be deleted.
  const byKnownCommits = planWith(await neighbours.knownClaims(movable));
  return byKnownCommits.deletions.length > 0 ? planWith(await neighbours.claims(movable)) : byKnownCommits;
}

function whyDisabled({ settings, records }: AppContext, { problems, index, target }: Plan): string | undefined {
  if (!settings.prune) return "pruning is turned off";
  if (problems.some(isError)) return "nothing is pruned while objects are held back";
  const awaitsRun = !target.request?.confirmRuns && index.runs.some((run) => isUnconfirmed(records.current, run));
  return awaitsRun ? "nothing is pruned while a run waits for confirmation" : undefined;
}

/** Files that hold no object are more often a wrong path than a wish to delete the whole app. */
function rejectIfEmpty({ settings }: AppContext, plan: Plan): Plan {
  const { deletions, held } = plan.prune;
  const wouldDelete = deletions.length > 0 || held.some(({ reason }) => /too-many|needs-consent|in-use/.test(reason));
  if (!plan.index.desired.values().next().done || settings.allowEmpty || !wouldDelete) return plan;
  const message =
    "The files hold no object, so the whole app would be deleted. If that is meant, set allowEmpty or pass --allow-empty.";
  const location = { file: plan.target.source?.path || ".", line: 1, column: 1 };
  const problems = [...plan.problems, { ...location, severity: "error", rule: "empty-source", message } as const];
  return { ...plan, problems, isRejected: true, prune: NO_PRUNE };
}
