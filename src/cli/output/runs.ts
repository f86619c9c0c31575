import { durationMs, type Timed } from "../../lib/format.ts";
import type { RunDetail } from "../../runs/read.ts";
import type { TracedRun } from "../../runs/run.ts";
import type { Step, StepStatus } from "../../runs/step.ts";
import { allSteps } from "../../runs/steps.ts";
import type { Input } from "../../runs/values.ts";
import { OFFLOADED } from "../../runs/workflow.ts";
import {
  colors,
  formatDuration,
  formatRevision,
  formatTable,
  print,
  printable,
  printJson,
  treeRows,
} from "./terminal.ts";

const MAX_VALUE_LENGTH = 200;
const DELETED = "Argo has deleted this run, with its steps, inputs and logs. Only its result is kept.";

const STATUS_COLORS: Readonly<Record<StepStatus, (text: string) => string>> = {
  pending: colors.dim,
  running: colors.blue,
  waiting: colors.yellow,
  successful: colors.green,
  failed: colors.red,
  canceled: colors.magenta,
  skipped: colors.dim,
};

export function formatStatus(status: StepStatus): string {
  return STATUS_COLORS[status](status);
}

export function formatElapsed(timed: Timed): string {
  const ms = durationMs(timed, Date.now());
  return ms === undefined ? "-" : formatDuration(ms);
}

/** Joins the lines, and shortens the result to fit a table's cell. */
export function oneLine(text: string): string {
  const line = printable(text.trim().replace(/\s*[\r\n\t]\s*/g, " "));
  return line.length > MAX_VALUE_LENGTH ? `${line.slice(0, MAX_VALUE_LENGTH)}…` : line;
}

/** Returns a run for `-o json`, without the fields that are internal to millrace. */
export function runJson(traced: TracedRun): object {
  const { uid, mark, progress, calls, isHeld, notifying, ownTemplate, app, revision, deleted = false, ...run } = traced;
  return { ...run, app: app?.name ?? null, revision: revision ?? null, deleted };
}

export function stepJson({ children, ...step }: Step): object {
  return { ...step, children: children.map(({ id }) => id) };
}

export function printRun(run: RunDetail, output: string): void {
  const { steps, ...summary } = run;
  if (output === "json") printJson({ ...runJson(summary), nodes: allSteps(steps).map(stepJson) });
  else print(formatRun(run));
}

function formatRun(run: RunDetail): string {
  const facts = [
    ["Run", printable(`${run.namespace}/${run.name}`)],
    ["Status", `${formatStatus(run.status)}${run.message ? `: ${oneLine(run.message)}` : ""}`],
    ...Object.entries({
      "Failed step": run.failedStep && [run.failedStep.id, run.failedStep.message].filter(Boolean).join(": "),
      Template: run.templateKind && `${run.template}${run.templateKind === "WorkflowTemplate" ? "" : " (cluster)"}`,
      Schedule: run.schedule,
      App: run.app?.name,
      Revision: run.app && (run.revision ? formatRevision(run.revision) : "unknown"),
      Started: run.startedAt && `${run.startedAt}${run.startedBy ? ` by ${run.startedBy}` : ""}`,
      Finished: run.finishedAt && `${run.finishedAt}, after ${formatElapsed(run)}`,
      Canceled: run.canceledBy && `by ${run.canceledBy}`,
    }).flatMap(([label, text]) => (text ? [[label, oneLine(text)]] : [])),
    ...assignments(run.parameters).map((text, index) => [index ? "" : "Parameters", text]),
    ...assignments(run.outputs).map((text, index) => [index ? "" : "Outputs", text]),
  ].map(([label = "", text]) => `${colors.bold(label.padEnd(11))} ${text}`);
  if (run.deleted) return [...facts, "", DELETED].join("\n");
  if (run.offloaded) return [...facts, "", OFFLOADED].join("\n");
  const rows = run.steps.flatMap((step) => rowsOf(step, "", ""));
  const table = rows.length > 0 ? ["", formatTable(["STEP", "STATUS", "STARTED", "TOOK", "DETAILS"], rows)] : [];
  return [...facts, ...table].join("\n");
}

export function describeInput({ name, required, enum: choices, default: fallback }: Input): string {
  const notes = [required && "required", choices?.join(" | "), fallback !== undefined && `default ${fallback || '""'}`];
  return oneLine(`${name} (${notes.filter(Boolean).join(", ")})`);
}

function rowsOf(step: Step, branch: string, trunk: string): string[][] {
  const { name, status, startedAt, children, message, approval } = step;
  const [first = "", ...more] = [
    ...(message ? [oneLine(message)] : []),
    ...(approval?.inputs ?? []).map((input) => `asks for ${describeInput(input)}`),
    ...assignments(step.outputs),
    ...step.artifacts.map((artifact) => `artifact ${oneLine(artifact)}`),
  ];
  const times = status === "skipped" ? ["-", "-"] : [startedAt?.slice(11, 19) ?? "-", formatElapsed(step)];
  return [
    [branch + oneLine(name), formatStatus(status), ...times, first],
    ...more.map((detail) => [trunk + (children.length > 0 ? "│" : ""), "", "", "", detail]),
    ...treeRows(children, trunk, rowsOf),
  ];
}

function assignments(values: Readonly<Record<string, string>>): string[] {
  return Object.entries(values).map(([name, value]) => oneLine(`${name}=${value}`));
}
