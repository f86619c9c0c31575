import { join } from "node:path";
import type { V1PersistentVolumeClaim } from "@kubernetes/client-node";
import { type Api, connect, ignore, watch } from "../api.ts";
import { loopbackCertificate } from "../certificate.ts";
import type { Access } from "../kubeconfig.ts";
import { listenOnLoopback } from "../ports.ts";
import { removeFolder } from "../remove-folder.ts";
import { createStorageClass, provision } from "./claims.ts";
import { makeImage } from "./image.ts";
import { kubeletApi } from "./kubelet-api.ts";
import { hostIP, type NodeContext, type Pod, podPath } from "./pod-context.ts";
import { RunningPod } from "./running-pod.ts";
import { proveIsolation } from "./sandbox.ts";

const nodeName = "stand-in";
const labels: Record<string, string> = {
  "kubernetes.io/hostname": nodeName,
  "kubernetes.io/os": "linux",
  "kubernetes.io/arch": process.arch === "x64" ? "amd64" : process.arch,
};

/** Stands in for scheduler, kubelet, container runtime and volume provisioner. */
export async function startNode(
  access: Access,
  folder: string,
  report: (line: string) => void,
): Promise<{ stop(): Promise<void> }> {
  const image = makeImage(join(folder, "image"));
  await proveIsolation(image, join(folder, "probe"));
  const context = { api: connect(access), server: new URL(access.server), image, folder, report };
  const pods = new Map<string, RunningPod>();
  const server = kubeletApi(await loopbackCertificate(), (namespace, name, container) =>
    [...pods.values()]
      .find(({ context: { pod } }) => pod.metadata.namespace === namespace && pod.metadata.name === name)
      ?.containers.find(({ spec }) => spec.name === container),
  );
  await register(context.api, await listenOnLoopback(server.unref()));
  await createStorageClass(context.api);

  const stopped = new AbortController();
  const complain = (error: Error): void => void (stopped.signal.aborted || report(error.message));
  const onPod = (pod: Pod, deleted: boolean): void => void handlePod(context, pods, pod, deleted).catch(complain);
  const onClaim = (claim: V1PersistentVolumeClaim, deleted: boolean): void =>
    void provision(context, claim, deleted).catch(complain);
  const watches = [
    watch(access, "/api/v1/pods", onPod, stopped.signal),
    watch(access, "/api/v1/persistentvolumeclaims", onClaim, stopped.signal),
  ];
  return {
    async stop() {
      stopped.abort();
      server.close().closeAllConnections();
      await Promise.all(watches);
      for (const pod of pods.values()) pod.stop(0);
      await Promise.all([...pods.values()].map((pod) => pod.finished));
      await removeFolder(folder);
    },
  };
}

async function register(api: Api, port: number): Promise<void> {
  await api("POST", "/api/v1/nodes", { metadata: { name: nodeName, labels } }).catch(ignore(409));
  const status = {
    addresses: [{ type: "InternalIP", address: hostIP }],
    daemonEndpoints: { kubeletEndpoint: { Port: port } },
    conditions: [{ type: "Ready", status: "True" }],
  };
  await api("PATCH", `/api/v1/nodes/${nodeName}/status`, { status });
  await api("PATCH", `/api/v1/nodes/${nodeName}`, { spec: { taints: null } });
}

async function handlePod(
  context: NodeContext,
  pods: Map<string, RunningPod>,
  pod: Pod,
  deleted: boolean,
): Promise<void> {
  const { uid } = pod.metadata;
  if (deleted) {
    pods.get(uid)?.stop(0);
    await pods.get(uid)?.finished;
    pods.delete(uid);
  } else if (!pod.spec.nodeName) {
    await schedule(context.api, pod).catch(ignore(404)).catch(ignore(409));
  } else if (pod.spec.nodeName === nodeName) {
    const podFolder = join(context.folder, "pods", uid);
    if (!pods.has(uid)) pods.set(uid, new RunningPod({ ...context, pod, podFolder, podIP: addressFor(uid) }));
    pods.get(uid)?.update(pod);
  }
}

/** An EndpointSlice refuses loopback addresses, so pods report one from a range that is reserved for examples. */
const addressFor = (uid: string): string => `192.0.2.${1 + (Number.parseInt(uid.slice(0, 4), 16) % 254)}`;

async function schedule(api: Api, pod: Pod): Promise<void> {
  const { name, uid, deletionTimestamp } = pod.metadata;
  if (deletionTimestamp || pod.spec.schedulingGates?.length) return;
  if (Object.entries(pod.spec.nodeSelector ?? {}).every(([key, value]) => labels[key] === value)) {
    await api("POST", `${podPath(pod)}/binding`, { metadata: { name, uid }, target: { name: nodeName } });
  } else {
    const message = "0/1 nodes are available: 1 node(s) didn't match Pod's node affinity/selector.";
    const conditions = [{ type: "PodScheduled", status: "False", reason: "Unschedulable", message }];
    await api("PATCH", `${podPath(pod)}/status`, { status: { conditions } });
  }
}
