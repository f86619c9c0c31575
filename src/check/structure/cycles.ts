import type { NamedPart } from "../../argo/definition.ts";
import { quote, type Report } from "../core/finding.ts";

/** One cycle from each knot of the graph, each as the nodes on it. */
export function cyclesIn<Node>(nodes: Iterable<Node>, nextOf: (node: Node) => readonly Node[]): Node[][] {
  const cycles: Node[][] = [];
  const state = new Map<Node, "open" | "done">();
  const trail: { node: Node; pending: Node[] }[] = [];
  const visit = (node: Node): void => {
    if (state.get(node) === "open") {
      const cycle = trail.slice(trail.findLastIndex((step) => step.node === node)).map((step) => step.node);
      for (const member of cycle) state.set(member, "done");
      cycles.push(cycle);
    } else if (!state.has(node)) {
      state.set(node, "open");
      trail.push({ node, pending: nextOf(node).toReversed() });
    }
  };
  for (const start of nodes) {
    visit(start);
    for (let top = trail.at(-1); top; top = trail.at(-1)) {
      const next = top.pending.pop();
      if (next !== undefined) visit(next);
      else if (trail.pop()) state.set(top.node, "done");
    }
  }
  return cycles;
}

export function describeCycle(cycle: readonly NamedPart[]): string {
  return quote([...cycle, ...cycle.slice(0, 1)].map(({ name }) => name).join(" -> "));
}

export function checkCycles<Node extends NamedPart>(
  report: Report,
  nodes: readonly Node[],
  dependenciesOf: (node: Node) => readonly string[],
): void {
  const named = new Map(nodes.map((node) => [node.name, node]));
  for (const cycle of cyclesIn(nodes, (node) => dependenciesOf(node).flatMap((name) => named.get(name) ?? []))) {
    const [{ path, fields }] = cycle as [Node];
    const message = `None of these can start, since each waits for the next: ${describeCycle(cycle)}. Remove one dependency.`;
    report("dependency-cycle", [...path, fields.depends ? "depends" : "dependencies"], message);
  }
}
