export const at = (seconds) => new Date(Date.UTC(2026, 0, 1) + seconds * 1000).toISOString().replace(".000", "");

/** A run named `run`. Nodes are `name type phase`, keyed by name, with any further fields. */
export function workflow(phase, nodes = [], { spec = {}, metadata = {}, status = {} } = {}) {
  const entries = nodes.map(([line, more]) => {
    const [name, type, phase] = line.split(" ");
    const displayName = more?.boundaryID ? name.slice(more.boundaryID.length).replace(/^(\[\d+\])?\./, "") : name;
    return [name, { id: name, name, displayName, type, phase, startedAt: at(1), ...more }];
  });
  return {
    apiVersion: "argoproj.io/v1alpha1",
    kind: "Workflow",
    metadata: { name: "run", namespace: "ns", uid: "1", creationTimestamp: at(0), ...metadata },
    spec: { workflowTemplateRef: { name: "job" }, ...spec },
    status: { phase, startedAt: at(1), nodes: Object.fromEntries(entries), ...status },
  };
}

/** A DAG whose tasks are `name phase parent parent…`. */
export function dag(phase, ...tasks) {
  const rows = tasks.map((task) => task.split(" "));
  const childrenOf = (parent) =>
    rows
      .filter(([, , ...parents]) => (parent ? parents.includes(parent) : parents.length === 0))
      .map(([name]) => `run.${name}`);
  const nodes = rows.map(([name, phase]) => [
    `run.${name} ${phase === "Omitted" ? "Skipped" : "Pod"} ${phase}`,
    { boundaryID: "run", children: childrenOf(name) },
  ]);
  return workflow(phase, [[`run DAG ${phase}`, { children: childrenOf() }], ...nodes]);
}
