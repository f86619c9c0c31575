import type { Command } from "commander";
import { counted } from "../../lib/format.ts";
import { listApps } from "../../operations/app-state.ts";
import { colorStatus, describeSource } from "../output/status.ts";
import {
  formatAge,
  formatRevision,
  formatTable,
  outputOption,
  print,
  printable,
  printJson,
  printProgress,
} from "../output/terminal.ts";
import { type ClusterOptions, openSession, withClusterOptions } from "../shared/cluster.ts";

interface Options extends ClusterOptions {
  readonly allNamespaces?: boolean;
}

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
        colorStatus(app.status),
        formatRevision(app.revision),
        formatAge(app.lastSyncAt),
        describeSource(app),
      ]);
      print(formatTable(["NAMESPACE", "NAME", "STATUS", "REVISION", "LAST SYNC", "SOURCE"], rows));
      const warned = apps.filter(({ warnings }) => warnings.length > 0).map(({ name }) => name);
      if (warned.length > 0) {
        printProgress(
          printable(`"millrace inspect" shows warnings for ${counted(warned.length, "app")}: ${warned.join(", ")}`),
        );
      }
    });
}
