import type { Command } from "commander";
import { CodedError } from "../../lib/errors.ts";
import { deleteApp, planDeletion } from "../../operations/delete.ts";
import { viewOfHeld, viewOfPrune } from "../../operations/plan-view.ts";
import { describeApp } from "../../state/ownership.ts";
import { formatPlan } from "../output/plan-text.ts";
import { outputOption, print, printJson, printProgress } from "../output/terminal.ts";
import { announceTarget, openAppContext } from "../shared/app-context.ts";
import { type AppOptions, timeoutOption, withAppOptions } from "../shared/cluster.ts";
import { confirm } from "../shared/confirm.ts";

interface Options extends AppOptions {
  readonly yes?: boolean;
  readonly confirmPrune?: boolean;
  readonly timeout: number;
}

export function define(command: Command): void {
  withAppOptions(command)
    .option("-y, --yes", "do not ask")
    .option(
      "--confirm-prune",
      "also delete what needs consent: storage, what asks for confirmation, and others' objects in its Namespaces and CRDs",
    )
    .addOption(timeoutOption("how long to wait for each object to go"))
    .addOption(outputOption())
    .action(remove);
}

async function remove(options: Options): Promise<void> {
  const { timeout, confirmPrune = false } = options;
  const context = openAppContext(options, { timeout });
  announceTarget(context);
  const planned = await planDeletion(context, confirmPrune);
  (options.output === "json" ? printProgress : print)(formatPlan(viewOfPrune(planned)));
  if (context.records.current.source) {
    printProgress(
      "\nThis app is synced from git. A service that still has it in its configuration will create it again.",
    );
  }
  if (!options.yes) await confirm(context.signal);

  const { changes, held, isComplete } = await deleteApp(context, planned, confirmPrune);
  const done = changes.map((change) => ({ ...change, op: change.op === "orphan" ? "update" : change.op }));
  if (options.output === "json") printJson({ changes: done, held: held.map(viewOfHeld), deleted: isComplete });
  else if (isComplete) print(`Deleted app ${describeApp(context.app)}.`);
  if (!isComplete)
    throw new CodedError(
      "delete-incomplete",
      "Some objects are held or could not be looked for, so the app stays to keep track of them.",
    );
}
