import type { Command } from "commander";
import { CodedError } from "../../lib/errors.ts";
import { refKey } from "../../model/object.ts";
import { hasChanges, type PlanView, viewOfHeld, viewOfPlan } from "../../operations/plan-view.ts";
import type { AppContext } from "../../reconcile/context/context.ts";
import type { Plan, SyncTarget } from "../../reconcile/context/sync-plan.ts";
import { planSync, reconcile } from "../../reconcile/reconcile.ts";
import type { Outcome } from "../../reconcile/record/outcome.ts";
import { formatHeld, formatPlan } from "../output/plan-text.ts";
import { formatDuration, outputOption, print, printJson, printProgress } from "../output/terminal.ts";
import { timeoutOption } from "../shared/cluster.ts";
import { confirm } from "../shared/confirm.ts";
import {
  openPlanContext,
  type PlanOptions,
  printPlan,
  printProblems,
  renderFiles,
  withPlanOptions,
} from "../shared/planning.ts";

interface Options extends PlanOptions {
  readonly yes?: boolean;
  readonly diffChanges?: boolean;
  readonly wait: boolean;
  readonly timeout: number;
}

export function define(command: Command): void {
  withPlanOptions(command)
    .option("-y, --yes", "do not ask")
    .option("-c, --diff-changes", "show each change as a diff")
    .option("--no-wait", "wait only where an ordering rule demands it")
    .addOption(timeoutOption("how long to wait for each object"))
    .addOption(outputOption())
    .action(deploy);
}

async function deploy(options: Options): Promise<void> {
  const startedAt = new Date();
  const { wait, timeout, diffChanges: predict } = options;
  const context = openPlanContext(options, { wait, timeout, predict });
  let view!: PlanView;
  let isRejected = false;

  const onReplan = async (next: Plan): Promise<void> => {
    if (summaryOf(await viewOfPlan(context, next)) === summaryOf(view)) return;
    printProgress("\nAnother writer changed the app meanwhile, so the plan is now this:\n");
    view = await present(context, next, options);
  };
  const approve = async (first: Plan): Promise<Plan> => {
    let plan = first;
    view = await present(context, plan, options);
    // A person may take minutes to answer, and has agreed only to what they saw. So the plan is made again.
    for (let agreed: PlanView | undefined; mustAsk(options, view) && view !== agreed; ) {
      agreed = view;
      context.members.invalidate();
      context.records.invalidate();
      plan = await planSync(context, plan.target);
      await onReplan(plan);
    }
    isRejected = plan.isRejected;
    return plan;
  };

  const render = (): Promise<SyncTarget> => renderFiles(context, options);
  const outcome = await reconcile(context, { startedAt, render, approve, onReplan });
  if (isRejected) return finish(options, view, undefined);
  context.signal.throwIfAborted();
  finish(options, view, outcome);
}

/** Shows the plan, and returns if it may go ahead. */
async function present(context: AppContext, plan: Plan, options: Options): Promise<PlanView> {
  const view = await viewOfPlan(context, plan);
  if (options.output === "text") printPlan(plan, view);
  else printProblems(view);
  if (options.output === "json" && mustAsk(options, view)) printProgress(formatPlan(view));
  const { source, paused } = context.records.current;
  if (source && !paused && !plan.isRejected) {
    printProgress(
      '\nThis app is synced from git, and the service will undo this deploy. "millrace pause" prevents that.',
    );
  }
  if (mustAsk(options, view)) await confirm(context.signal);
  if (hasChanges(view)) printProgress("");
  return view;
}

function mustAsk({ yes }: Options, view: PlanView): boolean {
  return !yes && hasChanges(view);
}

function finish({ output }: Options, view: PlanView, outcome: Outcome | undefined): void {
  const { result = "rejected", message } = outcome ?? {};
  const held = outcome?.held?.map(viewOfHeld) ?? [];
  if (output === "json") {
    // The output lists what was done, which after a failure is less than what was planned.
    const done = new Map(outcome?.changes.map((change) => [refKey(change), change.op]));
    const changes = view.changes.flatMap((change) => {
      const op = done.get(refKey(change));
      if (op === undefined) return change.op === "unchanged" ? [change] : [];
      return [{ ...change, op: op === "orphan" ? change.op : op }];
    });
    printJson({ ...view, changes, held, result, revision: outcome?.target.revision, message });
  } else if (outcome?.held) {
    const shown = new Set(view.held.map(refKey));
    const newlyHeld = held.filter((item) => !shown.has(refKey(item)));
    if (newlyHeld.length > 0) print(formatHeld(newlyHeld));
    if (result === "succeeded")
      print(`Deployed ${outcome.target.revision} in ${formatDuration(Date.now() - +outcome.startedAt)}.`);
  }
  if (outcome && result !== "succeeded")
    throw new CodedError(`sync-${result}`, message ?? "", { cause: outcome.error });
  if (!outcome) process.exitCode = 1;
}

function summaryOf({ changes, problems }: PlanView): string {
  const changed = changes.filter(({ op }) => op !== "unchanged");
  const summaries = changed.map((change) => JSON.stringify([change.op, refKey(change), change.removes, change.diff]));
  return `${problems.length} ${summaries.sort()}`;
}
