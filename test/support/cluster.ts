import { rm } from "node:fs/promises";
import { join } from "node:path";
import { type Api, connect, ignore } from "../../dev/cluster/api.ts";
import {
  apiServerReady,
  installArgoCrds,
  prepareControlPlane,
  startApiServer,
  startEtcd,
} from "../../dev/cluster/api-server.ts";
import { type Daemon, run } from "../../dev/cluster/child.ts";
import {
  argoReady,
  configureArgo,
  createNamespace,
  startArgoController,
  startControllerManager,
} from "../../dev/cluster/controllers.ts";
import { eventually } from "../../dev/cluster/eventually.ts";
import { readKubeconfig, writeKubeconfig } from "../../dev/cluster/kubeconfig.ts";
import { runLabels, scratchPath, uniqueName } from "../../dev/servers/scratch.ts";

export { ApiError } from "../../dev/cluster/api.ts";
export { eventually, uniqueName };

const rbac = "/apis/rbac.authorization.k8s.io/v1";

export function argoPath(namespace: string, plural: string, name?: string) {
  return `/apis/argoproj.io/v1alpha1/namespaces/${namespace}/${plural}${name ? `/${name}` : ""}`;
}

function clusterAt(kubeconfig: string) {
  const access = readKubeconfig(kubeconfig);
  const api = connect(access);

  const find = <T>(path: string) => api<T>("GET", path).catch(ignore(404));

  async function kubectl(...args: (string | { input: string })[]) {
    const words = args.filter((arg) => typeof arg === "string");
    const running = run("kubectl", ["--kubeconfig", kubeconfig, ...words], { maxBuffer: 1 << 28 });
    running.child.stdin?.on("error", () => {}).end(args.find((arg) => typeof arg === "object")?.input);
    return (await running).stdout;
  }

  async function newNamespace(prefix = "test") {
    const name = uniqueName(prefix);
    await createNamespace(api, name, runLabels());
    return name;
  }

  /** Credentials of a service account, created if missing. The rules are granted in its namespace. */
  async function serviceAccount(namespace: string, name: string, rules?: object[]) {
    const accounts = `/api/v1/namespaces/${namespace}/serviceaccounts`;
    await api("POST", accounts, { metadata: { name } }).catch(ignore(409));
    if (rules) {
      const metadata = { name: uniqueName(name) };
      const subjects = [{ kind: "ServiceAccount", name, namespace }];
      await api("POST", `${rbac}/namespaces/${namespace}/roles`, { metadata, rules });
      const roleRef = { kind: "Role", name: metadata.name };
      await api("POST", `${rbac}/namespaces/${namespace}/rolebindings`, { metadata, roleRef, subjects });
    }
    const request = { spec: { expirationSeconds: 86_400 } };
    const { token } = (await api<{ status: { token: string } }>("POST", `${accounts}/${name}/token`, request)).status;
    const own = { ...access, token, cert: undefined, key: undefined };
    return { token, kubeconfig: writeKubeconfig(scratchPath("kubeconfig"), own) };
  }

  return { kubeconfig, api, find, kubectl, newNamespace, serviceAccount };
}

const testKubeconfig = process.env.MILLRACE_TEST_KUBECONFIG;
if (!testKubeconfig) throw new Error("Only the tests in test/e2e have a cluster.");
export const { kubeconfig, api, find, kubectl, newNamespace, serviceAccount } = clusterAt(testKubeconfig);

interface PrivateApiServerOptions {
  readonly crds: "full" | "minimal" | "none";
  /** Also runs the garbage collector, which cascading and orphaning deletions need. */
  readonly collectGarbage?: boolean;
}

/** An API server and etcd with no controllers, for a test that would disturb others. A restart keeps address and data. */
export async function privateApiServer({ crds, collectGarbage }: PrivateApiServerOptions) {
  const folder = scratchPath("api-server");
  const plane = await prepareControlPlane(folder, join(folder, "kubeconfig"));
  const cluster = clusterAt(plane.kubeconfig);
  const etcd = startEtcd(plane);
  const daemons: Daemon[] = [];
  async function start(install: PrivateApiServerOptions["crds"]) {
    const server = startApiServer(plane);
    daemons.push(server);
    const crashed = AbortSignal.any([etcd.crashed, server.crashed]);
    await apiServerReady(cluster.api, crashed);
    if (install !== "none") await installArgoCrds(plane.access, install, crashed);
    if (!collectGarbage) return;
    // The collector looks for new kinds only every 30 seconds, so it starts when it can find Argo's.
    if (crds !== "none") await eventually(() => servesArgo(cluster.api));
    daemons.push(startControllerManager(plane.kubeconfig, folder, "garbage-collector-controller"));
  }
  async function stop() {
    await Promise.all(daemons.splice(0).map((daemon) => daemon.stop()));
  }
  async function close() {
    await Promise.all([stop(), etcd.stop()]);
    await rm(folder, { recursive: true, force: true });
  }
  await start(crds);
  return { ...cluster, start: () => start("none"), stop, close };
}

async function servesArgo(api: Api) {
  const kinds = await api("GET", "/apis/argoproj.io/v1alpha1");
  return JSON.stringify(kinds).includes('"cronworkflows"');
}

/** A new namespace that only an Argo controller of its own serves, with this controller configuration. */
export async function privateArgo(config: object = {}) {
  const namespace = await newNamespace("argo");
  await assignInstanceId(namespace);
  await configureArgo(api, namespace, { ...config, instanceID: namespace });
  const flags = [`--configmap=${namespace}`, "--namespaced", `--managed-namespace=${namespace}`];
  let controller: Daemon;
  async function start() {
    controller = startArgoController(kubeconfig, scratchPath("workflow-controller"), flags);
    await argoReady(api, namespace, controller.crashed);
  }
  await start();
  return { namespace, start, stop: () => controller.stop() };
}

/** Has admission label the namespace's runs and schedules, so that the main controller passes them over. */
async function assignInstanceId(namespace: string) {
  const label = "workflows.argoproj.io/controller-instanceid";
  const admission = "/apis/admissionregistration.k8s.io/v1";
  const metadata = { name: namespace, labels: runLabels() };
  const expression = `has(object.metadata.labels)
    ? [JSONPatch{op: "add", path: "/metadata/labels/" + jsonpatch.escapeKey("${label}"), value: "${namespace}"}]
    : [JSONPatch{op: "add", path: "/metadata/labels", value: {"${label}": "${namespace}"}}]`;
  const resources = ["workflows", "cronworkflows"];
  const matchConstraints = {
    namespaceSelector: { matchLabels: { "kubernetes.io/metadata.name": namespace } },
    resourceRules: [{ apiGroups: ["argoproj.io"], apiVersions: ["*"], operations: ["CREATE", "UPDATE"], resources }],
  };
  const mutations = [{ patchType: "JSONPatch", jsonPatch: { expression } }];
  const spec = { matchConstraints, mutations, reinvocationPolicy: "Never" };
  await api("POST", `${admission}/mutatingadmissionpolicies`, { metadata, spec });
  await api("POST", `${admission}/mutatingadmissionpolicybindings`, { metadata, spec: { policyName: namespace } });
  const probe = { apiVersion: "argoproj.io/v1alpha1", kind: "Workflow", metadata: { name: "probe" }, spec: {} };
  const dryRun = () => api("POST", `${argoPath(namespace, "workflows")}?dryRun=All`, probe);
  await eventually(async () => JSON.stringify(await dryRun()).includes(label));
}
