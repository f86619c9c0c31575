import { readFileSync } from "node:fs";
import { load } from "js-yaml";
import { describe, expect, onTestFinished, test } from "vitest";
import { startFaultProxy } from "../../dev/servers/fault-proxy.ts";
import { startGitServer } from "../../dev/servers/git-server.ts";
import { appSchema } from "../../src/config/app.ts";
import { chart, helm, install, render } from "../support/chart.ts";
import { api, argoPath, eventually, find, kubectl, newNamespace, serviceAccount } from "../support/cluster.ts";
import { annotated, configMap, file, inNamespace, schedule, workflow } from "../support/objects.ts";
import { gate, instant, sampleOf, sequence, shell, template, untilEnded, untilWaiting } from "../support/runs.ts";
import { startService } from "../support/service.ts";

const read = (path) => readFileSync(new URL(`../../${path}`, import.meta.url), "utf8");
const ofKind = (objects, wanted) => objects.filter(({ kind }) => kind === wanted);
const app = { name: "etl", repo: "https://git.example.com/etl.git", namespace: "etl" };
const egress = (cidr, port) => [{ to: [{ ipBlock: { cidr } }], ports: [{ port }] }];

/** A replica with the release's account and its ConfigMap, but for the port and the cache's folder. */
async function startReplica(namespace, name = "millrace") {
  const { data } = await api("GET", `/api/v1/namespaces/${namespace}/configmaps/config-${name}`);
  const { apps, listen: _, cacheDir: __, ...config } = load(data["millrace.yaml"]);
  const proxy = await startFaultProxy((await serviceAccount(namespace, name)).kubeconfig);
  const service = await startService(apps, { kubeconfig: proxy.kubeconfig, config });
  onTestFinished(() => service.stop("SIGKILL").then(proxy.close));
  await eventually(() => service.logs().some(({ msg }) => ["leading", "standing by"].includes(msg)));
  return { ...service, requests: proxy.requests };
}

/** Such as "watch workflows" or "get pods/log". */
function rightsUsedBy({ method, path, watch, body }) {
  const [, resource, name, sub = ""] =
    /^\/(?:api|apis\/[^/]+)\/[^/]+\/(?:namespaces\/[^/]+\/)?([^/?]+)(\/[^/?]+)?(\/\w+)?/.exec(path) ?? [];
  const reading = watch ? "watch" : name ? "get" : "list";
  const verb = { GET: reading, POST: "create", PUT: "update" }[method] ?? method.toLowerCase();
  const isApply = method === "PATCH" && JSON.parse(body).kind !== undefined;
  return [verb, ...(isApply ? ["create"] : [])].map((each) => `${each} ${resource}${sub}`);
}

function rightsIn(roles) {
  const rules = roles.flatMap((role) => role.rules);
  return rules.flatMap(({ verbs, resources }) => verbs.flatMap((verb) => resources.map((name) => `${verb} ${name}`)));
}

