import { textAt } from "../lib/fields.ts";
import type { KubeObject } from "../model/object.ts";
import { type ArgoNode, isOffloaded, nodesOf } from "./nodes.ts";

type RunResult = "successful" | "failed" | "canceled";

/** Matches Argo's own message about a shutdown, which it may replace with the signal that ended the pod. */
const SHUTDOWN_MESSAGE = /with strategy|Error \(exit code (143|137)\)/;

export function hasEnded(workflow: KubeObject): boolean {
  return ["Succeeded", "Failed", "Error"].includes(textAt(workflow, "status", "phase") ?? "");
}

export function wasShutDown(workflow: KubeObject): boolean {
  return Boolean(textAt(workflow, "spec", "shutdown"));
}

/**
 * Returns the result of a Workflow, or undefined until it has ended. Use this rather than the phase: Argo also reports
 * `Succeeded` for a run that was stopped while it waited for a lock, or during a step that is allowed to fail.
 */
export function resultOf(workflow: KubeObject): RunResult | undefined {
  if (!hasEnded(workflow)) return undefined;
  const hasSucceeded = textAt(workflow, "status", "phase") === "Succeeded";
  if (!wasShutDown(workflow)) return hasSucceeded ? "successful" : "failed";
  return hasSucceeded && finishedBeforeShutdown(workflow) ? "successful" : "canceled";
}

/** Returns the result of one node, or undefined while it may still run. */
export function nodeResultOf(workflow: KubeObject, { phase, message }: ArgoNode): RunResult | "skipped" | undefined {
  if (phase === "Succeeded") return "successful";
  if (phase === "Skipped" || phase === "Omitted") return "skipped";
  const hasFailed = phase === "Failed" || phase === "Error";
  if (!hasFailed && !hasEnded(workflow)) return undefined;
  return wasShutDown(workflow) && (!hasFailed || SHUTDOWN_MESSAGE.test(message ?? "")) ? "canceled" : "failed";
}

function finishedBeforeShutdown(workflow: KubeObject): boolean {
  if (isOffloaded(workflow)) return true;
  const nodes = nodesOf(workflow);
  const isCanceled = (node: ArgoNode): boolean =>
    node.type !== "StepGroup" && nodeResultOf(workflow, node) === "canceled";
  return nodes[workflow.metadata.name]?.phase === "Succeeded" && !Object.values(nodes).some(isCanceled);
}
