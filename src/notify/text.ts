import { shortRevision } from "../lib/format.ts";
import { errorsFirst } from "../model/problem.ts";
import type { AppEvent, RunEvent, SyncEvent } from "./event.ts";
import type { Notice } from "./post.ts";

const OUTCOMES = {
  "sync-succeeded": "succeeded",
  "sync-rejected": "was rejected",
  "sync-failed": "failed",
  "sync-rolled-back": "was rolled back",
  "run-started": "started",
  "run-succeeded": "succeeded",
  "run-failed": "failed",
  "approval-waiting": "waits for approval",
  "approval-approved": "was approved",
  "approval-denied": "was denied",
  "approval-timed-out": "timed out",
};

const MAX_STEP_LENGTH = 120;
const MAX_CAUSE_LENGTH = 300;
/** A commit status has 140 characters, and this leaves over half of them for the cause. */
const MAX_BRIEF_NAME_LENGTH = 40;

/** Returns one line that says what happened, where, at which commit and why. `subject` is put before it. */
export function summaryOf({ event, sender }: Notice, subject = ""): string {
  const step = failedStepOf(event);
  const where = step ? `, in step ${truncateStart(oneLine(step.id), MAX_STEP_LENGTH)}` : "";
  const cause = truncate(oneLine(causeOf(event)), MAX_CAUSE_LENGTH);
  const cluster = sender?.cluster ? `[${sender.cluster}] ` : "";
  return `${cluster}${subject}${headlineOf(event)}${where}${cause && `: ${cause}`}`;
}

/** Returns a line whose start says the most, for where only a few words fit. Long names are shortened. */
export function briefOf(event: AppEvent): string {
  const brief = (name: string): string => truncateStart(name, MAX_BRIEF_NAME_LENGTH);
  const cause = causeOf(event);
  if ("steps" in event) {
    const step = failedStepOf(event);
    const subject = step ? `Step ${brief(step.id)}` : `Run ${brief(event.run.name)}`;
    const commit = event.revision ? ` at ${shortRevision(event.revision)}` : "";
    const run = step ? ` (run ${event.run.name})` : "";
    return oneLine(`${subject} ${outcomeOf(event)}${commit}${cause && `: ${cause}`}${run}`);
  }
  const [first, ...others] = "problems" in event ? errorsFirst(event.problems ?? []) : [];
  const more = others.length > 0 ? ` (and ${others.length} more)` : "";
  const text =
    first && event.type === "sync-rejected"
      ? `${brief(first.file)}:${first.line} ${first.message}${more}`
      : [cause, "counts" in event && describeCounts(event)].filter(Boolean).join("; ");
  return oneLine(`${headlineOf(event)}${text && `: ${text.replace(/\b([0-9a-f]{7})[0-9a-f]{33}\b/g, "$1")}`}`);
}

/** Returns the lines below the summary, the most important first. */
export function detailsOf(event: AppEvent): string[] {
  const { message = "" } = event;
  const isInSummary = message === causeOf(event) && message.length <= MAX_CAUSE_LENGTH;
  return [isInSummary ? "" : message, ...eventDetails(event)].filter(Boolean);
}

/** Returns the URL of the run, the app's schedules or the app on the web page. */
export function linkOf(event: AppEvent, externalUrl: string): string {
  const [view, { namespace, name }] = "run" in event ? ["runs", event.run] : ["apps", event.app];
  const tab = "schedule" in event ? "/schedules" : "";
  return `${externalUrl}/#/${view}/${encodeURIComponent(namespace)}/${encodeURIComponent(name)}${tab}`;
}

/** Never splits a surrogate pair. */
export function truncate(text: string, maxLength: number): string {
  return text.length <= maxLength ? text : `${text.slice(0, maxLength - 1).replace(/[\ud800-\udbff]$/, "")}…`;
}

/** The end of a path or of a run's name is the part that tells it from others. */
function truncateStart(text: string, maxLength: number): string {
  return text.length <= maxLength ? text : `…${text.slice(1 - maxLength).replace(/^[\udc00-\udfff]/, "")}`;
}

function oneLine(text: string): string {
  return text.replace(/\s+/g, " ").trim();
}

function headlineOf(event: AppEvent): string {
  const commit = event.revision && shortRevision(event.revision);
  if ("schedule" in event) {
    return `Schedule ${event.schedule.name} did not fire at ${event.schedule.dueAt}${commit ? ` (commit ${commit})` : ""}`;
  }
  const outcome = outcomeOf(event);
  if (!("run" in event)) return `Sync${commit ? ` of ${commit}` : ""} ${outcome}`;
  if ("step" in event) {
    return `Step ${event.step.id} of run ${event.run.name} ${outcome}${event.step.by ? ` by ${event.step.by}` : ""}`;
  }
  return `${event.node ? `Step ${event.node} of run` : "Run"} ${event.run.name} ${outcome}${commit ? ` at commit ${commit}` : ""}`;
}

function outcomeOf(event: Exclude<AppEvent, { schedule: object }>): string {
  return event.type === "run-failed" && event.run.status === "canceled" ? "was canceled" : OUTCOMES[event.type];
}

/** An event about one AWX node names that node, whichever step failed the run. */
function failedStepOf(event: AppEvent): RunEvent["run"]["failedStep"] {
  return event.type === "run-failed" && !event.node && event.run.status !== "canceled"
    ? event.run.failedStep
    : undefined;
}

/** A run's own message only says that a child failed, so the step's comes first. */
function causeOf(event: AppEvent): string {
  return failedStepOf(event)?.message || event.message || "";
}

function eventDetails(event: AppEvent): string[] {
  if ("schedule" in event) return [];
  if (!("run" in event)) return syncDetails(event);
  if ("step" in event) return [event.step.comment ?? ""];
  if (event.run.offloaded) return ["Its steps are in Argo's database, and cannot be listed."];
  const rank = ({ id, status }: RunEvent["steps"][number]): number =>
    id === event.run.failedStep?.id ? 0 : status === "failed" ? 1 : 2;
  return event.steps
    .toSorted((one, other) => rank(one) - rank(other))
    .map(({ id, status, message }) => `${id}: ${status}${message ? ` (${truncate(message, 200)})` : ""}`);
}

function syncDetails(event: SyncEvent): string[] {
  const problems = errorsFirst(event.problems ?? []).map(
    ({ file, line, severity, rule, message }) => `${file}:${line} ${severity} ${rule}: ${message}`,
  );
  return [describeCounts(event), ...problems];
}

function describeCounts({ counts = {} }: SyncEvent): string {
  const changes = Object.entries(counts).filter(([, count]) => count > 0);
  return changes.map(([op, count]) => `${count} ${op}`).join(", ");
}
