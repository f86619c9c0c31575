import { type Command, Option } from "commander";
import { slugOf } from "../../../awx/model/names.ts";
import { listAllRuns } from "../../../runs/deleted/search.ts";
import type { TracedRun } from "../../../runs/run.ts";
import { RUN_STATUSES } from "../../../runs/step.ts";
import { formatElapsed, formatStatus, oneLine, runJson } from "../../output/runs.ts";
import {
  formatAge,
  formatRevision,
  formatTable,
  outputOption,
  print,
  printJson,
  printProgress,
} from "../../output/terminal.ts";
import { type ClusterOptions, openSession, withClusterOptions } from "../../shared/cluster.ts";

interface ListOptions extends ClusterOptions {
  readonly allNamespaces?: boolean;
  readonly app?: string;
  readonly status?: string;
}

const HEADER = ["NAMESPACE", "NAME", "STATUS", "TEMPLATE", "APP", "REVISION", "AGE", "TOOK", "NOTE"];

export function defineList(command: Command): void {
  withClusterOptions(command)
    .argument("[template]", "only the runs of this template or schedule")
    .option("-A, --all-namespaces", "list the runs of all namespaces")
    .option("-a, --app <name>", "only the runs of this app")
    .addOption(new Option("--status <status>", "only runs with this status").choices(RUN_STATUSES))
    .addOption(outputOption())
    .action(list);
}

async function list(template: string | undefined, options: ListOptions): Promise<void> {
  const { client, namespace } = openSession(options);
  const { allNamespaces, app, status, output } = options;
  const names = template === undefined ? undefined : [template, slugOf(template)];
  const runs = (await listAllRuns(client, allNamespaces ? undefined : namespace))
    .filter(
      (run) =>
        names === undefined || names.some((name) => [run.template, run.ownTemplate, run.schedule].includes(name)),
    )
    .filter((run) => app === undefined || run.app?.name === app)
    .filter((run) => status === undefined || run.status === status);
  const columns = runs.some(({ deleted }) => deleted) ? HEADER.length : -1;
  const shown = (cells: string[]): string[] => cells.slice(allNamespaces ? 0 : 1, columns);
  if (output === "json") printJson({ runs: runs.map(runJson) });
  else if (runs.length === 0) printProgress(`No runs were found${allNamespaces ? "" : ` in namespace ${namespace}`}.`);
  else print(formatTable(shown(HEADER), runs.map(cellsOf).map(shown)));
}

function cellsOf(run: TracedRun): string[] {
  const origin = [oneLine(run.template || "-"), oneLine(run.app?.name ?? "-"), formatRevision(run.revision)];
  const times = [formatAge(run.createdAt), formatElapsed(run)];
  return [run.namespace, run.name, formatStatus(run.status), ...origin, ...times, run.deleted ? "deleted" : ""];
}
