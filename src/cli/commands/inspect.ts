import type { Command } from "commander";
import { describeRef } from "../../model/object.ts";
import { type Inspection, inspectApp, type ObjectState } from "../../operations/inspect.ts";
import { describeApp } from "../../state/ownership.ts";
import { formatHeld } from "../output/plan-text.ts";
import { formatProblems } from "../output/problems.ts";
import { colorAppStatus, colorStatus, describeGitCheck, describeSource, firstLine } from "../output/status.ts";
import {
  colors,
  formatAge,
  formatList,
  formatRevision,
  formatTable,
  outputOption,
  print,
  printable,
  printJson,
  treeRows,
} from "../output/terminal.ts";
import { openAppContext } from "../shared/app-context.ts";
import { type AppOptions, withAppOptions } from "../shared/cluster.ts";

export function define(command: Command): void {
  withAppOptions(command)
    .option("-t, --tree", "also show what the cluster made from each member")
    .addOption(outputOption())
    .action(async (options: AppOptions & { readonly tree?: boolean }) => {
      const inspection = await inspectApp(openAppContext(options), options.tree === true);
      if (options.output === "json") printJson(inspection);
      else print(formatInspection(inspection));
    });
}

function formatInspection(inspection: Inspection): string {
  const { objects, held, heldCount, drifted, driftedCount, problems, warnings, applied, notApplied } = inspection;
  const rows = objects.flatMap((object) => rowsOf(object, "", ""));
  const driftLines = drifted.map((object) => [describeRef(object), object.message].filter(Boolean).join(": "));
  const changeLines = (changes: Inspection["applied"] = []): string[] =>
    changes.map((change) => `${change.op} ${describeRef(change)}`);
  return [
    formatHeader(inspection),
    rows.length > 0 ? formatTable(["OBJECT", "NAMESPACE", "HEALTH", "REVISION", "AGE", ""], rows) : "No members.",
    formatHeld(held) + more(held.length, heldCount),
    formatTruncated("Applied:", changeLines(applied), inspection.appliedCount),
    formatTruncated("Not applied:", changeLines(notApplied), inspection.notAppliedCount),
    formatTruncated("Drifted:", driftLines, driftedCount),
    formatList("Warnings:", warnings),
    formatProblems(problems, colors.isColorSupported).trimEnd(),
  ]
    .filter(Boolean)
    .join("\n\n");
}

function formatTruncated(title: string, lines: readonly string[], count = 0): string {
  return lines.length > 0 ? formatList(title, lines) + more(lines.length, count) : "";
}

function more(shown: number, count: number): string {
  return count > shown ? `\n  (${count} in all)` : "";
}

function formatHeader(inspection: Inspection): string {
  const { revision, tip, pin, message, lastSyncAt, service, stale } = inspection;
  const newest = tip && tip !== revision ? ` (the ref is at ${formatRevision(tip)})` : "";
  const facts = [
    ["App", describeApp(inspection)],
    ["Source", describeSource(inspection)],
    ["Status", `${colorAppStatus(inspection)}${lastSyncAt ? `, last sync ${formatAge(lastSyncAt)} ago` : ""}`],
    ["Revision", formatRevision(revision) + newest],
    ["Git", service && `last checked: ${describeGitCheck(inspection)}`],
    ["Stale", stale && colors.red(stale)],
    ["Pinned", pin && `to ${formatRevision(pin.revision)}, until a commit changes the app or "millrace resume"`],
    ["Message", message && printable(message).replaceAll("\n", `\n${" ".repeat(10)}`)],
  ];
  return facts.flatMap(([name = "", value]) => (value ? `${colors.bold(name.padEnd(10))}${value}` : [])).join("\n");
}

function rowsOf(object: ObjectState, branch: string, trunk: string): string[][] {
  const { kind, name, namespace, health, revision, createdAt, message, children = [] } = object;
  const label = printable(`${branch}${kind} ${name}`);
  const commit = revision ? formatRevision(revision) : "";
  return [
    [label, namespace, colorStatus(health), commit, formatAge(createdAt), firstLine(message)],
    ...treeRows(children, trunk, rowsOf),
  ];
}
