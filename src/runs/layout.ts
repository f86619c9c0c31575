import type { ArgoNode, Nodes } from "../argo/nodes.ts";
import { groupBy } from "../lib/graph.ts";
import { timeMs } from "./workflow.ts";

/** Argo's `children` mix what is inside a node with what follows it. A layout tells the two apart. */
export interface Layout {
  /** Returns the nodes directly inside a node, in order. Without a node, it returns the root and the run's hooks. */
  inside(node?: ArgoNode): readonly ArgoNode[];
  /** Returns the siblings that a node waited for. */
  after(node: ArgoNode): readonly ArgoNode[];
}

const byName = new Intl.Collator("en", { numeric: true });

export function layoutOf(nodes: Nodes): Layout {
  const all = Object.values(nodes);
  const parents = parentsOf(nodes);
  const members = groupBy(all, (node) => (node.type === "StepGroup" ? [] : [parents.get(node)]));
  const sources = groupBy(all, ({ children }) => children ?? []);

  const siblingContaining = (source: ArgoNode, node: ArgoNode): ArgoNode[] => {
    let ancestor: ArgoNode | undefined = source;
    while (ancestor && parents.get(ancestor) !== parents.get(node)) ancestor = parents.get(ancestor);
    return ancestor && ancestor !== node ? [ancestor] : [];
  };
  const after: Layout["after"] = memoizeRecursive<ArgoNode, readonly ArgoNode[]>([], (node) => {
    const from = sources.get(node.id) ?? [];
    const group = from.find(({ type }) => type === "StepGroup");
    // The steps of a group share one list, or two wide loops in a row would cost their product.
    return group ? after(group) : [...new Set(from.flatMap((source) => siblingContaining(source, node)))];
  });
  const depth: (earlier: readonly ArgoNode[]) => number = memoizeRecursive<readonly ArgoNode[], number>(0, (earlier) =>
    earlier.reduce((deepest, node) => Math.max(deepest, depth(after(node)) + 1), 0),
  );
  const inOrder = (one: ArgoNode, other: ArgoNode): number =>
    depth(after(one)) - depth(after(other)) ||
    timeMs(one.startedAt) - timeMs(other.startedAt) ||
    byName.compare(one.name, other.name);
  return { after, inside: (node) => (members.get(node) ?? []).toSorted(inOrder) };
}

/** An attempt or a loop's item is named after its parent, as in `main.build(2)`. */
function parentsOf(nodes: Nodes): Map<ArgoNode, ArgoNode | undefined> {
  const named = new Map(Object.values(nodes).map((node) => [node.name, node]));
  const parentOf = (node: ArgoNode): ArgoNode | undefined =>
    [named.get(node.name.replace(/\([^()]*\)$/, "")), nodes[node.boundaryID ?? ""]].find(
      (parent) => parent && parent.name.length < node.name.length,
    );
  return new Map(Object.values(nodes).map((node) => [node, parentOf(node)]));
}

/** Caches a recursive function. A value that is still being computed reads as `placeholder`, which ends a cycle. */
function memoizeRecursive<K, V>(placeholder: V, work: (key: K) => V): (key: K) => V {
  const known = new Map<K, V>();
  return (key) => {
    if (!known.has(key)) known.set(key, placeholder).set(key, work(key));
    return known.get(key) ?? placeholder;
  };
}
