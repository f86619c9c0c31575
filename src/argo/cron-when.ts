import { fieldsAt, numberAt, textAt } from "../lib/fields.ts";
import type { KubeObject } from "../model/object.ts";
import { evaluate } from "./expression-evaluate.ts";
import { functionsAt, Time, textOf, UnsupportedError, type Value } from "./go-values.ts";
import { replaceTags } from "./tags.ts";

/** Evaluates a CronWorkflow's `when` for one firing. Returns undefined if it is not supported. */
export function evaluateWhen(cron: KubeObject, firingMs: number): boolean | undefined {
  const when = textAt(cron, "spec", "when");
  if (!when) return true;
  // The controller evaluates it just after the second begins.
  const scope = new Map([...variablesOf(cron), ...functionsAt(firingMs + 1)]);
  try {
    const filled = replaceTags(when, ({ body }) =>
      textOf(body.startsWith("=") ? evaluate(body.slice(1), scope) : scope.get(body.trim())),
    );
    // Argo passes the rest to govaluate, which agrees with expr on literals, comparisons and logic.
    const result = evaluate(filled, new Map());
    return typeof result === "boolean" ? result : undefined;
  } catch (error) {
    // A RangeError means a date out of range, or a stack overflow.
    if (error instanceof UnsupportedError || error instanceof RangeError) return undefined;
    throw error;
  }
}

function variablesOf(cron: KubeObject): [string, Value][] {
  const last = textAt(cron, "status", "lastScheduledTime");
  const labels = Object.entries(fieldsAt(cron, "metadata", "labels"));
  const variables: [string, Value][] = [
    ["name", cron.metadata.name],
    ["namespace", cron.metadata.namespace ?? ""],
    ["failed", numberAt(cron, "status", "failed") ?? 0],
    ["succeeded", numberAt(cron, "status", "succeeded") ?? 0],
    ["lastScheduledTime", last ? new Time(Date.parse(last)) : null],
    ...labels.map(([key, value]): [string, Value] => [`labels.${key}`, String(value)]),
  ];
  return variables.map(([name, value]) => [`cronworkflow.${name}`, value]);
}