describe("rendered", () => {
  test("it lints, and follows the package's version and the configuration's keys", async () => {
    expect(await helm(["lint", "--strict", chart])).toContain("0 chart(s) failed");
    const { version } = JSON.parse(read("package.json"));
    expect(load(read("charts/millrace/Chart.yaml"))).toMatchObject({ version, appVersion: version });
    const { properties } = JSON.parse(read("charts/millrace/values.schema.json")).definitions.app;
    expect(Object.keys(properties).sort()).toEqual(Object.keys(appSchema.shape).sort());
  });

  test.for([
    [{ replica: 1 }, "replica"],
    [{ config: { apps: [{ name: "etl" }] } }, "repo"],
    [{ config: { apps: [{ ...app, auth: { token: "pasted" } }] } }, "token"],
    [{ config: { apps: [app, app] } }, 'two apps named "etl"'],
    [{ rbac: { clusterLogs: true } }, "needs rbac.api and rbac.clusterTemplates: write"],
    [{ config: { apps: [], clusterName: "prod eu" } }, "clusterName"],
    [{ networkPolicy: { enabled: true } }, "networkPolicy.apiServer is empty"],
    [{ networkPolicy: { git: [{ to: [], ports: [{ port: 443 }] }] } }, "git/0/to"],
    [
      { access: [{ role: "admin", namespace: "etl", templates: [], subjects: [{ kind: "User", name: "a" }] }] },
      "templates",
    ],
  ])("values that are wrong, or would open more than they say, are refused: %j", async ([values, word]) => {
    await expect(render(values)).rejects.toThrow(word);
  });

  test("an app with a service account gives the service only the right to act as it", async () => {
    const rbac = { api: false, userRoles: false };
    const objects = await render({ rbac, config: { apps: [{ ...app, serviceAccount: "deployer" }] } });
    expect(ofKind(objects, "ClusterRole")).toEqual([]);
    expect(ofKind(objects, "Role").find(({ metadata }) => metadata.namespace === "etl").rules).toEqual([
      { apiGroups: [""], resources: ["serviceaccounts"], resourceNames: ["deployer"], verbs: ["impersonate"] },
    ]);
  });

  test("with every option, the API server takes it, and no object is another release's", async () => {
    const [namespace, shared] = await Promise.all([newNamespace("options"), newNamespace("shared")]);
    const on = { enabled: true };
    const rule = { apiGroups: [""], resources: ["services"], verbs: ["get"] };
    const network = { apiServer: egress("192.0.2.1/32", 6443), git: egress("192.0.2.2/32", 22) };
    const values = {
      config: { apps: [{ ...app, namespace: shared, auth: { token: { file: "/secrets/git/token" } } }] },
      secrets: ["git"],
      env: [{ name: "HOOK", valueFrom: { secretKeyRef: { name: "git", key: "hook" } } }],
      tolerations: [{ operator: "Exists" }],
      podLabels: { team: "1" },
      rbac: { clusterTemplates: "write", awxPasswords: true, extraRules: [rule], clusterRules: [rule] },
      access: [{ role: "viewer", namespace: shared, schedules: ["1"], subjects: [{ kind: "Group", name: "all" }] }],
      ingress: { ...on, host: "millrace.example.com", tlsSecret: "tls", className: "nginx" },
      networkPolicy: { ...on, ...network, callers: [{ podSelector: { matchLabels: { app: "prometheus" } } }] },
      ...{ admissionPolicy: on, serviceMonitor: on, prometheusRule: on, dashboard: on },
    };
    const [objects, ...others] = await Promise.all([
      render(values, namespace),
      render(values, namespace, "other"),
      render(values, "elsewhere"),
    ]);
    const keys = [objects, ...others]
      .flat()
      .map(({ kind, metadata }) => `${kind} ${metadata.namespace} ${metadata.name}`);
    expect(new Set(keys).size).toBe(keys.length);

    const builtIn = objects.filter(({ apiVersion }) => !apiVersion.startsWith("monitoring.coreos.com"));
    expect(objects.length - builtIn.length).toBe(2);
    await kubectl("create", "--dry-run=server", "--validate=strict", "-f-", { input: file(...builtIn) });

    const data = Object.assign({}, ...ofKind(objects, "ConfigMap").map((configMap) => configMap.data));
    const dashboard = read("config/dashboard.json").replaceAll("http://localhost:8080", "https://millrace.example.com");
    expect(JSON.parse(data["millrace.json"])).toEqual(JSON.parse(dashboard));
    expect(load(data["millrace.yaml"]).externalUrl).toBe("https://millrace.example.com");
    const { paths } = ofKind(objects, "Ingress")[0].spec.rules[0].http;
    expect(paths.map(({ path, pathType }) => `${pathType} ${path}`)).toEqual([
      "Exact /",
      "Prefix /api",
      "Prefix /assets",
      "Prefix /webhooks",
    ]);
    const { egress: allowed, ingress } = ofKind(objects, "NetworkPolicy")[0].spec;
    expect(allowed.map(({ ports }) => ports[0].port)).toEqual([53, 6443, 22]);
    expect(ingress).toEqual([{ from: values.networkPolicy.callers, ports: [{ port: 8080 }] }]);
  });
});

