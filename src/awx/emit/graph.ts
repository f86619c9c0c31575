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

/** For each task, the ancestors that may not have run although it does. Artifacts do not pass through those that did not. */
export function doubtfulAncestors(nodes: readonly Node[]): (task: string) => readonly string[] {
  const known = new Map<string, { all: readonly string[]; sure: readonly string[] }>();
  const lineOf = (task: string): { all: readonly string[]; sure: readonly string[] } => {
    const found = known.get(task);
    if (found) return found;
    const node = nodes.find((candidate) => candidate.task === task);
    const lines = node?.parents.map((parent) => lineOf(parent.task)) ?? [];
    const all = [...new Set(lines.flatMap((line) => line.all))];
    const isSure = (other: string): boolean =>
      lines[node?.convergeAll ? "some" : "every"](({ sure }) => sure.includes(other));
    const line = { all: [...all, task], sure: [...all.filter(isSure), task] };
    known.set(task, line);
    return line;
  };
  return (task) => lineOf(task).all.filter((ancestor) => !lineOf(task).sure.includes(ancestor));
}
