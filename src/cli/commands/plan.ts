import type { Command } from "commander";
import { hasChanges, hasErrors, viewOfPlan } from "../../operations/plan-view.ts";
import { planSync } from "../../reconcile/reconcile.ts";
import { formatMarkdown } from "../output/plan-markdown.ts";
import { outputOption, print, printJson } from "../output/terminal.ts";
import { openPlanContext, type PlanOptions, printPlan, renderFiles, withPlanOptions } from "../shared/planning.ts";

interface Options extends PlanOptions {
  readonly diffChanges: boolean;
  readonly diffExitStatus?: boolean;
}

export function define(command: Command): void {
  withPlanOptions(command)
    .option("-c, --diff-changes", "show each change as a diff", true)
    .option("--no-diff-changes", "show the table alone")
    .option("--diff-exit-status", "exit with 2 for no changes and 3 for changes")
    .addOption(outputOption(["text", "json", "markdown"]))
    .action(async (options: Options) => {
      const context = openPlanContext(options, { predict: options.diffChanges });
      const plan = await planSync(context, await renderFiles(context, options));
      const view = await viewOfPlan(context, plan);
      if (options.output === "json") printJson(view);
      else if (options.output === "markdown") print(formatMarkdown(context.app, view));
      else printPlan(plan, view);
      if (hasErrors(view)) process.exitCode = 1;
      else if (options.diffExitStatus) process.exitCode = hasChanges(view) ? 3 : 2;
    });
}
