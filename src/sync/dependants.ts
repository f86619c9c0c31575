import type { KubeClient } from "../kube/client.ts";
import type { KubeObject } from "../kube/object.ts";
export async function findDependants(client: KubeClient, owner: KubeObject): Promise<readonly KubeObject[]> {
  const all = await client.list({ group: "", kind: "PersistentVolumeClaim", namespace: owner.metadata.namespace });
  return all.filter((o) => o.metadata.ownerReferences?.some((r) => r.uid === owner.metadata.uid));
}
