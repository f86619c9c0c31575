import { join } from "node:path";
import type { V1PersistentVolumeClaim } from "@kubernetes/client-node";
import { type Api, ignore } from "../api.ts";
import { removeFolder } from "../remove-folder.ts";
import type { NodeContext } from "./pod-context.ts";

const storageClassName = "standard";

export const claimFolder = (nodeFolder: string, claim: V1PersistentVolumeClaim): string =>
  join(nodeFolder, "claims", claim.metadata?.uid ?? "");

export async function createStorageClass(api: Api): Promise<void> {
  const metadata = { name: storageClassName, annotations: { "storageclass.kubernetes.io/is-default-class": "true" } };
  const storageClass = { metadata, provisioner: "test.millrace.dev/folders" };
  await api("POST", "/apis/storage.k8s.io/v1/storageclasses", storageClass).catch(ignore(409));
}

/** Gives a claim of the default class a volume, for the controller manager to bind, and removes it with the claim. */
export async function provision(
  { api, folder }: NodeContext,
  claim: V1PersistentVolumeClaim,
  deleted: boolean,
): Promise<void> {
  const { metadata: { name, namespace, uid } = {}, spec } = claim;
  if (spec?.storageClassName !== storageClassName) return;
  if (deleted) {
    await api("DELETE", `/api/v1/persistentvolumes/pvc-${uid}`).catch(ignore(404));
    await removeFolder(claimFolder(folder, claim));
  } else if (!spec.volumeName) {
    const volume = {
      storageClassName,
      accessModes: spec.accessModes,
      capacity: spec.resources?.requests,
      claimRef: { name, namespace, uid },
      hostPath: { path: claimFolder(folder, claim) },
    };
    await api("POST", "/api/v1/persistentvolumes", { metadata: { name: `pvc-${uid}` }, spec: volume }).catch(
      ignore(409),
    );
  }
}
