import { type ArgoNode, isOffloaded, nodesOf } from "../argo/nodes.ts";
import { hasEnded } from "../argo/run-result.ts";
import { textAt, valueAt } from "../lib/fields.ts";
import type { KubeObject } from "../model/object.ts";
import { timeMs } from "./workflow.ts";

/** How far a run has come. The times are in milliseconds. */
export interface Progress {
  /** When Argo first reached a step, which may then have waited. */
  readonly reachedMs?: number;
  /** When a step first did any work, as opposed to waiting for a lock, a node or an image. */
  readonly workMs?: number;
  /** Since when a pod has been unable to start, or Argo has not picked the run up, with no step ending. */
  readonly stuckMs?: number;
  /** When the last step ended, or 0. */
  readonly lastEndMs: number;
  /** The total time of the suspend steps that have ended. */
  readonly suspendedMs: number;
}

const WORKING_TYPES = ["Pod", "Container", "HTTP", "Plugin", "Suspend"];

/** A step's start is when Argo reached it, so `workMs` and `stuckMs` may be too early. `withObservedTimes` mends that. */
export function progressOf(workflow: KubeObject): Progress {
  const createdMs = timeMs(workflow.metadata.creationTimestamp);
  const startedMs = timeMs(textAt(workflow, "status", "startedAt")) || undefined;
  if (isOffloaded(workflow)) return { reachedMs: startedMs, workMs: startedMs, lastEndMs: 0, suspendedMs: 0 };
  const all = Object.values(nodesOf(workflow));
  // Steps that were kept from an earlier run are older than this one.
  const nodes = all.filter(({ startedAt }) => timeMs(startedAt) >= createdMs);
  const pendingMs = earliestStart(nodes.filter(isUnableToStart));
  const lastEndMs = nodes.reduce((latest, { finishedAt }) => Math.max(latest, timeMs(finishedAt)), 0);
  const stuckMs = textAt(workflow, "status", "phase") ? pendingMs && Math.max(pendingMs, lastEndMs) : createdMs;
  return {
    reachedMs: earliestStart(nodes) ?? earliestStart(all),
    workMs: earliestStart(nodes.filter(hasWorked)),
    stuckMs: hasEnded(workflow) ? undefined : stuckMs,
    lastEndMs,
    suspendedMs: nodes
      .filter(({ type, finishedAt }) => type === "Suspend" && finishedAt)
      .reduce((sum, { startedAt, finishedAt }) => sum + timeMs(finishedAt) - timeMs(startedAt), 0),
  };
}

/** Argo does not record when a step stopped waiting, so that is taken to be when the change was seen. */
export function withObservedTimes(progress: Progress, before: Progress, seenMs: number): Progress {
  const { workMs, stuckMs } = progress;
  const hadWaited = before.reachedMs !== undefined;
  return {
    ...progress,
    workMs: before.workMs ?? (workMs && hadWaited ? Math.max(workMs, seenMs) : workMs),
    stuckMs: stuckMs && Math.max(stuckMs, before.stuckMs ?? seenMs),
  };
}

function earliestStart(nodes: readonly ArgoNode[]): number | undefined {
  const starts = nodes.map(({ startedAt }) => timeMs(startedAt)).filter(Boolean);
  return starts.length > 0 ? starts.reduce((one, other) => Math.min(one, other)) : undefined;
}

function hasWorked(node: ArgoNode): boolean {
  if (!WORKING_TYPES.includes(node.type)) return false;
  if (node.phase === "Running" || node.phase === "Succeeded") return true;
  // A pod that failed without an exit code never ran.
  return node.phase === "Failed" && (node.type !== "Pod" || valueAt(node, "outputs", "exitCode") !== undefined);
}

function isUnableToStart(node: ArgoNode): boolean {
  return node.type === "Pod" && node.phase === "Pending" && !textAt(node, "synchronizationStatus", "waiting");
}
