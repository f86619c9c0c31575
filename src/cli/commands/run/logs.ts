import type { Command } from "commander";
import { explainDeleted } from "../../../runs/deleted/search.ts";
import type { LogLine } from "../../../runs/logs/pod-logs.ts";
import { runLogs } from "../../../runs/logs/run-logs.ts";
import { type LogOptions, logPrinter, withLogOptions } from "../../output/logs.ts";
import { type ClusterOptions, withClusterOptions } from "../../shared/cluster.ts";
import { openRun } from "./shared.ts";

export function defineLogs(command: Command): void {
  withLogOptions(withClusterOptions(command))
    .argument("<run>", "the run's name")
    .option("--node <id>", "only this step and those inside it")
    .action(async (name: string, options: ClusterOptions & LogOptions & { readonly node?: string }) => {
      const { client, ref, signal } = openRun(name, options);
      await runLogs(client, ref, options, logPrinter(options, labelOf), signal).catch(explainDeleted(client, ref));
    });
}

function labelOf({ step, pod, container }: LogLine): string {
  return `${step ?? pod}${container === "main" ? "" : `/${container}`}`;
}
