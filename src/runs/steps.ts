import { type ArgoNode, isOffloaded, nodesOf } from "../argo/nodes.ts";
import { nodeResultOf } from "../argo/run-result.ts";
import { descriptorOf } from "../awx/model/descriptor.ts";
import { memoize } from "../lib/memoize.ts";
import { suggestFrom } from "../lib/suggest.ts";
import type { KubeObject } from "../model/object.ts";
import { approvalOf } from "./approval.ts";
import { awxSteps } from "./awx-steps.ts";
import { layoutOf } from "./layout.ts";
import type { Step, StepStatus } from "./step.ts";
import { RunError } from "./workflow.ts";

/** Returns the steps that Argo has reached so far. Status, approvals, logs and messages all derive from this tree. */
export function stepsOf(workflow: KubeObject): readonly Step[] {
  const template = descriptorOf(workflow);
  return template && !isOffloaded(workflow) ? awxSteps(workflow, template, argoSteps(workflow)) : argoSteps(workflow);
}

function argoSteps(workflow: KubeObject): readonly Step[] {
  const nodes = nodesOf(workflow);
  const layout = layoutOf(nodes);
  const root = nodes[workflow.metadata.name];
  const isRootGroup = (node: ArgoNode): boolean => node === root && ["Steps", "DAG"].includes(node.type);

  const nameOf = ({ displayName, name, boundaryID }: ArgoNode): string => {
    if (boundaryID || !(displayName ?? name).startsWith(workflow.metadata.name)) return displayName ?? name;
    const rest = name.slice(workflow.metadata.name.length);
    return rest.startsWith(".") ? rest.slice(1) : `${root?.templateName ?? workflow.metadata.name}${rest}`;
  };
  const toSteps = (members: readonly ArgoNode[], prefix: string): Step[] => {
    const idOf = (node: ArgoNode): string => prefix + nameOf(node).replace(/\((\d+):[^()]*\)/, "($1)");
    const idsOf = memoize((earlier: readonly ArgoNode[]) => earlier.filter((node) => !isRootGroup(node)).map(idOf));
    return members.map((node) => {
      const after = idsOf(layout.after(node));
      // Attempts and items already have their parent's name in their own.
      const inner = ["Retry", "TaskGroup"].includes(node.type) ? prefix : `${idOf(node)}/`;
      const children = toSteps(layout.inside(node), inner);
      return { id: idOf(node), name: nameOf(node), ...stateOf(workflow, node, children), after, children };
    });
  };
  const top = layout.inside().flatMap((node) => (isRootGroup(node) ? layout.inside(node) : [node]));
  return toSteps(top, "");
}

/** Flattens the tree, with each step before those inside it. */
export function allSteps(steps: readonly Step[]): Step[] {
  return steps.flatMap((step) => [step, ...allSteps(step.children)]);
}

/** Returns what a notification says about these steps and those inside them. */
export function resultsOf(steps: readonly Step[]): Pick<Step, "id" | "status" | "message">[] {
  return allSteps(steps).map(({ id, status, message }) => ({ id, status, message }));
}

/** Finds steps by their id or Argo's node id, and failing that by name. */
export function stepsNamed(steps: readonly Step[], wanted: string): Step[] {
  const exact = steps.filter(({ id, argoNode }) => id === wanted || argoNode === wanted);
  return exact.length > 0 ? exact : steps.filter(({ name }) => name === wanted);
}

export function findStep(steps: readonly Step[], wanted: string): Step {
  const [step, ...others] = stepsNamed(steps, wanted);
  const idsOf = (some: readonly Step[]): string[] => some.map(({ id }) => id);
  if (!step) throw new RunError("not-found", `The run has no step "${wanted}".${suggestFrom(wanted, idsOf(steps))}`);
  if (others.length === 0) return step;
  const ids = idsOf([step, ...others]).join(", ");
  throw new RunError("invalid", `Several steps are named "${wanted}". Give an id: ${ids}.`);
}

function stateOf(
  workflow: KubeObject,
  node: ArgoNode,
  children: readonly Step[],
): Omit<Step, "id" | "name" | "after" | "children"> {
  const status = statusOf(workflow, node, children);
  const { parameters = [], artifacts = [], result } = node.outputs ?? {};
  const values = [...parameters, { name: "result", value: result }].filter(({ value }) => value !== undefined);
  const isApproval =
    node.type === "Suspend" && status !== "canceled" && (node.phase !== "Running" || status === "waiting");
  return {
    status,
    argoNode: node.id,
    startedAt: node.startedAt ?? undefined,
    finishedAt: node.finishedAt ?? undefined,
    // The tree already shows that a child failed.
    message: /^child '[^']*' failed$/.test(node.message ?? "") ? undefined : node.message,
    outputs: Object.fromEntries(values.map(({ name, value }) => [name, String(value)])),
    artifacts: artifacts.map(({ name }) => name),
    approval: isApproval ? approvalOf(workflow, node) : undefined,
  };
}

function statusOf(workflow: KubeObject, node: ArgoNode, children: readonly Step[]): StepStatus {
  const result = nodeResultOf(workflow, node);
  if (result === "failed" && children.some(({ status }) => status === "canceled")) return "canceled";
  if (result) return result;
  if (node.phase !== "Running") return "pending";
  return node.type === "Suspend" ? "waiting" : "running";
}
