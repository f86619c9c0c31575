import type { Command } from "commander";
import { readRecord } from "../../operations/app-actions.ts";
import type { SyncEntry } from "../../state/record.ts";
import { colorStatus, firstLine } from "../output/status.ts";
import { formatAge, formatRevision, formatTable, outputOption, print, printJson } from "../output/terminal.ts";
import { type AppOptions, openApp, withAppOptions } from "../shared/cluster.ts";

export function define(command: Command): void {
  withAppOptions(command)
    .addOption(outputOption())
    .action(async (options: AppOptions) => {
      const { app, client } = openApp(options);
      const { history } = await readRecord(client, app);
      if (options.output === "json") return printJson({ history });
      print(formatTable(["AGE", "REVISION", "RESULT", "TRIGGER", "CHANGES", "MESSAGE"], history.map(rowOf)));
    });
}

function rowOf({ finishedAt, revision, result, trigger, counts, message, subject }: SyncEntry): string[] {
  const changes = Object.entries(counts).map(([op, count]) => `${count} ${op}`);
  const texts = [trigger, changes.join(", ") || "none", message ?? subject].map(firstLine);
  return [formatAge(finishedAt), formatRevision(revision), colorStatus(result), ...texts];
}
