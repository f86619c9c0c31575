import { hostname } from "node:os";
import { InvalidArgumentError, Option } from "commander";
import { parseGoDuration } from "../argo/duration.ts";
import { describeRef } from "../kube/object.ts";
import { type AppContext, newAppContext, type SyncEvent, type SyncSettings } from "../sync/context.ts";
import { type AppOptions, openApp } from "./cluster.ts";
import { printable, printProgress } from "./output.ts";

const DEFAULTS: SyncSettings = {
  prune: true,
  allowEmpty: false,
  drift: "repair",
  onInvalid: "reject",
  dryRun: true,
  timeout: 300_000,
};

const DONE = {
  create: "created",
  update: "updated",
  replace: "replaced",
  delete: "deleted",
  orphan: "let go",
  run: "started",
};

export function timeoutOption(description: string): Option {
  return new Option("--timeout <duration>", description).default(DEFAULTS.timeout, "5m").argParser((text) => {
    const ms = parseGoDuration(text);
    if (!ms || ms < 0) throw new InvalidArgumentError("Write a duration such as 90s or 10m.");
    return ms;
  });
}

/** The sync engine's view of the app that `-a` names, with progress on standard error. */
export function openAppContext(options: AppOptions, settings: Partial<SyncSettings> = {}): AppContext {
  const { app, client, signal } = openApp(options);
  const holder = `a command on ${hostname()} (process ${process.pid})`;
  const report = (event: SyncEvent): void => printProgress(printable(describeEvent(event)));
  return newAppContext({ app, client, signal, holder, report, settings: { ...DEFAULTS, ...settings } });
}

export function announceTarget({ app, client: { cluster } }: AppContext): void {
  const server = cluster.server.replace(/\/\/[^/]*@/, "//");
  printProgress(printable(`App ${app.name} in namespace ${app.namespace} on ${server} (context ${cluster.context})\n`));
}

function describeEvent(event: SyncEvent): string {
  if (event.type === "changed") return `${DONE[event.change.op].padEnd(9)}${describeRef(event.change)}`;
  if (event.type === "waiting") return `waiting  ${event.subject}: ${event.message}`;
  return event.type === "ready" ? `done     ${event.subject}` : `warning  ${event.message}`;
}
