import type { Command } from "commander";
import type { KubeClient } from "../../kube/client.ts";
import { CodedError } from "../../lib/errors.ts";
import { describeRef } from "../../model/object.ts";
import { describeFailedRepairs, stateOf } from "../../operations/app-state.ts";
import { describePartialSync } from "../../reconcile/record/partial-sync.ts";
import type { AppId } from "../../state/ownership.ts";
import type { AppRecord } from "../../state/record.ts";
import { RecordStore } from "../../state/store.ts";
import { formatDuration, formatRevision, outputOption, print, printJson, printProgress } from "../output/terminal.ts";
import { type AppOptions, openApp, timeoutOption, withAppOptions } from "./cluster.ts";

// `sync`, `pause`, `resume` and `rollback` share this code: each changes the app's record and may wait for the service.

export interface UpdateOptions extends AppOptions {
  readonly wait?: boolean;
  readonly timeout?: number;
}

export function withUpdateOptions(command: Command): Command {
  return withAppOptions(command).addOption(outputOption());
}

export function withWaitOptions(command: Command): Command {
  return command
    .option("--wait", "wait for the service's result, and exit by it")
    .addOption(timeoutOption("how long to wait"));
}

export async function updateApp(
  options: UpdateOptions,
  change: (client: KubeClient, app: AppId, signal: AbortSignal) => Promise<AppRecord>,
  describe: (record: AppRecord) => string,
): Promise<void> {
  const { app, client, signal } = openApp(options);
  const changed = await change(client, app, signal);
  (options.output === "text" && !options.wait ? print : printProgress)(describe(changed));
  const record = options.wait
    ? await awaitHandled(new RecordStore(client, app), changed, options.timeout ?? 0, signal)
    : changed;
  if (options.output === "json") printJson(stateOf(app, record, client.now()));
  if (!options.wait) return;
  requireSuccess(record);
  if (options.output === "text") print(`Synced ${formatRevision(record.status?.revision)}.`);
}

function requireSuccess(record: AppRecord): void {
  const { result, revision, message } = record.status ?? {};
  const sync = `Sync of ${formatRevision(revision)}`;
  if (result !== "succeeded") {
    throw new CodedError(
      "sync-failed",
      [`${sync} ${result}: ${message}`, ...describePartialSync(record.status ?? {})].join("\n"),
    );
  }
  const failed = (record.drifted?.objects ?? []).filter((object) => object.message);
  const lines = failed.map((object) => `${describeRef(object)}: ${object.message}`);
  if (lines.length > 0)
    throw new CodedError(
      "repair-failed",
      [`${sync} applied the rest. ${describeFailedRepairs(record)}`, ...lines].join("\n"),
    );
}

async function awaitHandled(
  records: RecordStore,
  { request }: AppRecord,
  timeout: number,
  signal: AbortSignal,
): Promise<AppRecord> {
  // A later request replaces this one, and its result counts for both.
  const isHandled = ({ handledRequest, request: newest }: AppRecord): boolean =>
    handledRequest !== undefined && [request?.id, newest?.id].includes(handledRequest);
  const record = await records.waitUntil(isHandled, timeout, signal);
  if (record) return record;
  throw new CodedError(
    "timeout",
    `No service has finished the sync within ${formatDuration(timeout)}. The request stands.`,
  );
}
