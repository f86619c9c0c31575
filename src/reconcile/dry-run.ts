import { sortProblems, withRuleLevels } from "../check/problems.ts";
import { isError } from "../model/problem.ts";
import type { Write } from "../plan/changes.ts";
import { findBroken } from "./check.ts";
import type { AppContext } from "./context/context.ts";
import type { Checked } from "./context/sync-plan.ts";
import { checkTogether } from "./dry-run/joint-checks.ts";
import { dryRunWrites } from "./dry-run/writes.ts";
import { dueRuns } from "./execute/due-runs.ts";

/**
 * Sends each write and each due run to the API server as a dry run, and keeps the request for the real write. It does
 * so even if the rules found errors in other objects, so that one attempt shows every problem.
 */
export async function dryRun(context: AppContext, checked: Checked): Promise<Checked> {
  // The commit has passed its dry run before, and the diff has already asked the API server about each repair.
  if (checked.isDriftCheck) return checked;
  const { target, heldBack } = checked;
  const writes = checked.writes
    .filter(({ desired }) => !heldBack.has(desired.key))
    .map((write): Write => ({ ...write, isConfirmed: target.confirmPrune }));
  const runs = dueRuns(context.records.current, checked, target.request?.confirmRuns);
  const submissions = runs.map((desired): Write => ({ op: "create", desired }));
  const results = await dryRunWrites(context, [...writes, ...submissions], target.revision);

  // Writes that pass one by one can still fail together, as when they exceed a quota.
  const passed = results.filter(({ problems, repairFailure }) => !repairFailure && !problems.some(isError));
  const together = await checkTogether(
    context.client,
    passed.flatMap(({ write }) => (write.isRepair ? [] : [write])),
  );
  const refusals = withRuleLevels([...results.flatMap(({ problems }) => problems), ...together], context.settings);
  const failedRepairs = results.flatMap(({ write: { desired }, repairFailure: message }) =>
    message ? [{ desired, message }] : [],
  );
  return {
    ...checked,
    writes: results.slice(0, writes.length).flatMap(({ write, repairFailure }) => (repairFailure ? [] : [write])),
    problems: [...checked.problems, ...sortProblems(refusals)],
    heldBack: new Set([...heldBack, ...findBroken(context, checked, refusals)]),
    failedRepairs: [...failedRepairs, ...checked.failedRepairs],
  };
}
