import type { ArgoNode, Nodes } from "../../argo/nodes.ts";
import { without } from "../../lib/fields.ts";
import { type Layout, layoutOf } from "../layout.ts";

const GROUP_TYPES = ["Steps", "DAG", "TaskGroup"];

/**
 * Returns the nodes that let a new run continue where this one failed. Argo runs every step that has no node, so the
 * nodes that succeeded are kept, and the groups around a failure are set to Running again.
 */
export function keptNodes(nodes: Nodes, oldName: string, newName: string, now: string): Nodes {
  const root = nodes[oldName];
  if (!root) return {};
  const layout = layoutOf(nodes);
  const kept = new Set<ArgoNode>();
  const opened = new Set<ArgoNode>();
  const keep = (node: ArgoNode): void => {
    kept.add(node);
    layout.inside(node).forEach(keep);
  };
  const open = (node: ArgoNode): void => {
    const inside = layout.inside(node);
    const lastAttempt = inside.find(({ name }) => name === `${node.name}(${inside.length - 1})`);
    if (node.type === "Retry" && lastAttempt && GROUP_TYPES.includes(lastAttempt.type)) {
      opened.add(node);
      for (const attempt of inside) (attempt === lastAttempt ? open : keep)(attempt);
    } else if (GROUP_TYPES.includes(node.type)) {
      opened.add(node);
      const { toKeep, failures } = partitionSteps(inside, layout);
      toKeep.forEach(keep);
      failures.forEach(open);
    }
  };
  (root.phase === "Succeeded" ? keep : open)(root);
  // Argo recreates the step groups of a running template, so only those of finished ones are kept.
  const groups = Object.values(nodes).filter(({ type, boundaryID = "" }) => {
    const boundary = nodes[boundaryID];
    return type === "StepGroup" && boundary && kept.has(boundary);
  });
  const reopened = [...opened].map((node) => ({
    ...without(node, ["message", "finishedAt", "outputs", "outboundNodes"]),
    phase: "Running",
    startedAt: now,
  }));
  const earlier = [...kept].map((node) => (node.type === "Pod" ? { message: `Ran in ${oldName}`, ...node } : node));
  return renamed([...earlier, ...groups, ...reopened], oldName, newName);
}

/** Splits sibling steps into those to keep and the first failures. Steps after a failure are in neither. */
function partitionSteps(steps: readonly ArgoNode[], layout: Layout): { toKeep: ArgoNode[]; failures: ArgoNode[] } {
  const unsuccessful = unsuccessfulSteps(steps, layout);
  const toRerun = new Set<ArgoNode>();
  const failures: ArgoNode[] = [];
  const toKeep: ArgoNode[] = [];
  for (const step of steps) {
    const follows = layout.after(step).some((earlier) => toRerun.has(earlier));
    const hasFailed = unsuccessful.has(step) && step.phase !== "Skipped" && step.phase !== "Omitted";
    if (follows || hasFailed) toRerun.add(step);
    if (!follows) (hasFailed ? failures : toKeep).push(step);
  }
  return { toKeep, failures };
}

/**
 * Returns the steps that did not succeed, except tolerated failures. A failure was tolerated if a later step succeeded
 * and no later step stayed omitted.
 */
function unsuccessfulSteps(steps: readonly ArgoNode[], layout: Layout): Set<ArgoNode> {
  const found = new Set<ArgoNode>();
  const beforeSuccess = new Set<ArgoNode>();
  const blocking = new Set<ArgoNode>();
  const containsSuccess = (step: ArgoNode): boolean =>
    step.phase === "Succeeded" || layout.inside(step).some(containsSuccess);
  const addEarlier = (set: Set<ArgoNode>, step: ArgoNode): void => {
    for (const earlier of layout.after(step)) set.add(earlier);
  };
  for (const step of steps.toReversed()) {
    if (step.phase !== "Succeeded" && (blocking.has(step) || !beforeSuccess.has(step))) found.add(step);
    if (step.nodeFlag?.hooked) continue;
    if (containsSuccess(step) || beforeSuccess.has(step)) addEarlier(beforeSuccess, step);
    if (step.phase === "Omitted" && found.has(step)) addEarlier(blocking, step);
  }
  return found;
}

function renamed(nodes: readonly ArgoNode[], oldName: string, newName: string): Nodes {
  const nameOf = (node: ArgoNode): string => newName + node.name.slice(oldName.length);
  const ids = new Map(nodes.map((node) => [node.id, nodeId(newName, nameOf(node))]));
  const linked = (links?: readonly string[]): string[] | undefined => links?.flatMap((id) => ids.get(id) ?? []);
  const entries = nodes.map((node): [string, ArgoNode] => {
    const id = nodeId(newName, nameOf(node));
    const moved = {
      id,
      name: nameOf(node),
      displayName: node.boundaryID ? node.displayName : nameOf(node),
      boundaryID: ids.get(node.boundaryID ?? ""),
      templateScope: node.templateScope === `local/${oldName}` ? `local/${newName}` : node.templateScope,
      children: linked(node.children),
      outboundNodes: linked(node.outboundNodes),
    };
    return [id, { ...node, ...moved }];
  });
  return Object.fromEntries(entries);
}

/** Argo finds a node by the 32-bit FNV-1a hash of its name. */
function nodeId(run: string, name: string): string {
  const hash = Buffer.from(name).reduce((sum, byte) => Math.imul(sum ^ byte, 0x0100_0193), 0x811c_9dc5);
  return name === run ? run : `${run}-${hash >>> 0}`;
}
