import type { Command } from "commander";
import { namespacesOf } from "../record/marks.ts";
import { podLogs } from "../runs/logs/pod-logs.ts";
import { podSelector } from "../sync/app-pods.ts";
import { readRecord } from "../sync/steer.ts";
import { type AppOptions, openApp, withAppOptions } from "./cluster.ts";
import { type LogOptions, logPrinter, withLogOptions } from "./log-printing.ts";

export function define(command: Command): void {
  withLogOptions(withAppOptions(command)).action(async (options: AppOptions & LogOptions) => {
    const { app, client, signal } = openApp(options);
    const { scopes } = await readRecord(client, app);
    const namespaces = namespacesOf(app, scopes);
    await podLogs(client, { ...options, namespaces, select: podSelector(client, app) }, logPrinter(options), signal);
  });
}
