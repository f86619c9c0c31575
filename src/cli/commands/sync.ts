import type { Command } from "commander";
import { requestSync } from "../../operations/app-actions.ts";
import type { AppRecord } from "../../state/record.ts";
import { type UpdateOptions, updateApp, withUpdateOptions, withWaitOptions } from "../shared/update-app.ts";

interface Options extends UpdateOptions {
  readonly confirmPrune?: boolean;
  readonly confirmRuns?: boolean;
}

export function define(command: Command): void {
  withWaitOptions(withUpdateOptions(command))
    .option("--confirm-prune", "delete what the live commit holds for consent, as inspect shows it")
    .option("--confirm-runs", "submit once-runs again that failed, or may have run already")
    .action((options: Options) => updateApp(options, (client, app) => requestSync(client, app, options), describe));
}

function describe({ request, held }: AppRecord): string {
  return request?.confirmPrune
    ? `Sync requested, with consent to prune. Objects held: ${held?.count ?? 0}.`
    : "Sync requested.";
}
