import type { Command } from "commander";
import type { KubeClient } from "../kube/client.ts";
import { abortable, childController } from "../kube/waiting.ts";
import type { AppId } from "../record/marks.ts";
import type { AppRecord } from "../record/record.ts";
import { RecordStore } from "../record/store.ts";
import { stateOf } from "../sync/app-state.ts";
import { type AppOptions, openApp, withAppOptions } from "./cluster.ts";
import { formatDuration, formatRevision, outputOption, print, printJson, printProgress } from "./output.ts";
import { timeoutOption } from "./timeout-option.ts";

// What `sync`, `pause`, `resume` and `rollback` share.

export interface SteeringOptions extends AppOptions {
  readonly output: string;
  readonly wait?: boolean;
  readonly timeout?: number;
}

export function withSteeringOptions(command: Command): Command {
  return withAppOptions(command).addOption(outputOption());
}

export function withWaitOptions(command: Command): Command {
  return command
    .option("--wait", "wait for the service's result, and exit by it")
    .addOption(timeoutOption("how long to wait"));
}

export async function steer(
  options: SteeringOptions,
  change: (client: KubeClient, app: AppId) => Promise<AppRecord>,
  describe: (record: AppRecord) => string,
): Promise<void> {
  const { app, client, signal } = openApp(options);
  const changed = await change(client, app);
  (options.output === "text" && !options.wait ? print : printProgress)(describe(changed));
  const record = options.wait
    ? await awaitHandled(new RecordStore(client, app), changed, options.timeout ?? 0, signal)
    : changed;
  if (options.output === "json") printJson(stateOf(app, record, client.now()));
  if (!options.wait) return;
  const { result, revision, message } = record.status ?? {};
  if (result !== "succeeded") throw new Error(`Sync of ${formatRevision(revision)} ${result}: ${message}`);
  if (options.output === "text") print(`Synced ${formatRevision(revision)}.`);
}

async function awaitHandled(
  records: RecordStore,
  { request }: AppRecord,
  timeout: number,
  signal: AbortSignal,
): Promise<AppRecord> {
  const waiting = childController(signal);
  const late = new Error(`No service has finished the sync within ${formatDuration(timeout)}. The request stands.`);
  const timer = setTimeout(() => waiting.abort(late), timeout);
  const handled = new Promise<AppRecord>((resolve) => {
    const check = (): void => {
      // A later request replaces this one, and its result does for both.
      const { handledRequest, request: newest } = records.current;
      if (handledRequest && [request?.id, newest?.id].includes(handledRequest)) resolve(records.current);
    };
    records.follow(check, waiting.signal);
  });
  return abortable(handled, waiting.signal).finally(() => {
    clearTimeout(timer);
    waiting.abort();
  });
}
