import type { Command } from "commander";
import type { KubeClient } from "../../kube/client.ts";
import { debugError } from "../../lib/debug.ts";
import { CodedError } from "../../lib/errors.ts";
import { describeRef } from "../../model/object.ts";
import { describeFailedRepairs, stateOf } from "../../operations/app-state.ts";
import { livenessOf, PING_MS } from "../../operations/liveness.ts";
import { describePartialSync } from "../../reconcile/record/partial-sync.ts";
import type { AppId } from "../../state/ownership.ts";
import type { AppRecord } from "../../state/record.ts";
import { RecordStore } from "../../state/store.ts";
import {
  formatAge,
  formatDuration,
  formatRevision,
  outputOption,
  print,
  printJson,
  printProgress,
  printWarning,
} from "../output/terminal.ts";
import { type AppOptions, openApp, timeoutOption, withAppOptions } from "./cluster.ts";

// `sync`, `pause`, `resume` and `rollback` share this code: each changes the app's record and may wait for the service.

export interface UpdateOptions extends AppOptions {
  readonly wait?: boolean;
  readonly timeout?: number;
}

/** A service that seems to be gone may have just started again. */
const LAST_CHANCE_MS = 1000;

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
  const records = new RecordStore(client, app);
  const timeout = options.wait ? (options.timeout ?? 0) : PING_MS;
  const [handled] = await Promise.all([
    options.wait ? awaitHandled(records, changed, timeout, signal) : changed,
    warnIfNoService(client, records, changed, timeout, signal),
  ]);
  if (!handled) {
    const message = `No service has finished the sync within ${formatDuration(timeout)}. The request stands.`;
    throw new CodedError("timeout", message);
  }
  // The state is that of the change, and only the service's sign of life is newer.
  const { heartbeat, ping } = records.exists ? records.current : handled;
  const record = { ...handled, heartbeat, ping };
  if (options.output === "json") printJson(stateOf(app, record, client.now()));
  if (!options.wait) return;
  requireSuccess(record);
  if (options.output === "text") print(`Synced ${formatRevision(record.status?.revision)}.`);
}

/** A change that relies on the service has asked it for a heartbeat. */
async function warnIfNoService(
  client: KubeClient,
  records: RecordStore,
  changed: AppRecord,
  timeout: number,
  signal: AbortSignal,
): Promise<void> {
  if (!changed.ping || changed.paused) return;
  // An earlier release answers no ping, and shows itself only by its work.
  const isAnswered = ({ ping, generation, handledRequest }: AppRecord): boolean =>
    ping !== changed.ping || generation !== changed.generation || handledRequest !== changed.handledRequest;
  const isKnownAbsent = livenessOf({ ...changed, ping: undefined }, client.now()).service === "absent";
  const ms = Math.min(timeout, isKnownAbsent ? LAST_CHANCE_MS : PING_MS);
  // The change has been stored, so a failure to read the record again must not fail the command.
  const answer = await records.waitUntil(isAnswered, ms, signal).catch((error) => {
    signal.throwIfAborted();
    return debugError("the service's answer could not be read", error);
  });
  const seen = changed.heartbeat ? ` The last one was seen ${formatAge(changed.heartbeat.at)} ago.` : "";
  const warning = answer
    ? answer.heartbeat?.gitFailingSince && livenessOf(answer, client.now()).stale
    : `No service has answered, so nothing happens until one runs with this app.${seen}`;
  if (warning) printWarning(warning);
}

function requireSuccess(record: AppRecord): void {
  const { result, revision, message } = record.status ?? {};
  // There is no commit while git is down.
  const sync = revision ? `Sync of ${formatRevision(revision)}` : "The sync";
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

function awaitHandled(
  records: RecordStore,
  { request }: AppRecord,
  timeout: number,
  signal: AbortSignal,
): Promise<AppRecord | undefined> {
  // A later request replaces this one, and its result counts for both.
  const isHandled = ({ handledRequest, request: newest }: AppRecord): boolean =>
    handledRequest !== undefined && [request?.id, newest?.id].includes(handledRequest);
  return records.waitUntil(isHandled, timeout, signal);
}
