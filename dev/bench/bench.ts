import type { GitServer } from "../servers/git-server.ts";
import type { Cluster } from "./cluster.ts";
import type { Results } from "./results.ts";
import type { Workload } from "./workload.ts";

/** What every scenario works with. */
export interface Bench {
  /** Removed at the end. */
  readonly folder: string;
  readonly cluster: Cluster;
  readonly git: GitServer;
  readonly workload: Workload;
  readonly runs: number;
  /** The size of the generated workload. The other sizes follow from it. */
  readonly templates: number;
  readonly results: Results;
  readonly signal: AbortSignal;
}

/** Each round starts with another contender, so that none always has the same place. */
export function inTurn<Name>(names: readonly Name[], round: number): Name[] {
  const first = round % names.length;
  return [...names.slice(first), ...names.slice(0, first)];
}

/** An empty cluster, but for the namespaces that the workload uses and does not define. */
export async function startAfresh({ cluster }: Bench, { items }: Workload): Promise<void> {
  const objects = items.map(({ object }) => object);
  const defined = objects.flatMap(({ kind, metadata }) => (kind === "Namespace" ? metadata.name : []));
  await cluster.reset();
  await cluster.addNamespaces(
    objects.flatMap(({ metadata }) => metadata.namespace ?? []).filter((name) => !defined.includes(name)),
  );
}
