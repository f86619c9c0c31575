import { didYouMean } from "../../manifests/suggest.ts";
import type { EdgeKind } from "../model.ts";
import type { Definition } from "../read/definition.ts";
import type { Report } from "../read/report.ts";
import type { Source } from "../read/source.ts";
import { listOf, referenceOf } from "../read/values.ts";

export interface Edge {
  readonly from: string;
  readonly to: string;
  readonly on: EdgeKind;
  readonly source: Source;
}

const EDGE_KINDS: readonly EdgeKind[] = ["success", "failure", "always"];

/** The edges between a workflow's nodes. Each mention of a node adds to them. */
export function edgesOf(report: Report, nodes: readonly Definition[]): readonly Edge[] {
  const ids = new Set(nodes.map(({ entry }) => entry.name));
  const edges = new Map<string, Edge>();
  for (const edge of nodes.flatMap(writtenEdges)) {
    const { from, to, on, source } = edge;
    const pair = JSON.stringify([from, to]);
    const earlier = edges.get(pair)?.on ?? on;
    if (!ids.has(to))
      report.add("awx-unknown-reference", source, `The workflow has no node "${to}".${didYouMean(to, ids)}`);
    else if (earlier === on) edges.set(pair, edge);
    else report.add("awx-invalid", source, `"${to}" follows "${from}" on both ${earlier} and ${on}. Keep one edge.`);
  }
  reportCycle(report, [...edges.values()]);
  return [...edges.values()];
}

function writtenEdges(node: Definition): readonly Edge[] {
  const { report, entry } = node;
  return EDGE_KINDS.flatMap((on) =>
    node
      .every(`${on}_nodes`)
      .flatMap((list) => listOf(report, list))
      .flatMap((item) => referenceOf(report, item, "identifier") ?? [])
      .map(({ name, source }) => ({ from: entry.name, to: name, on, source })),
  );
}

function reportCycle(report: Report, edges: readonly Edge[]): void {
  const cleared = new Set<string>();
  const visit = (trail: readonly string[], id: string): void => {
    for (const { to, source } of cleared.has(id) ? [] : edges.filter(({ from }) => from === id)) {
      const path = [...trail, id];
      if (!path.includes(to)) visit(path, to);
      else
        report.add(
          "awx-cycle",
          source,
          `The nodes form a cycle: ${[...path.slice(path.indexOf(to)), to].join(" -> ")}.`,
        );
    }
    cleared.add(id);
  };
  for (const { from } of edges) visit([], from);
}
