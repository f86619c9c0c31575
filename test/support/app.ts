import { expect } from "vitest";
import { millrace, startMillrace } from "./cli.ts";
import * as sharedCluster from "./cluster.ts";
import { file } from "./objects.ts";

const PLURALS = { NetworkPolicy: "networkpolicies", StorageClass: "storageclasses" };
const CLUSTER_KINDS = /^(Namespace|CustomResourceDefinition|Cluster\w+|APIService|StorageClass|Validating\w+)$/;

export function pathOf({ apiVersion, kind, metadata }, namespace) {
  const root = apiVersion.includes("/") ? `/apis/${apiVersion}` : `/api/${apiVersion}`;
  const within = CLUSTER_KINDS.test(kind) ? "" : `/namespaces/${metadata.namespace ?? namespace}`;
  return `${root}${within}/${PLURALS[kind] ?? `${kind.toLowerCase()}s`}/${metadata.name}`;
}

/** An app in a namespace of its own: its commands, and the cluster as a bystander sees it. */
export async function newApp({ name = "app", cluster = sharedCluster, namespace = undefined } = {}) {
  const home = namespace ?? (await cluster.newNamespace());
  const flags = ["-a", name, "-n", home];
  const optionsWith = (input) => ({ input, env: { KUBECONFIG: app.kubeconfig }, program: app.program });
  const app = {
    name,
    namespace: home,
    kubeconfig: cluster.kubeconfig,
    /** The path of another release's program, which then runs the commands. */
    program: undefined,
    start: (command, args = [], input = "") => startMillrace([command, ...flags, ...args], optionsWith(input)),
    run: (command, args = [], input = "") => millrace([command, ...flags, ...args], optionsWith(input)),
    json: async (command, ...args) => succeeded(await app.run(command, [...args, "-o", "json"])).json(),
    tryDeploy: (objects, ...args) => app.run("deploy", ["-f-", "--yes", "--timeout", "60s", ...args], file(...objects)),
    deploy: async (objects, ...args) => succeeded(await app.tryDeploy(objects, "-o", "json", ...args)).json(),
    plan: (objects, ...args) => app.run("plan", ["-f-", ...args], file(...objects)),
    find: (object) => cluster.find(pathOf(object, home)),
    uid: async (object) => (await app.find(object))?.metadata.uid,
    version: async (object) => Number((await app.find(object)).metadata.resourceVersion),
    create: (object, manager = "someone") =>
      cluster.api("POST", `${pathOf(object, home).replace(/\/[^/]+$/, "")}?fieldManager=${manager}`, object),
    patch: (object, patch, subresource = "") =>
      cluster.api("PATCH", `${pathOf(object, home)}${subresource}?fieldManager=someone`, patch),
    remove: (object) => cluster.api("DELETE", pathOf(object, home)),
    recordMap: { apiVersion: "v1", kind: "ConfigMap", metadata: { name: `millrace-${name}` } },
    record: async () => JSON.parse((await app.find(app.recordMap)).data["record.json"]),
    /** Its entry in the service's configuration. */
    from: (repo, settings = {}) => ({ name, namespace: home, repo: repo.url, ...settings }),
  };
  return app;
}

/** `["create ConfigMap a", ...]`, without what is unchanged. */
export const opsOf = ({ changes }) =>
  changes
    .filter(({ op }) => op !== "unchanged")
    .map(({ op, kind, name }) => `${op} ${kind} ${name}`)
    .sort();

/** Requests through a fault proxy that would change something other than the app's record. */
export const writesOf = (proxy) =>
  proxy.requests.filter(
    ({ method, path, body }) => method !== "GET" && !/dryRun/.test(path) && !/"name":"millrace-/.test(body),
  );

function succeeded(result) {
  expect(result.status, result.stderr).toBe(0);
  return result;
}
