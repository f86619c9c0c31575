import type { Command } from "commander";
import { relaunch } from "../../../runs/actions/relaunch.ts";
import { explainDeleted } from "../../../runs/deleted/search.ts";
import { actingUser } from "../../shared/cluster.ts";
import { openRun, reportLaunch, type WaitOptions, withRunArgument } from "./shared.ts";

export function defineRelaunch(command: Command): void {
  withRunArgument(command)
    .option("--from-failed", "keep what succeeded, and run only what failed or never ran")
    .option("--wait", "show progress, and exit 0 only if the new run succeeds")
    .action(async (name: string, options: WaitOptions & { readonly fromFailed?: boolean }) => {
      const session = openRun(name, options);
      const { client, ref, signal } = session;
      const request = { user: await actingUser(client), fromFailed: options.fromFailed };
      const started = await relaunch(client, ref, request, signal).catch(explainDeleted(client, ref));
      await reportLaunch(session, started, options);
    });
}
