import { textAt } from "../lib/fields.ts";
import type { KubeObject } from "../model/object.ts";
import type { Health } from "../plan/health.ts";
import { resultOf } from "./run.ts";
import { hasEnded } from "./workflow.ts";

/** Only a successful run is healthy. One that was canceled has failed, whatever phase Argo gives it. */
export function runHealth(workflow: KubeObject): Health {
  const phase = textAt(workflow, "status", "phase") || "Pending";
  if (!hasEnded(workflow)) return { state: "progressing", message: phase.toLowerCase() };
  const [result, message] = [resultOf(workflow), textAt(workflow, "status", "message")];
  if (result === "successful") return { state: "healthy", message: "succeeded" };
  if (result === "failed") return { state: "failed", message: message ?? phase };
  return { state: "failed", message: message ? `it was canceled: ${message}` : "it was canceled" };
}
