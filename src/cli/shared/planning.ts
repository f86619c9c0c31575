import { type Command, InvalidArgumentError, Option } from "commander";
import { digestOf } from "../../lib/digest.ts";
import { CodedError } from "../../lib/errors.ts";
import { isError } from "../../model/problem.ts";
import type { PlanView } from "../../operations/plan-view.ts";
import type { AppContext, SyncSettings } from "../../reconcile/context/context.ts";
import type { Plan, SyncTarget } from "../../reconcile/context/sync-plan.ts";
import { trackEarly } from "../../reconcile/observe.ts";
import { formatPlan } from "../output/plan-text.ts";
import { formatProblems } from "../output/problems.ts";
import { colors, print } from "../output/terminal.ts";
import { announceTarget, openAppContext } from "./app-context.ts";
import { type AppOptions, withAppOptions } from "./cluster.ts";
import {
  type CheckOptions,
  checkSettings,
  collect,
  renderPaths,
  type SourceFlags,
  withCheckOptions,
  withSourceOptions,
} from "./file-options.ts";

// This file holds the options and steps that `plan` and `deploy` share.

export interface PlanOptions
  extends AppOptions,
    SourceFlags,
    CheckOptions,
    Pick<SyncSettings, "prune" | "dryRun" | "onInvalid"> {
  readonly file: readonly string[];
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

export function openPlanContext(options: PlanOptions, more: Partial<SyncSettings>): AppContext {
  const { prune, dryRun, onInvalid, allowEmpty = false } = options;
  const context = openAppContext(options, { prune, dryRun, onInvalid, allowEmpty, ...checkSettings(options), ...more });
  announceTarget(context);
  return context;
}

/** Reads and renders the files that `--file` names. Without `--revision`, a digest of the objects is the revision. */
export async function renderFiles(context: AppContext, options: PlanOptions): Promise<SyncTarget> {
  const { allowEmpty, confirmPrune, confirmRuns } = options;
  const { app, signal } = context;
  const release = { releaseName: app.name, namespace: app.namespace };
  const [loaded] = await Promise.all([renderPaths(options.file, options, release, signal), trackEarly(context)]);
  if (loaded.manifests.length === 0 && !allowEmpty && !loaded.problems.some(isError)) {
    printProblems(loaded);
    throw new CodedError(
      "empty-source",
      "The files hold no object. If the app is meant to be empty, pass --allow-empty.",
    );
  }
  const digests = (await context.indexer.indexOf(loaded)).manifests.map(({ digest }) => digest);
  const revision = options.revision ?? `files-${digestOf(digests.sort()).slice(0, 10)}`;
  return { revision, loaded, trigger: "deploy", confirmPrune, request: { confirmRuns } };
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
