import type { Collection, KubeClient } from "../../kube/client.ts";
import { ignoreStatus, ignoreUnknownKind } from "../../kube/errors.ts";
import { groupBy } from "../../lib/graph.ts";
import { CRD, isKind, SERVICE } from "../../model/kinds.ts";
import type { ManifestProblem } from "../../model/manifest.ts";
import { type KubeObject, keyOf, kindNameOf } from "../../model/object.ts";
import { allocationProblems, allocationsOf, quotaProblems } from "../../plan/allocations.ts";
import type { Write } from "../../plan/changes.ts";
import { definedKind } from "../../plan/scopes.ts";

const QUOTA = { group: "", kind: "ResourceQuota" };

/** Finds the writes that pass their own dry runs but would fail together, as far as RBAC lets it look. */
export async function checkTogether(client: KubeClient, writes: readonly Write[]): Promise<readonly ManifestProblem[]> {
  const changing = writes.filter(({ marksOnly }) => !marksOnly);
  const byNamespace = groupBy(changing, ({ desired }) =>
    desired.object.metadata.namespace ? [desired.object.metadata.namespace] : [],
  );
  const problems = await Promise.all([
    checkClashes(client, changing),
    ...[...byNamespace].map(([namespace, inNamespace]) => checkQuotas(client, namespace, inNamespace)),
  ]);
  return problems.flat();
}

/** A dry run neither allocates a cluster IP nor compares a CRD's names with those of its group. */
async function checkClashes(client: KubeClient, writes: readonly Write[]): Promise<readonly ManifestProblem[]> {
  const allocatesMore = ({ desired, live }: Write): boolean => {
    const held = new Set(live && allocationsOf(live).map(({ what }) => what));
    return allocationsOf(desired.object).some(({ what }) => !held.has(what));
  };
  const allocating = writes.filter(allocatesMore).map(({ desired }) => desired);
  const groups = new Set(allocating.flatMap(({ object }) => (isKind(object, CRD) ? [definedKind(object).group] : [])));
  const needsAddress = allocating.some(({ object }) =>
    allocationsOf(object).some(({ what }) => what.startsWith("cluster IP")),
  );
  const [services, crds] = await Promise.all([
    needsAddress ? listAllowed(client, SERVICE) : [],
    crdsOf(client, groups),
  ]);
  const written = new Set(writes.map(({ desired }) => desired.key));
  return allocationProblems(
    allocating,
    [...services, ...crds].filter((object) => !written.has(keyOf(object))),
  );
}

async function crdsOf(client: KubeClient, groups: ReadonlySet<string>): Promise<readonly KubeObject[]> {
  if (groups.size === 0) return [];
  // A cluster's CRDs can be hundreds of megabytes, so only those of these groups are read whole.
  const names = (await listAllowed(client, { ...CRD, metadataOnly: true })).map(({ metadata }) => metadata.name);
  const related = names.filter((name) => groups.has(name.slice(name.indexOf(".") + 1)));
  const crds = await Promise.all(related.map((name) => client.get({ ...CRD, name }).catch(ignoreStatus(403))));
  return crds.filter((crd) => crd !== undefined);
}

async function checkQuotas(
  client: KubeClient,
  namespace: string,
  writes: readonly Write[],
): Promise<ManifestProblem[]> {
  // A quota counts new objects, and updates only of Services and claims.
  const counted = writes.filter(
    ({ live, desired }) => !live || /^(Service|PersistentVolumeClaim)$/.test(desired.object.kind),
  );
  if (writes.length < 2 || counted.length === 0) return [];
  const quotas = new Map((await listAllowed(client, { ...QUOTA, namespace })).map((quota) => [keyOf(quota), quota]));
  for (const { desired } of writes.filter((write) => isKind(write.desired.object, QUOTA))) {
    quotas.set(desired.key, { ...desired.object, status: quotas.get(desired.key)?.status });
  }
  if (quotas.size === 0) return [];
  const plurals = new Map<string, string>();
  for (const { object } of counted.map(({ desired }) => desired)) {
    if (plurals.has(kindNameOf(object))) continue;
    plurals.set(kindNameOf(object), (await client.discovery.resource(object).catch(ignoreUnknownKind))?.plural ?? "");
  }
  return [...quotas.values()].flatMap((quota) => quotaProblems(quota, counted, plurals));
}

async function listAllowed(client: KubeClient, collection: Collection): Promise<readonly KubeObject[]> {
  return (await client.list(collection).catch(ignoreStatus(403))) ?? [];
}
