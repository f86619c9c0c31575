import { shortRevision } from "../lib/format.ts";
import { errorsFirst } from "../model/problem.ts";
import type { AppEvent, SyncEvent } from "./event.ts";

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

/** Returns a one-line summary, without the app's name. */
export function headlineOf(event: AppEvent): string {
  if ("schedule" in event) return `Schedule ${event.schedule.name} did not fire at ${event.schedule.dueAt}`;
  const commit = event.revision && shortRevision(event.revision);
  const outcome =
    event.type === "run-failed" && event.run.status === "canceled" ? "was canceled" : OUTCOMES[event.type];
  if (!("run" in event)) return `Sync${commit ? ` of ${commit}` : ""} ${outcome}`;
  if ("step" in event) {
    return `Step ${event.step.id} of run ${event.run.name} ${outcome}${event.step.by ? ` by ${event.step.by}` : ""}`;
  }
  return `${event.node ? `Step ${event.node} of run` : "Run"} ${event.run.name} ${outcome}${commit ? ` at commit ${commit}` : ""}`;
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
