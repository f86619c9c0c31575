import { join } from "node:path";
import { type Api, ignore } from "./api.ts";
import { type Daemon, startDaemon } from "./child.ts";
import { eventually } from "./eventually.ts";
import { pathOf } from "./programs.ts";

/** The stand-in node sends no heartbeats. */
const usualControllers = "*,-node-lifecycle-controller";

export function startControllerManager(kubeconfig: string, folder: string, controllers = usualControllers): Daemon {
  const args = [
    `--kubeconfig=${kubeconfig}`,
    `--root-ca-file=${folder}/tls.crt`,
    `--service-account-private-key-file=${folder}/accounts.key`,
    `--flex-volume-plugin-dir=${folder}/flex-volumes`,
    `--controllers=${controllers}`,
    "--leader-elect=false",
    "--secure-port=0",
    "--kube-api-qps=200",
    "--kube-api-burst=400",
  ];
  return startDaemon(pathOf("kube-controller-manager"), args, join(folder, "kube-controller-manager.log"));
}

export const argoConfigName = "workflow-controller-configmap";

export async function configureArgo(api: Api, name: string, config: object = {}): Promise<void> {
  await api("POST", "/api/v1/namespaces", { metadata: { name: "argo" } }).catch(ignore(409));
  // Metrics would be served on every interface.
  const data = { config: JSON.stringify({ ...config, metricsConfig: { enabled: false } }) };
  await api("POST", "/api/v1/namespaces/argo/configmaps", { metadata: { name }, data });
}

export function startArgoController(kubeconfig: string, log: string, flags: readonly string[] = []): Daemon {
  const args = [`--kubeconfig=${kubeconfig}`, "--namespace=argo", "--qps=200", "--burst=400", ...flags];
  const env = { LEADER_ELECTION_DISABLE: "true", DEFAULT_REQUEUE_TIME: "200ms" };
  return startDaemon(pathOf("workflow-controller"), args, log, env);
}

/** Proves that a controller serves the namespace, with a run that needs no pod. */
export async function argoReady(api: Api, namespace: string, signal: AbortSignal): Promise<void> {
  type Run = { metadata: { name: string }; status?: { phase?: string } };
  const runs = `/apis/argoproj.io/v1alpha1/namespaces/${namespace}/workflows`;
  const { metadata } = await api<Run>("POST", runs, {
    apiVersion: "argoproj.io/v1alpha1",
    kind: "Workflow",
    metadata: { generateName: "readiness-" },
    spec: { entrypoint: "main", templates: [{ name: "main", suspend: { duration: "0" } }] },
  });
  const path = `${runs}/${metadata.name}`;
  await eventually(async () => Boolean((await api<Run>("GET", path)).status?.phase), { signal, timeout: 180_000 });
  await api("DELETE", path);
}

/** Grants what Argo's executor needs to a subject: in one namespace, or in all. */
export async function allowRuns(api: Api, subject: object, namespace?: string): Promise<void> {
  const rbac = `/apis/rbac.authorization.k8s.io/v1${namespace ? `/namespaces/${namespace}` : ""}`;
  const kind = namespace ? "Role" : "ClusterRole";
  const metadata = { name: "argo-executor" };
  const rules = [{ apiGroups: ["argoproj.io"], resources: ["workflowtaskresults"], verbs: ["create", "patch"] }];
  const binding = { metadata, roleRef: { kind, name: metadata.name }, subjects: [subject] };
  await api("POST", `${rbac}/${kind.toLowerCase()}s`, { metadata, rules });
  await api("POST", `${rbac}/${kind.toLowerCase()}bindings`, binding);
}

/** Creates a namespace whose default service account can run workflows, on any cluster. */
export async function createNamespace(api: Api, name: string, labels: object = {}): Promise<void> {
  await api("POST", "/api/v1/namespaces", { metadata: { name, labels } });
  await Promise.all([
    api("POST", `/api/v1/namespaces/${name}/serviceaccounts`, { metadata: { name: "default" } }).catch(ignore(409)),
    allowRuns(api, { kind: "ServiceAccount", name: "default", namespace: name }, name),
  ]);
}

export async function requireArgo(api: Api): Promise<void> {
  await api("GET", "/apis/argoproj.io/v1alpha1").catch((error) => {
    throw new Error(`MILLRACE_TEST_KUBECONFIG must name a running cluster with Argo Workflows (${error.message}).`);
  });
}
