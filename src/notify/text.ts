import { shortRevision } from "../lib/format.ts";
import { errorsFirst } from "../model/problem.ts";
import type { AppEvent, RunEvent, SyncEvent } from "./event.ts";

/** Returns a one-line summary, without the app's name. */
export function headlineOf(event: AppEvent): string {
  const commit = event.revision && shortRevision(event.revision);
  if ("schedule" in event) return `Schedule ${event.schedule.name} did not fire at ${event.schedule.dueAt}`;
  if ("step" in event) {
    const outcome = {
      "approval-waiting": "waits for approval",
      "approval-approved": "was approved",
      "approval-denied": "was denied",
      "approval-timed-out": "timed out",
    }[event.type];
    return `Step ${event.step.id} of run ${event.run.name} ${outcome}${event.step.by ? ` by ${event.step.by}` : ""}`;
  }
  if ("run" in event)
    return `${event.node ? `Step ${event.node} of run` : "Run"} ${event.run.name} ${runOutcome(event)}${commit ? ` at commit ${commit}` : ""}`;
  const outcome = {
    "sync-succeeded": "succeeded",
    "sync-rejected": "was rejected",
    "sync-failed": "failed",
    "sync-rolled-back": "was rolled back",
  }[event.type];
  return `Sync${commit ? ` of ${commit}` : ""} ${outcome}`;
}

/** Returns the lines below the headline, the most important first. */
export function detailsOf(event: AppEvent): string[] {
  return [event.message ?? "", ...eventDetails(event)].filter(Boolean);
}

/** Returns the URL of the run or the app on the web page. */
export function linkOf(event: AppEvent, externalUrl: string): string {
  const [view, { namespace, name }] = "run" in event ? ["runs", event.run] : ["apps", event.app];
  return `${externalUrl}/#/${view}/${encodeURIComponent(namespace)}/${encodeURIComponent(name)}`;
}

/** Never splits a surrogate pair. */
export function truncate(text: string, maxLength: number): string {
  return text.length <= maxLength ? text : `${text.slice(0, maxLength - 1).replace(/[\ud800-\udbff]$/, "")}…`;
}

function runOutcome({ type, run }: RunEvent): string {
  if (type === "run-started") return "started";
  if (type === "run-succeeded") return "succeeded";
  return run.status === "canceled" ? "was canceled" : "failed";
}

function eventDetails(event: AppEvent): string[] {
  if ("schedule" in event) return [];
  if (!("run" in event)) return syncDetails(event);
  if ("step" in event) return [event.step.comment ?? ""];
  if (event.run.offloaded) return ["Its steps are in Argo's database, and cannot be listed."];
  return event.steps.map(
    ({ id, status, message }) => `${id}: ${status}${message ? ` (${truncate(message, 200)})` : ""}`,
  );
}

function syncDetails({ counts = {}, problems = [] }: SyncEvent): string[] {
  const changes = Object.entries(counts).filter(([, count]) => count > 0);
  return [
    changes.map(([op, count]) => `${count} ${op}`).join(", "),
    ...errorsFirst(problems).map(
      ({ file, line, severity, rule, message }) => `${file}:${line} ${severity} ${rule}: ${message}`,
    ),
  ];
}
