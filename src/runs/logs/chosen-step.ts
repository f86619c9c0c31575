import { isOffloaded, nodesOf } from "../../argo/nodes.ts";
import { hasEnded, nodeResultOf } from "../../argo/run-result.ts";
import { descriptorOf } from "../../awx/model/descriptor.ts";
import type { KubeObject } from "../../model/object.ts";
import type { Step } from "../step.ts";
import { allSteps, findStep, stepsNamed } from "../steps.ts";
import { isTopLevel, mayReach } from "./declared-steps.ts";

// Answers for `--node` which steps it means, and whether more of their logs can come. `steps` is always all of the run's.

const ENDED: readonly Step["status"][] = ["successful", "failed", "canceled", "skipped"];

/** Argo gives a loop in a `steps` template no node of its own, so its name stands for its items. */
export function chosenSteps(workflow: KubeObject, steps: readonly Step[], wanted: string): Step[] {
  const named = stepsNamed(steps, wanted);
  if (named.some(({ id, argoNode }) => id === wanted || argoNode === wanted)) return named;
  const items = itemsOf(steps, wanted);
  if (items.length > 0) return items;
  // A step further in may have the name of one at the top that has not been reached yet.
  return !hasEnded(workflow) && !descriptorOf(workflow) && isTopLevel(workflow, wanted) ? [] : named;
}

/** Throws unless `wanted` means one step, or one loop. */
export function requireStep(steps: readonly Step[], wanted: string): void {
  if (itemsOf(steps, wanted).length === 0) findStep(steps, wanted);
}

/** Returns true once the step has ended with all that is inside it, or can no longer be reached. */
export function isStepOver(workflow: KubeObject, steps: readonly Step[], wanted: string): boolean {
  if (hasEnded(workflow)) return true;
  if (isOffloaded(workflow)) return false;
  const ended = new Set(steps.filter(({ status }) => ENDED.includes(status)).map(({ id }) => id));
  const isInEnded = (id: string): boolean =>
    [...id.matchAll(/[/(]/g)].some(({ index }) => ended.has(id.slice(0, index)));
  const chosen = chosenSteps(workflow, steps, wanted);
  // The steps of an AWX workflow are listed before Argo reaches them, and it may never do so.
  const isOver = ({ id, argoNode }: Step): boolean => ended.has(id) || (!argoNode && isInEnded(id));
  if (chosen.length > 0) return allSteps(chosen).every(isOver) && !awaitsItems(workflow, chosen, wanted);
  if (descriptorOf(workflow) || isInEnded(wanted)) return !isArgoNodeId(workflow, wanted);
  const name = wanted.replace(/\([^()]*\)/g, "").replace(/^.*\//, "");
  return !isArgoNodeId(workflow, wanted) && !mayReach(workflow, name, ended);
}

function itemsOf(steps: readonly Step[], wanted: string): Step[] {
  return steps.filter(({ id }) => id.startsWith(wanted) && /^\(\d+\)$/.test(id.slice(wanted.length)));
}

/** With `parallelism`, Argo adds a loop's later items only after the earlier ones have ended. */
function awaitsItems(workflow: KubeObject, [first]: readonly Step[], wanted: string): boolean {
  if (!first?.id.startsWith(`${wanted}(`)) return false;
  const nodes = Object.values(nodesOf(workflow));
  const group = nodes.find(({ type, children }) => type === "StepGroup" && children?.includes(first.argoNode ?? ""));
  return group !== undefined && nodeResultOf(workflow, group) === undefined;
}

function isArgoNodeId({ metadata: { name } }: KubeObject, wanted: string): boolean {
  return wanted.startsWith(name) && /^(-\d+)?$/.test(wanted.slice(name.length));
}
