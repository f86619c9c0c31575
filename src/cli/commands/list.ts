import type { Command } from "commander";
import { counted } from "../../lib/format.ts";
import { type AppState, listApps } from "../../operations/app-state.ts";
import { colorAppStatus, describeGitCheck, describeSource } from "../output/status.ts";
import {
  formatAge,
  formatRevision,
  formatTable,
  outputOption,
  print,
  printable,
  printJson,
  printProgress,
  printWarning,
} from "../output/terminal.ts";
import { type ClusterOptions, openSession, withClusterOptions } from "../shared/cluster.ts";

interface Options extends ClusterOptions {
  readonly allNamespaces?: boolean;
}

const NAMES_SHOWN = 10;

export function define(command: Command): void {
  withClusterOptions(command)
    .option("-A, --all-namespaces", "list the apps of every namespace")
    .addOption(outputOption())
    .action(async (options: Options) => {
      const { client, namespace } = openSession(options);
      const apps = await listApps(client, options.allNamespaces ? undefined : namespace);
      if (options.output === "json") return printJson({ apps });
      if (apps.length === 0)
        return printProgress(options.allNamespaces ? "No apps." : `No apps in namespace ${namespace}.`);
      const rows = apps.map((app) => [
        app.namespace,
        app.name,
        colorAppStatus(app),
        formatRevision(app.revision),
        formatAge(app.lastSyncAt),
        describeSource(app),
        describeGitCheck(app),
      ]);
      print(formatTable(["NAMESPACE", "NAME", "STATUS", "REVISION", "LAST SYNC", "SOURCE", "GIT CHECKED"], rows));
      const absent = apps.filter(({ service }) => service === "absent");
      warnAbout(absent, "No service is syncing");
      warnAbout(
        apps.filter(({ service, stale }) => service === "running" && stale),
        "Git does not answer for",
      );
      const warned = apps.filter(({ warnings }) => warnings.length > 0).map(({ name }) => name);
      if (warned.length > 0) {
        printProgress(
          printable(`"millrace inspect" shows warnings for ${counted(warned.length, "app")}: ${warned.join(", ")}`),
        );
      }
    });
}

function warnAbout(apps: readonly AppState[], trouble: string): void {
  if (apps.length === 0) return;
  const names = apps.slice(0, NAMES_SHOWN).map(({ name }) => name);
  const more = apps.length > names.length ? ", ..." : "";
  printWarning(`${trouble} ${counted(apps.length, "app")}, which may be out of date: ${names.join(", ")}${more}`);
}
