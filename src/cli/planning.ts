import { type Command, InvalidArgumentError, Option } from "commander";
import { loadPaths } from "../manifests/load-paths.ts";
import { isError } from "../manifests/problem.ts";
import { digestOf } from "../plan/digest.ts";
import type { AppContext, SyncSettings } from "../sync/context.ts";
import { withAwx } from "../sync/desired.ts";
import { place } from "../sync/placing.ts";
import { type PlanView, viewOfPlan } from "../sync/plan-view.ts";
import { type Plan, prepare } from "../sync/prepare.ts";
import { trackEarly } from "../sync/tracking.ts";
import { announceTarget, openAppContext } from "./app-context.ts";
import { type CheckOptions, checkSettings, withCheckOptions } from "./check-options.ts";
import { type AppOptions, withAppOptions } from "./cluster.ts";
import { colors, print } from "./output.ts";
import { formatPlan } from "./plan-text.ts";
import { formatProblems } from "./problems.ts";
import { awxOptionsOf, collect, loadOptionsOf, type SourceFlags, withSourceOptions } from "./source-options.ts";

// What `plan` and `deploy` share.

export interface PlanOptions
  extends AppOptions,
    SourceFlags,
    CheckOptions,
    Pick<SyncSettings, "prune" | "dryRun" | "onInvalid"> {
  readonly file: readonly string[];
  readonly output: string;
  readonly revision?: string;
  readonly allowEmpty?: boolean;
  readonly confirmPrune?: boolean;
  readonly confirmRuns?: boolean;
}

export function withPlanOptions(command: Command): Command {
  withAppOptions(command)
    .requiredOption("-f, --file <path>", "a file or folder, or - for standard input (repeats)", collect)
    .option(
      "--revision <id>",
      "the revision to record, such as a commit (default: a digest of the files)",
      parseRevision,
    )
    .option("--no-dry-run", "skip the API server's dry run")
    .option("--no-prune", "keep members that the files no longer hold")
    .option("--allow-empty", "accept files that hold no object")
    .option("--confirm-prune", "also delete what needs consent: storage, others' objects, most of the app")
    .option("--confirm-runs", "submit once-runs again that failed, or may have run already")
    .addOption(
      new Option("--on-invalid <action>", "what an error stops").choices(["reject", "hold-back"]).default("reject"),
    );
  return withCheckOptions(withSourceOptions(command));
}

export async function planFiles(
  options: PlanOptions,
  more: Partial<SyncSettings>,
): Promise<{ readonly context: AppContext; readonly plan: Plan }> {
  const { prune, dryRun, onInvalid, allowEmpty = false, confirmPrune, confirmRuns } = options;
  const context = openAppContext(options, { prune, dryRun, onInvalid, allowEmpty, ...checkSettings(options), ...more });
  const { app, signal } = context;
  announceTarget(context);
  const release = { releaseName: app.name, namespace: app.namespace };
  const [files] = await Promise.all([
    loadPaths(options.file, { ...loadOptionsOf(options, release), signal }),
    trackEarly(context),
  ]);
  const loaded = await withAwx(files, awxOptionsOf(options));
  if (loaded.manifests.length === 0 && !allowEmpty && !loaded.problems.some(isError)) {
    printProblems(loaded);
    throw new Error("The files hold no object. If the app is meant to be empty, pass --allow-empty.");
  }
  const digests = (await place(context, loaded)).manifests.map(({ digest }) => digest);
  const revision = options.revision ?? `files-${digestOf(digests.sort()).slice(0, 10)}`;
  const plan = await prepare(context, { revision, loaded, trigger: "deploy", confirmPrune, request: { confirmRuns } });
  return { context, plan };
}

export async function viewOf(context: AppContext, plan: Plan): Promise<PlanView> {
  return viewOfPlan(context, plan, context.settings.predict ? await import("../plan/diff.ts") : undefined);
}

export function printProblems({ problems }: Pick<PlanView, "problems">): void {
  if (problems.length > 0) process.stderr.write(`${formatProblems(problems, colors.isColorSupported)}\n`);
}

export function printPlan(plan: Plan, view: PlanView): void {
  printProblems(view);
  print(plan.isRejected ? "The files are refused, and nothing is changed." : formatPlan(view));
}

function parseRevision(text: string): string {
  if (!/^[\w.+/-]{1,100}$/.test(text)) throw new InvalidArgumentError("Use up to 100 letters, digits and . _ + / -.");
  return text;
}
