import type { EdgeKind, Node } from "../model.ts";

// A task is Skipped only when a relaunch keeps its success. One that AWX would not run is Omitted.
const RESULTS: Readonly<Record<EdgeKind, readonly string[]>> = {
  success: ["Succeeded", "Skipped"],
  failure: ["Failed", "Errored"],
  always: ["Succeeded", "Skipped", "Failed", "Errored"],
};

function anyResult(task: string, results: readonly string[]): string {
  return `(${results.map((result) => `${task}.${result}`).join(" || ")})`;
}

/** Argo, like AWX, waits for every parent before it decides. */
export function dependsOf({ parents, convergeAll }: Node): string | undefined {
  return parents.map(({ task, on }) => anyResult(task, RESULTS[on])).join(convergeAll ? " && " : " || ") || undefined;
}

/** For the last task, which runs unless a node failed that has no failure or always edge. The DAG ends as it does. */
export function verdictOf(nodes: readonly Node[]): string | undefined {
  const handled = new Set(
    nodes.flatMap(({ parents }) => parents.filter(({ on }) => on !== "success").map(({ task }) => task)),
  );
  const isFine = ({ task }: Node): string =>
    anyResult(task, [...RESULTS[handled.has(task) ? "always" : "success"], "Omitted"]);
  return nodes.map(isFine).join(" && ") || undefined;
}

/**
 * The paths of a node's ancestors that did not run, since artifacts do not pass through those.
 * There can be some only where a node needs just one of several parents.
 */
export function omittedBefore(
  { parents: [parent] }: Node,
  nodes: readonly Node[],
  path: readonly string[],
): string | undefined {
  if (!parent || !nodes.some(({ parents, convergeAll }) => parents.length > 1 && !convergeAll)) return undefined;
  const omitted = "filter(keys(tasks), get(get(tasks, #), 'status') == 'Omitted')";
  // Argo tries the expression once before `tasks` holds the ancestors. Reading a parent makes that try fail.
  return `{{=tasks['${parent.task}'].status == '' ? '' : join(map(${omitted}, '${[...path, ""].join("_")}' + #), ',')}}`;
}
