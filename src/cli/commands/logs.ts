import type { Command } from "commander";
import { readRecord } from "../../operations/app-actions.ts";
import { podSelector } from "../../operations/app-pods.ts";
import { podLogs } from "../../runs/logs/pod-logs.ts";
import { namespacesOf } from "../../state/ownership.ts";
import { type LogOptions, logPrinter, withLogOptions } from "../output/logs.ts";
import { type AppOptions, openApp, withAppOptions } from "../shared/cluster.ts";

export function define(command: Command): void {
  withLogOptions(withAppOptions(command)).action(async (options: AppOptions & LogOptions) => {
    const { app, client, signal } = openApp(options);
    const { scopes } = await readRecord(client, app);
    const namespaces = namespacesOf(app, scopes);
    await podLogs(client, { ...options, namespaces, select: podSelector(client, app) }, logPrinter(options), signal);
  });
}
