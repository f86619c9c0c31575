import { type Nodes, nodesOf } from "../argo/nodes.ts";
import type { KubeObject } from "../model/object.ts";
import type { Step } from "./step.ts";
import { stepsOf } from "./steps.ts";
import { timeMs } from "./workflow.ts";

const HANDLER = /(^|\.)(onExit$|hooks\.)/;

/** Returns the innermost step whose failure failed the run, or undefined if the run failed for another reason. */
export function failedStepOf(workflow: KubeObject): Step | undefined {
  const nodes = nodesOf(workflow);
  const tolerated = toleratedNodes(nodes);
  const causeAmong = (steps: readonly Step[]): Step | undefined => {
    const failed = steps.filter(({ status, argoNode = "" }) => status === "failed" && !tolerated.has(argoNode));
    const step = likeliestCause(failed, steps, nodes);
    if (!step) return undefined;
    // Attempts and items are named after their parent, and of several attempts the last one counts.
    const last = step.children.findLast(({ id, status }) => status === "failed" && id.startsWith(`${step.id}(`));
    return causeAmong(last ? [last] : step.children) ?? step;
  };
  return causeAmong(stepsOf(workflow));
}

/** A failure was tolerated if its group of steps, or the whole template around it, succeeded all the same. */
function toleratedNodes(nodes: Nodes): ReadonlySet<string> {
  const all = Object.values(nodes);
  const groups = all.filter(({ type, phase }) => type === "StepGroup" && phase === "Succeeded");
  const inside = all.filter(
    ({ boundaryID = "", name }) => nodes[boundaryID]?.phase === "Succeeded" && !HANDLER.test(name),
  );
  return new Set([...groups.flatMap(({ children }) => children ?? []), ...inside.map(({ id }) => id)]);
}

/** A DAG does not say which failure it tolerated, so that is judged by what became of the tasks that follow. */
function likeliestCause(failed: readonly Step[], siblings: readonly Step[], nodes: Nodes): Step | undefined {
  const failedIds = new Set(failed.map(({ id }) => id));
  // A container of a set is reported as failed, and not as skipped, when one that it waits for has failed.
  const ran = ({ status, argoNode = "", after }: Step): boolean =>
    status !== "skipped" && !(nodes[argoNode]?.type === "Container" && after.some((id) => failedIds.has(id)));
  const followed = new Set(siblings.filter(ran).flatMap(({ after }) => after));
  const heldUp = new Set(siblings.filter((step) => !ran(step)).flatMap(({ after }) => after));
  const rank = (step: Step): number => {
    // An exit handler or a hook fails after the cause.
    if (HANDLER.test(step.name) || !ran(step)) return 2;
    return followed.has(step.id) && !heldUp.has(step.id) ? 1 : 0;
  };
  const endOf = ({ finishedAt }: Step): number => timeMs(finishedAt);
  return failed.toSorted((one, other) => rank(one) - rank(other) || endOf(one) - endOf(other))[0];
}
