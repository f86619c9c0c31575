import { Registry } from "prom-client";
import { beforeAll, expect, onTestFinished, test } from "vitest";
import { startFaultProxy } from "../../dev/servers/fault-proxy.ts";
import { connect } from "../../src/kube/client.ts";
import { RunMetrics } from "../../src/metrics/runs.ts";
import { keyOf } from "../../src/model/object.ts";
import { AppRuns } from "../../src/runs/watch/app-runs.ts";
import { api, argoPath, eventually, newNamespace, serviceAccount, uniqueName } from "../support/cluster.ts";
import { argoObject, client, create, sampleOf, workflowOf } from "../support/runs.ts";

let namespace;
beforeAll(async () => {
  namespace = await newNamespace("watch");
});

const now = () => new Date().toISOString().replace(/\.\d+/, "");
const ended = (phase, startedAt = now()) => ({ phase, startedAt, finishedAt: now() });
const templateKey = (name) => keyOf(argoObject("WorkflowTemplate", name, {}, { namespace }));

/** No controller has this id, so the test alone writes the run's status. */
async function addRun(workflowTemplateRef, status, within = namespace) {
  const labels = { "workflows.argoproj.io/controller-instanceid": "none" };
  const workflow = argoObject("Workflow", uniqueName("run"), { workflowTemplateRef }, { labels });
  return (await create(within, { ...workflow, status })).metadata.name;
}

const setStatus = (name, status) => api("PATCH", argoPath(namespace, "workflows", name), { status });

function service(through = client) {
  const registry = new Registry();
  const warnings = [];
  const events = [];
  const log = { warn: (_, message) => warnings.push(message) };
  const shared = { client: through, metrics: new RunMetrics(registry), log };
  const record = {
    revision: "second",
    revisionSince: new Date().toISOString(),
    history: [{ revision: "first", liveAt: "2020-01-01T00:00:00Z" }],
  };
  function watchApp(name, keys) {
    const controller = new AbortController();
    onTestFinished(() => controller.abort());
    const definitions = new Map(keys.map((key) => [key, {}]));
    const own = { app: { namespace, name }, definitions, record: () => record };
    const runs = new AppRuns({ ...shared, ...own, emit: (event) => events.push(event) }, controller.signal);
    return { runs, definitions, stop: () => controller.abort() };
  }
  const sample = async (name, labels) => sampleOf(await registry.metrics(), `millrace_${name}`, labels);
  return { watchApp, sample, registry, warnings, events };
}

test("a run counts once across a relist, old runs do not count, and a retry counts anew", async () => {
  const job = { name: "job" };
  const old = await addRun(job, ended("Succeeded"));
  await eventually(async () => (await workflowOf(namespace, old)).metadata.creationTimestamp < now());
  const proxy = await startFaultProxy();
  onTestFinished(() => proxy.close());
  const { watchApp, sample, events } = service(connect(proxy));
  const { runs } = watchApp("etl", [templateKey("job")]);
  const count = (status) => sample("runs_total", { template: "job", status });
  await eventually(() => runs.list().length === 1);
  expect([await count("successful"), runs.list()[0].revision]).toEqual([0, "first"]);
  expect(await sample("run_last_success_timestamp_seconds")).toBeGreaterThan(0);

  const name = await addRun(job, { phase: "Running", startedAt: now() });
  await eventually(async () => (await sample("runs_active")) === 1);
  await setStatus(name, { phase: "Failed", finishedAt: now() });
  await eventually(async () => (await count("failed")) === 1);

  let isOpen = false;
  proxy.inject(({ watch }) => (isOpen ? undefined : watch ? "expire" : { status: 503 }));
  proxy.cutAll();
  await eventually(() => proxy.requests.filter(({ method, watch }) => method === "GET" && !watch).length > 3);
  await addRun(job, ended("Succeeded"));
  await api("DELETE", argoPath(namespace, "workflows", old));
  isOpen = true;
  await eventually(async () => (await count("successful")) === 1 && runs.list().length === 2);
  expect(await count("failed")).toBe(1);

  await setStatus(name, { phase: "Running", finishedAt: null });
  await setStatus(name, { phase: "Failed", finishedAt: now() });
  await eventually(async () => (await count("failed")) === 2);
  expect(await sample("run_duration_seconds_count")).toBe(3);
  const told = events.filter(({ run }) => run.name === name).map(({ type, revision }) => `${type} ${revision}`);
  expect(told).toEqual(["run-started second", "run-failed second", "run-started second", "run-failed second"]);
  await eventually(
    async () => (await workflowOf(namespace, name)).metadata.annotations?.["millrace.dev/revision"] === "second",
  );
});

test("apps share one watch, and a series ends with its template or its app", async () => {
  const proxy = await startFaultProxy();
  onTestFinished(() => proxy.close());
  const { watchApp, sample, registry } = service(connect(proxy));
  const apps = Array.from({ length: 200 }, (_, index) => watchApp(`app-${index}`, [templateKey(`job-${index}`)]));
  await eventually(() => proxy.requests.some(({ watch }) => watch));
  await Promise.all([0, 1, "late"].map((index) => addRun({ name: `job-${index}` }, ended("Succeeded"))));
  await eventually(() => apps[0].runs.list().length + apps[1].runs.list().length === 2);
  expect(proxy.requests.filter(({ watch }) => watch)).toHaveLength(1);

  apps[2].definitions.set(templateKey("job-late"), {});
  apps[2].runs.changed(templateKey("job-late"));
  await eventually(async () => (await sample("runs_total", { app: "app-2", status: "successful" })) === 1);
  apps[0].definitions.clear();
  apps[0].runs.changed(templateKey("job-0"));
  apps[1].stop();
  await eventually(async () => !/app="app-[01]"/.test(await registry.metrics()));
  expect(apps[0].runs.list()).toEqual([]);
});

test("a cluster template's runs are seen in any namespace, or in the app's when no more is allowed", async () => {
  const shared = { name: uniqueName("shared"), clusterScope: true };
  const key = keyOf(argoObject("ClusterWorkflowTemplate", shared.name, {}));
  const rules = [{ apiGroups: ["argoproj.io"], resources: ["workflows"], verbs: ["list", "watch"] }];
  const viewer = connect(await serviceAccount(namespace, "viewer", rules));
  await eventually(() => viewer.list({ apiVersion: "argoproj.io/v1alpha1", kind: "Workflow", namespace }));
  const limited = service(viewer);
  const [wide, narrow] = [service().watchApp("wide", [key]), limited.watchApp("narrow", [key])];
  await addRun(shared, ended("Succeeded"));
  await addRun(shared, ended("Succeeded"), await newNamespace("elsewhere"));
  await eventually(() => wide.runs.list().length === 2 && narrow.runs.list().length === 1);
  await eventually(() =>
    expect(limited.warnings).toContainEqual(expect.stringContaining("watched only in their app's namespaces")),
  );
});

test("a run that cannot be read is logged once for all apps, and hides no other", async () => {
  const { watchApp, warnings } = service();
  const apps = ["one", "other"].map((name) => watchApp(name, [templateKey("odd")]));
  const damaged = await addRun({ name: "odd" }, { phase: "Running", compressedNodes: "AAAA" });
  onTestFinished(() => api("DELETE", argoPath(namespace, "workflows", damaged)));
  await addRun({ name: "odd" }, ended("Succeeded"));
  await eventually(() => apps.every(({ runs }) => runs.list().length === 1));
  expect(warnings).toEqual([expect.stringMatching(`The run cannot be read: .* ${damaged} are damaged`)]);
});
