import type { Command } from "commander";
import type { KubeClient } from "../../kube/client.ts";
import { readRecord, rollBack, rollbackTarget } from "../../operations/app-actions.ts";
import { neverLiveNotice, type Preview, requestPreview } from "../../operations/rollback.ts";
import type { AppId } from "../../state/ownership.ts";
import type { AppRecord } from "../../state/record.ts";
import { formatHeld } from "../output/plan-text.ts";
import { firstLine } from "../output/status.ts";
import { formatRevision, formatTable, printable, printProgress } from "../output/terminal.ts";
import { confirm } from "../shared/confirm.ts";
import { type UpdateOptions, updateApp, withUpdateOptions, withWaitOptions } from "../shared/update-app.ts";

interface Options extends UpdateOptions {
  readonly to?: string;
  readonly yes?: boolean;
}

export function define(command: Command): void {
  withWaitOptions(withUpdateOptions(command))
    .argument("[commit]", "a commit from the history (default: the last different one that nobody rolled back from)")
    .option("--to <commit>", "the same, as a flag")
    .option("-y, --yes", "on a terminal, do not show the plan and ask")
    .action((commit: string | undefined, options: Options) => {
      const wanted = commit ?? options.to;
      const asks = process.stdin.isTTY === true && !options.yes;
      return updateApp(
        options,
        async (client, app, signal) =>
          rollBack(client, app, asks ? await confirmTarget(client, app, wanted, signal) : wanted),
        // Someone who was asked has read the notice already.
        (record) => [!asks && neverLiveNotice(record), describePin(record)].filter(Boolean).join("\n"),
      );
    });
}

function describePin(record: AppRecord): string {
  return `Pinned to ${formatRevision(record.pin?.revision)}, until a commit changes the app or "millrace resume".`;
}

/** Shows the plan and asks. Returns the commit that the user agreed to. */
async function confirmTarget(
  client: KubeClient,
  app: AppId,
  wanted: string | undefined,
  signal: AbortSignal,
): Promise<string> {
  const record = await readRecord(client, app);
  const target = rollbackTarget(app, record, wanted);
  const subject = firstLine(record.history.find(({ revision }) => revision === target)?.subject);
  const notice = neverLiveNotice(record);
  if (notice) printProgress(notice);
  const route = `from ${formatRevision(record.revision)} to ${formatRevision(target)}${subject && ` (${subject})`}`;
  printProgress(`Asking the service for the plan of a rollback ${route}.\n`);
  printProgress(formatPreview(await requestPreview(client, app, target, signal)));
  await confirm(signal);
  return target;
}

function formatPreview(preview: Preview | undefined): string {
  if (!preview) return "No service answered, so there is no plan. A rollback also prunes what that commit lacks.";
  const { changes, held, error } = preview;
  if (error) return printable(`There is no plan. ${error}`);
  const rows = changes.objects.map(({ op, kind, namespace, name }) => [op, kind, namespace, name].map(printable));
  const more = changes.count > rows.length ? `\nand ${changes.count - rows.length} more` : "";
  const table = rows.length > 0 ? formatTable(["OP", "KIND", "NAMESPACE", "NAME"], rows) + more : "No changes.";
  return [table, formatHeld(held)].filter(Boolean).join("\n\n");
}