describe("installed", () => {
  test("with no values, its pods pass the restricted standard and the service starts", async () => {
    const namespace = await newNamespace("chart");
    const labels = { "pod-security.kubernetes.io/enforce": "restricted" };
    await api("PATCH", `/api/v1/namespaces/${namespace}`, { metadata: { labels } });
    await install(namespace);
    const pods = `/api/v1/namespaces/${namespace}/pods`;
    await eventually(async () => expect((await api("GET", pods)).items).toHaveLength(2));
    const { spec } = (await api("GET", pods)).items[0];
    expect(spec.containers[0].securityContext.readOnlyRootFilesystem).toBe(true);

    const service = await startReplica(namespace);
    expect(await service.metric("millrace_leader")).toBe(1);
    expect((await fetch(service.url + spec.containers[0].readinessProbe.httpGet.path)).status).toBe(200);
    expect(await service.stop()).toBe(0);
    expect(service.logs().filter(({ level }) => level !== "info")).toEqual([]);
  });

  test("a whole life needs the chart's rights, and no others", async () => {
    const [home, namespace, git] = await Promise.all([newNamespace("chart"), newNamespace("etl"), startGitServer()]);
    onTestFinished(git.close);
    const [repo, otherRepo] = await Promise.all([git.newRepo(), git.newRepo()]);
    const steps = [sequence("main", "work", "gate"), shell("work", "echo worked"), gate];
    const first = await repo.commit({
      "release.yaml": file(template("release", steps), template("quick", [instant])),
      "verify.yaml": file(annotated(workflow("verify", "quick"), { "millrace.dev/run": "verify" })),
      "old.yaml": file(template("old", [instant]), schedule("yearly", "old")),
    });
    const otherFirst = await otherRepo.commit({ "a.yaml": file(template("of-other", [instant])) });
    const account = (name) => ({ kind: "ServiceAccount", name, namespace });
    const values = {
      replicas: 0,
      config: { apps: [{ name: "etl", repo: repo.url, namespace }] },
      admissionPolicy: { enabled: true },
      access: ["launcher", "approver"].map((role) => ({
        role,
        namespace,
        templates: ["release"],
        subjects: [account(role)],
      })),
    };
    const otherValues = { replicas: 0, config: { apps: [{ name: "other", repo: otherRepo.url, namespace }] } };
    await Promise.all([install(home, values), install(home, otherValues, "other")]);
    const tokens = {};
    for (const role of ["viewer", "launcher", "approver", "admin"]) {
      tokens[role] = (await serviceAccount(namespace, role)).token;
    }
    for (const role of ["viewer", "admin"]) {
      await api("POST", `/apis/rbac.authorization.k8s.io/v1/namespaces/${namespace}/rolebindings`, {
        metadata: { name: role },
        roleRef: { kind: "ClusterRole", name: `millrace:${home}:millrace:${role}` },
        subjects: [account(role)],
      });
    }
    const [leader, other] = await Promise.all([startReplica(home), startReplica(home, "millrace-other")]);
    const standby = await startReplica(home);
    await Promise.all([leader.result("etl", first), other.result("other", otherFirst)]);

    const call = (role, path, body) =>
      fetch(`${standby.url}/api/v1${path}`, {
        method: body ? "POST" : "GET",
        headers: { Authorization: `Bearer ${tokens[role]}`, "Content-Type": "application/json" },
        body: body && JSON.stringify(body),
      });
    const statusOf = async (...request) => (await call(...request)).status;
    expect((await (await call("viewer", "/apps")).json()).apps).toMatchObject([{ name: "etl", revision: first }]);
    expect(await statusOf("viewer", `/templates/${namespace}/release/launch`, {})).toBe(403);
    expect(await statusOf("launcher", `/templates/${namespace}/quick/launch`, {})).toBe(403);
    const { name } = await (await call("launcher", `/templates/${namespace}/release/launch`, {})).json();
    const run = `/runs/${namespace}/${name}`;
    const logs = call("viewer", `${run}/logs?follow=true`).then((response) => response.text());
    await untilWaiting(namespace, name);
    expect(await statusOf("launcher", `${run}/approve`, {})).toBe(403);
    expect(await statusOf("approver", `${run}/approve`, {})).toBe(200);
    await untilEnded(namespace, name);
    expect(await logs).toContain("worked");
    expect(await (await call("admin", `/apps/${namespace}/etl/logs`)).text()).toContain("worked");
    const labels = { template: "release", status: "successful" };
    await eventually(async () => sampleOf(await leader.metrics(), "millrace_runs_total", labels) === 1);
    expect(await statusOf("viewer", `/apps/${namespace}/etl/sync`, {})).toBe(403);
    expect(await statusOf("admin", `/apps/${namespace}/etl/sync`, {})).toBe(202);
    expect(await statusOf("admin", `/apps/${namespace}/etl/plan`)).toBe(200);

    const old = argoPath(namespace, "workflowtemplates", "old");
    await api("PATCH", old, { spec: { entrypoint: "edited" } });
    await eventually(async () => (await find(old)).spec.entrypoint === "instant");

    expect(await leader.stop()).toBe(0);
    await standby.push("etl", repo, { "old.yaml": null });
    expect([await find(old), await find(argoPath(namespace, "cronworkflows", "yearly"))]).toEqual([
      undefined,
      undefined,
    ]);
    expect(await find(argoPath(namespace, "workflowtemplates", "of-other"))).toBeDefined();
    expect(await other.metric("millrace_leader")).toBe(1);

    const complaints = [leader, standby, other]
      .flatMap((replica) => replica.logs())
      .filter(({ level }) => level !== "info");
    expect(complaints.filter(({ msg, status }) => !(msg === "action failed" && status === 403))).toEqual([]);
    const used = new Set([...leader.requests, ...standby.requests].flatMap(rightsUsedBy));
    const roles = (await render(values, home)).filter(({ rules }) => rules && rules[0].apiGroups[0] !== "millrace.dev");
    // Deleting is for a run that Argo began from a stale template, which a test cannot bring about at will.
    // Sensors belong to Argo Events, which this cluster lacks.
    const untried = ["delete workflows", "list sensors"];
    expect(rightsIn(roles).filter((right) => !used.has(right) && !untried.includes(right))).toEqual([]);
  });

  test("other kinds, namespaces and cluster templates are refused until they are opted into", async () => {
    const [namespace, extra, git] = await Promise.all([newNamespace("wider"), newNamespace("extra"), startGitServer()]);
    onTestFinished(git.close);
    const repo = await git.newRepo();
    const shared = { ...template(namespace, [instant]), kind: "ClusterWorkflowTemplate" };
    const revision = await repo.commit({
      "plain.yaml": file(template("plain", [instant])),
      "wider.yaml": file(shared, configMap("settings"), inNamespace(template("far", [instant]), extra)),
    });
    const values = { replicas: 0, config: { apps: [{ name: "etl", repo: repo.url, namespace }] } };
    await install(namespace, values);
    const service = await startReplica(namespace);
    expect((await service.result("etl", revision, "failed")).cause).toContain("forbidden");
    expect(await find(argoPath(namespace, "workflowtemplates", "plain"))).toBeUndefined();

    const verbs = ["get", "list", "watch", "create", "patch", "delete"];
    const extraRules = [{ apiGroups: [""], resources: ["configmaps"], verbs }];
    await install(namespace, { ...values, rbac: { extraRules, extraNamespaces: [extra], clusterTemplates: "write" } });
    await service.hook("etl");
    expect((await service.result("etl", revision)).changes).toMatchObject({ create: 4 });
    const pruned = await service.push("etl", repo, { "wider.yaml": null });
    expect((await service.result("etl", pruned)).changes).toMatchObject({ delete: 3 });
  });
});
