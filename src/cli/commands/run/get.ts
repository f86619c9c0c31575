import type { Command } from "commander";
import { deletedError } from "../../../runs/deleted/deleted-run.ts";
import { findRun } from "../../../runs/deleted/search.ts";
import { allSteps, findStep } from "../../../runs/steps.ts";
import { printRun } from "../../output/runs.ts";
import type { ClusterOptions } from "../../shared/cluster.ts";
import { openRun, withRunArgument } from "./shared.ts";

export function defineGet(command: Command): void {
  withRunArgument(command)
    .option("--node <id>", "only this step and those inside it")
    .action(async (name: string, options: ClusterOptions & { readonly node?: string }) => {
      const { client, ref } = openRun(name, options);
      const run = await findRun(client, ref);
      if (run.deleted && options.node !== undefined) throw deletedError(ref);
      const steps =
        options.node === undefined || run.offloaded ? run.steps : [findStep(allSteps(run.steps), options.node)];
      printRun({ ...run, steps }, options.output);
    });
}
