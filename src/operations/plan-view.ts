import type { Desired } from "../app-index/desired.ts";
import { startsRuns } from "../argo/kinds.ts";
import { describeObject, type KubeObject, type ObjectRef, refOf } from "../model/object.ts";
import { isError, type Problem } from "../model/problem.ts";
import { findAffected, type Reach } from "../plan/affected.ts";
import type { Write } from "../plan/changes.ts";
import { isSuspendedByOperator, preserveLiveFields } from "../plan/live-fields.ts";
import type { Held, HoldReason, Prune } from "../plan/prune.ts";
import { problemAt } from "../plan/rules.ts";
import type { AppContext } from "../reconcile/context/context.ts";
import type { FailedRepair, Plan } from "../reconcile/context/sync-plan.ts";
import { dueRuns } from "../reconcile/execute/due-runs.ts";
import { plainProblem } from "../reconcile/record/outcome.ts";
import { isMemberOf, isPartial } from "../state/ownership.ts";

export interface ChangeView extends ObjectRef {
  readonly op: "create" | "update" | "replace" | "delete" | "unchanged";
  readonly note?: string;
  /** Git defines only part of the object, so it is not deleted when it leaves git. */
  readonly partial?: true;
  /** The API server can dry-run the change only after other changes of the plan are made. */
  readonly untried?: true;
  /** The fields that an adoption or a repair removes, or that are removed although another manager set them. */
  readonly removes?: readonly string[];
  /** The lines of a unified diff, if one was requested. */
  readonly diff?: readonly string[];
}

export interface HeldView extends ObjectRef {
  readonly reason: HoldReason;
  readonly message: string;
}

/** A plan as plain data, for printing and for the API. */
export interface PlanView {
  readonly changes: readonly ChangeView[];
  readonly held: readonly HeldView[];
  /** The Workflows that the sync may submit. */
  readonly runs: readonly (ObjectRef & { readonly when: string })[];
  readonly reach: readonly Reach[];
  readonly problems: readonly Problem[];
}

type Differ = typeof import("../plan/diff.ts");

/** Each change has a diff if the `predict` setting is on. */
export async function viewOfPlan(context: AppContext, plan: Plan): Promise<PlanView> {
  const differ = context.settings.predict ? await import("../plan/diff.ts") : undefined;
  const problems = [...plan.problems, ...plan.failedRepairs.map(repairProblem)].map(plainProblem);
  if (plan.isRejected) return { changes: [], held: [], runs: [], reach: [], problems };
  const written = new Set(plan.writes.map(({ desired }) => desired.key));
  const unchanged = [...plan.index.desired.values()].filter(({ key }) => !written.has(key));
  const pruned = viewOfPrune(plan.prune, differ);
  const changes = [
    ...plan.writes.map((write) => ({
      op: write.op,
      ...refOf(write.desired.object),
      note: noteOn(context, write),
      partial: (write.request && isPartial(write.request.body)) || undefined,
      untried: write.isDryRunDeferred,
      removes: write.removes?.length ? write.removes : undefined,
      diff: differ?.diffOfWrite(write),
    })),
    ...pruned.changes,
    ...unchanged.map(({ key, object, strategy }) => ({
      op: "unchanged" as const,
      ...refOf(object),
      note: plan.heldBack.has(key) ? "held back" : strategy.isSkippedHook && "is a hook that is never applied",
    })),
  ];
  return { changes, held: pruned.held, runs: runsOf(context, plan), reach: reach(context, plan), problems };
}

export function viewOfPrune({ deletions, orphans, held }: Prune, differ?: Differ): Pick<PlanView, "changes" | "held"> {
  return {
    changes: [
      ...deletions.map((object) => ({
        op: "delete" as const,
        ...refOf(object),
        diff: differ?.diffLines(object, undefined),
      })),
      ...orphans.map((object) => ({
        op: "update" as const,
        ...refOf(object),
        note: "leaves the app, and stays in the cluster",
        partial: isPartial(object) || undefined,
      })),
    ],
    held: held.map(viewOfHeld),
  };
}

export function viewOfHeld({ object, reason, message }: Held): HeldView {
  return { ...refOf(object), reason, message };
}

export function hasChanges({ changes, runs }: PlanView): boolean {
  return runs.length > 0 || changes.some(({ op }) => op !== "unchanged");
}

export function hasErrors({ problems }: PlanView): boolean {
  return problems.some(isError);
}

function noteOn({ app }: AppContext, { live, isRepair, op, marksOnly }: Write): string | undefined {
  if (marksOnly) return "keeps its content";
  if (isRepair) return "has drifted";
  if (!live || op === "create") return undefined;
  if (!isMemberOf(app, live)) return "is adopted";
  return isSuspendedByOperator(live) ? "stays suspended" : undefined;
}

function repairProblem({ desired, message }: FailedRepair): Problem {
  const text = `${describeObject(desired.object)} has drifted, and cannot be repaired: ${message}`;
  return problemAt(desired, "repair-failed", text);
}

function runsOf({ records }: AppContext, plan: Plan): PlanView["runs"] {
  return dueRuns(records.current, plan, plan.target.request?.confirmRuns).map(({ object, strategy }) => ({
    ...refOf(object),
    name: object.metadata.name || (object.metadata.generateName ?? ""),
    when: strategy.run ?? "",
  }));
}

function reach({ members, client }: AppContext, plan: Plan): readonly Reach[] {
  const afterSync = (desired: Desired): KubeObject => {
    const live = members.objects.get(desired.key);
    return live ? preserveLiveFields(desired.object, live, false) : desired.object;
  };
  const changed = [
    ...plan.writes.map(({ desired }) => afterSync(desired)),
    ...plan.prune.deletions.filter(({ kind }) => kind !== "CronWorkflow"),
  ];
  const all = [
    ...[...plan.index.desired.values()].filter(({ object }) => startsRuns(object)).map(afterSync),
    ...plan.externalObjects,
  ];
  return findAffected(changed, all, new Date(client.now()));
}
