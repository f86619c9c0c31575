import { hostname } from "node:os";
import { describeRef } from "../../model/object.ts";
import { type AppContext, newAppContext, type SyncEvent, type SyncSettings } from "../../reconcile/context/context.ts";
import { printable, printProgress } from "../output/terminal.ts";
import { type AppOptions, DEFAULT_TIMEOUT_MS, openApp } from "./cluster.ts";

const DEFAULTS: SyncSettings = {
  prune: true,
  allowEmpty: false,
  drift: "repair",
  onInvalid: "reject",
  dryRun: true,
  timeout: DEFAULT_TIMEOUT_MS,
};

const DONE = {
  create: "created",
  update: "updated",
  replace: "replaced",
  delete: "deleted",
  orphan: "let go",
  run: "started",
};

/** Returns the context for syncing the app that `-a` names. It prints progress on standard error. */
export function openAppContext(options: AppOptions, settings: Partial<SyncSettings> = {}): AppContext {
  const { app, client, signal } = openApp(options);
  const holder = `a command on ${hostname()} (process ${process.pid})`;
  const report = (event: SyncEvent): void => printProgress(printable(describeEvent(event)));
  return newAppContext({ app, client, signal, holder, report, settings: { ...DEFAULTS, ...settings } });
}

export function announceTarget({ app, client: { cluster } }: AppContext): void {
  printProgress(
    printable(`App ${app.name} in namespace ${app.namespace} on ${cluster.server} (context ${cluster.context})\n`),
  );
}

function describeEvent(event: SyncEvent): string {
  if (event.type === "changed") return `${DONE[event.change.op].padEnd(9)}${describeRef(event.change)}`;
  if (event.type === "waiting") return `waiting  ${event.subject}: ${event.message}`;
  return event.type === "ready" ? `done     ${event.subject}` : `warning  ${event.message}`;
}
