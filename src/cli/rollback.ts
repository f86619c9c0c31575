import type { Command } from "commander";
import { rollBack } from "../sync/steer.ts";
import { formatRevision } from "./output.ts";
import { type SteeringOptions, steer, withSteeringOptions, withWaitOptions } from "./steering.ts";

export function define(command: Command): void {
  withWaitOptions(withSteeringOptions(command))
    .argument("[commit]", "a commit from the app's history (default: the one before the live one)")
    .option("--to <commit>", "the same, as a flag")
    .action((commit: string | undefined, options: SteeringOptions & { readonly to?: string }) =>
      steer(
        options,
        (client, app) => rollBack(client, app, commit ?? options.to),
        ({ pin }) => `Pinned to ${formatRevision(pin?.revision)}, until a new commit arrives or "millrace resume".`,
      ),
    );
}
