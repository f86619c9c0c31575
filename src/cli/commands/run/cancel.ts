import type { Command } from "commander";
import { cancel } from "../../../runs/actions/cancel.ts";
import { explainDeleted } from "../../../runs/deleted/search.ts";
import { detailOf } from "../../../runs/read.ts";
import { printRun } from "../../output/runs.ts";
import { print } from "../../output/terminal.ts";
import { actingUser } from "../../shared/cluster.ts";
import { openRun, showProgress, type WaitOptions, withRunArgument } from "./shared.ts";

export function defineCancel(command: Command): void {
  withRunArgument(command)
    .option("--terminate", "skip the exit handlers too")
    .option("--wait", "return when the run has ended")
    .action(async (name: string, options: WaitOptions & { readonly terminate?: boolean }) => {
      const session = openRun(name, options);
      const { client, ref } = session;
      const { terminate, wait, output } = options;
      const user = await actingUser(client);
      const asked = await cancel(client, ref, { user, terminate }).catch(explainDeleted(client, ref));
      if (!wait && output === "text") print(`Run ${name} is being canceled.`);
      else printRun(await detailOf(client, wait ? await showProgress(session, asked) : asked), output);
    });
}
