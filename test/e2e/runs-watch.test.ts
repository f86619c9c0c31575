import { Registry } from "prom-client";
import { beforeEach, describe, expect, onTestFinished, test } from "vitest";
import { startFaultProxy } from "../../dev/servers/fault-proxy.ts";
import { connect } from "../../src/kube/client.ts";
import { RunMetrics } from "../../src/metrics/runs.ts";
import { keyOf } from "../../src/model/object.ts";
import { readHistory } from "../../src/runs/history/store.ts";
import { AppRuns } from "../../src/runs/watch/app-runs.ts";
import { withMarks } from "../../src/state/ownership.ts";
import { RecordStore } from "../../src/state/store.ts";
import { api, argoPath, eventually, find, newNamespace, serviceAccount, uniqueName } from "../support/cluster.ts";
import { annotated, caller, inNamespace, schedule, template } from "../support/objects.ts";
import { argoObject, client, create, sampleOf, workflowOf } from "../support/runs.ts";

let namespace;
beforeEach(async () => {
  namespace = await newNamespace("watch");
});

const NO_CONTROLLER = { "workflows.argoproj.io/controller-instanceid": "none" };
const now = (seconds = 0) => new Date(Date.now() + seconds * 1000).toISOString().replace(/\.\d+/, "");
const ended = (phase, seconds = 0) => ({ phase, startedAt: now(seconds), finishedAt: now(seconds) });
const running = () => ({ phase: "Running", startedAt: now() });
const job = { workflowTemplateRef: { name: "job" } };

/** No controller has the run's id, so the test alone writes its status. */
async function addRun(spec, status, { within = namespace, cron = undefined } = {}) {
  const labels = { ...NO_CONTROLLER, "workflows.argoproj.io/cron-workflow": cron };
  return (await create(within, { ...argoObject("Workflow", uniqueName("run"), spec, { labels }), status })).metadata
    .name;
}

const setStatus = (name, status) => api("PATCH", argoPath(namespace, "workflows", name), { status });
const deleteRun = (name) => api("DELETE", argoPath(namespace, "workflows", name));
const historyPath = () => `/api/v1/namespaces/${namespace}/configmaps/millrace-etl.runs`;

async function proxied() {
  const proxy = await startFaultProxy();
  onTestFinished(() => proxy.close());
  return proxy;
}

/** The part of one service that follows runs. Its receiver takes no event while `isDown`. */
function service(through = client, { isDown = false } = {}) {
  const metrics = new RunMetrics(new Registry());
  const [warnings, events, watchers, apps] = [[], [], [], new Map()];
  const record = {
    revision: "second",
    revisionSince: now(-10),
    history: [{ revision: "first", liveAt: "2020-01-01T00:00:00Z" }],
    scopes: [],
  };
  const shared = {
    client: through,
    metrics,
    log: { warn: (_, message) => warnings.push(message) },
    warnings: { set: (_, text) => warnings.push(text), setForAWhile: (_, text) => warnings.push(text), clear() {} },
    others: {
      has: ({ name }) => apps.has(name),
      find: (key) => [...apps.values()].map((each) => each.get(key)).find(Boolean),
    },
    hasMembers: () => true,
    emit: async (event, id) => events.push({ ...event, id }) && !isDown,
  };
  function watchApp(name, objects) {
    const controller = new AbortController();
    onTestFinished(() => controller.abort());
    const placed = objects.map(({ metadata, ...rest }) => ({
      ...rest,
      metadata: {
        ...metadata,
        creationTimestamp: metadata.creationTimestamp ?? now(-3600),
        namespace: rest.kind.startsWith("Cluster") ? "" : namespace,
      },
    }));
    const members = new Map(placed.map((each) => [keyOf(each), each]));
    apps.set(name, members);
    const own = { ...record, scopes: objects.map(({ kind }) => ({ kind, namespace: "" })) };
    const resultsOf = (key) => watchers.flatMap((other) => (other === runs ? [] : other.resultsOf(key)));
    const runs = new AppRuns(
      { ...shared, others: { ...shared.others, resultsOf }, app: { namespace, name }, members, record: () => own },
      controller.signal,
    );
    watchers.push(runs);
    const kill = () => controller.abort();
    const set = (key, object) => {
      if (object) members.set(key, object);
      else members.delete(key);
      runs.changed(key);
    };
    return { set, kill, stop: () => kill() ?? runs.close() };
  }
  const sample = async (name, labels) => sampleOf(await metrics.scrape(), `millrace_${name}`, labels);
  const until = (name, labels, value) => eventually(async () => expect(await sample(name, labels)).toBe(value));
  const toldOf = (name) => events.filter(({ run }) => run?.name === name).map(({ type }) => type);
  return { watchApp, sample, until, metrics, warnings, events, toldOf };
}

/** A service that has loaded the app `etl`, which has the template `job`. */
async function leader(...args) {
  const started = service(...args);
  const app = started.watchApp("etl", [template("job"), schedule("yearly", "job")]);
  // An app's gauges appear together, once it is loaded.
  await started.until("cron_suspended", { cron: "yearly" }, 0);
  return { ...started, ...app };
}

test("a run counts once across a relist, old runs do not count, and a retry counts anew", async () => {
  const old = await addRun(job, ended("Succeeded", -60));
  const proxy = await proxied();
  const { sample, until, events } = await leader(connect(proxy));
  expect(await sample("runs_total", { status: "successful" })).toBe(0);
  expect(await sample("run_last_success_timestamp_seconds")).toBeGreaterThan(0);

  const name = await addRun(job, running());
  await until("runs_active", {}, 1);
  await setStatus(name, { phase: "Failed" });
  await until("runs_total", { status: "failed" }, 1);
  await setStatus(name, { finishedAt: now(1) });

  let isOpen = false;
  proxy.inject(({ watch }) => (isOpen ? undefined : watch ? "expire" : { status: 503 }));
  proxy.cutAll();
  await eventually(() => proxy.requests.filter(({ method, watch }) => method === "GET" && !watch).length > 6);
  await addRun(job, ended("Succeeded"));
  await deleteRun(old);
  isOpen = true;
  await until("runs_total", { status: "successful" }, 1);
  expect(await sample("runs_total", { status: "failed" })).toBe(1);

  await setStatus(name, { phase: "Running", startedAt: now(2), finishedAt: null });
  await setStatus(name, { phase: "Failed", finishedAt: now(3) });
  await until("runs_total", { status: "failed" }, 2);
  expect(await sample("run_duration_seconds_count")).toBe(3);
  const told = events.filter(({ run }) => run.name === name).map(({ type, revision }) => `${type} ${revision}`);
  expect(told).toEqual(["run-started second", "run-failed second", "run-started second", "run-failed second"]);
  expect(new Set(events.map(({ id }) => id)).size).toBe(events.length);
  await eventually(
    async () => (await workflowOf(namespace, name)).metadata.annotations?.["millrace.dev/revision"] === "second",
  );
});

test("apps share one watch, and a series ends with its template or its app", async () => {
  const proxy = await proxied();
  const { watchApp, until, metrics } = service(connect(proxy));
  const apps = Array.from({ length: 200 }, (_, index) => watchApp(`app-${index}`, [template(`job-${index}`)]));
  const named = (name) => ({ workflowTemplateRef: { name: `job-${name}` } });
  await Promise.all([0, 1, "late"].map((index) => addRun(named(index), ended("Succeeded"))));
  await addRun(named("late"), ended("Succeeded", -3600));
  for (const app of ["app-0", "app-1"]) await until("runs_total", { app, status: "successful" }, 1);
  expect(proxy.requests.filter(({ watch }) => watch)).toHaveLength(1);

  const [late, first] = ["job-late", "job-0"].map((name) => inNamespace(template(name), namespace));
  apps[2].set(keyOf(late), late);
  await until("runs_total", { template: "job-late", status: "successful" }, 1);
  apps[0].set(keyOf(first), undefined);
  apps[1].kill();
  metrics.removeApp("app-1");
  await eventually(async () => !/app="app-[01]"/.test(await metrics.scrape()));
});

test.each([
  ["in any namespace", 2],
  ["only in the app's when no more is allowed", 1],
])("a cluster template's runs are seen %s", async (_, count) => {
  const shared = { ...template(uniqueName("shared")), kind: "ClusterWorkflowTemplate" };
  const rules = [{ apiGroups: ["argoproj.io"], resources: ["workflows"], verbs: ["list", "watch"] }];
  const viewer = connect(await serviceAccount(namespace, "viewer", rules));
  await eventually(() => viewer.list({ apiVersion: "argoproj.io/v1alpha1", kind: "Workflow", namespace }));
  const { watchApp, until, warnings } = service(count === 1 ? viewer : client);
  watchApp("etl", [shared]);
  await until("runs_total", { status: "failed" }, 0);
  const spec = { workflowTemplateRef: { name: shared.metadata.name, clusterScope: true } };
  await addRun(spec, ended("Failed"), { within: await newNamespace("elsewhere") });
  await addRun(spec, ended("Failed"));
  await until("runs_total", { status: "failed" }, count);
  expect(warnings.some((text) => text.includes("watched only in their app's namespaces"))).toBe(count === 1);
});

test("a run that cannot be read is logged once for all apps, and hides no other", async () => {
  const { watchApp, warnings, until } = service();
  watchApp("one", [template("job")]);
  watchApp("other", [template("unused")]);
  const damaged = await addRun(job, { phase: "Running", compressedNodes: "AAAA" });
  onTestFinished(() => deleteRun(damaged));
  await addRun(job, ended("Succeeded"));
  await until("runs_total", { app: "one", status: "successful" }, 1);
  expect(warnings).toEqual([expect.stringMatching(`The run cannot be read: .* ${damaged} are damaged`)]);
});

describe("a new leader", () => {
  const gauges = async ({ metrics }) => (await metrics.scrape()).match(/^millrace_run_(last|failing).*/gm);

  test("shows the same gauges, whichever runs Argo has deleted", async () => {
    const first = await leader();
    await addRun(job, ended("Failed"));
    const success = await addRun(job, ended("Succeeded", 1));
    await first.until("runs_total", { status: "successful" }, 1);
    await deleteRun(success);
    const healthy = await gauges(first);
    await first.stop();
    const second = await leader();
    expect(await gauges(second)).toEqual(healthy);

    const node = { id: "x", name: "load", type: "Pod", phase: "Failed", message: "no disk" };
    const failure = await addRun(job, { ...ended("Failed", 2), nodes: { x: node } });
    await second.until("runs_total", { status: "failed" }, 1);
    await deleteRun(failure);
    const failing = await gauges(second);
    expect(failing).toContainEqual(expect.stringMatching(/failing_since.*revision="second",step="load"/));
    await second.stop();
    const third = await leader();
    expect(await gauges(third)).toEqual(failing);
    expect([third.events, await third.sample("run_duration_seconds_count")]).toEqual([[], 0]);
    expect(await readHistory(client, { namespace, name: "etl" })).toMatchObject([
      { name: failure, status: "failed", revision: "second", failedStep: { id: "load", message: "no disk" } },
      { name: success, status: "successful" },
      { status: "failed" },
    ]);
  });

  test("counts and tells what happened while there was none, also of runs that are gone", async () => {
    const first = await leader();
    const [open, deleted, expired] = await Promise.all([1, 2, 3].map(() => addRun(job, running())));
    await first.until("runs_active", {}, 3);
    await first.stop();
    await setStatus(open, { phase: "Failed", finishedAt: now() });
    await setStatus(expired, { phase: "Succeeded", finishedAt: now() });
    const [unseen, brief] = [await addRun(job, ended("Failed")), await addRun(job, ended("Succeeded"))];
    await Promise.all([deleted, expired, brief].map(deleteRun));

    const second = await leader();
    const counts = ["successful", "failed", "canceled"].map((status) => second.sample("runs_total", { status }));
    expect([await Promise.all(counts), await second.sample("runs_active")]).toEqual([[2, 2, 1], 0]);
    expect([open, deleted, expired, unseen, brief].map(second.toldOf)).toEqual([
      ["run-failed"],
      ["run-failed"],
      ["run-succeeded"],
      ["run-started", "run-failed"],
      ["run-started", "run-succeeded"],
    ]);
    await second.stop();
    expect((await leader()).events).toEqual([]);
  });

  test("counts each attempt of a retried run once", async () => {
    const first = await leader();
    const [known, unseen] = [await addRun(job, ended("Failed")), await addRun(job, running())];
    const retry = (name) => setStatus(name, { phase: "Running", startedAt: now(2), finishedAt: null });
    await retry(known);
    await first.until("runs_active", {}, 2);
    await first.stop();
    await setStatus(unseen, { phase: "Failed", finishedAt: now() });
    await retry(unseen);
    const second = await leader();
    expect([known, unseen].map(second.toldOf)).toEqual([[], ["run-failed", "run-started"]]);
    expect([await second.sample("runs_total", { status: "failed" }), await second.sample("runs_active")]).toEqual([
      1, 2,
    ]);
  });

  test("ends a run that is gone, even if the API server has forgotten it", async () => {
    const first = await leader();
    const name = await addRun(job, running());
    await first.until("runs_active", {}, 1);
    await first.stop();
    await deleteRun(name);
    const proxy = await proxied();
    proxy.inject(({ path }) => (/resourceVersion=1&/.test(path) ? "expire" : undefined));
    const { events, sample } = await leader(connect(proxy));
    expect(events).toMatchObject([{ run: { name, status: "canceled" }, message: expect.stringContaining("deleted") }]);
    expect(await sample("runs_total", { status: "canceled" })).toBe(1);
  });

  test("repeats, with the same ids, what was neither delivered nor scraped before a crash", async () => {
    const first = await leader(client, { isDown: true });
    const name = await addRun(job, ended("Failed"));
    await eventually(async () => (await readHistory(client, { namespace, name: "etl" })).length === 1);
    first.kill();
    await deleteRun(name);
    const second = await leader();
    expect(second.events).toEqual(first.events);
    expect([second.toldOf(name), await second.sample("runs_total", { status: "failed" })]).toEqual([
      ["run-started", "run-failed"],
      1,
    ]);
  });

  test("keeps its counts for the Prometheus that scraped the last one, whoever asks first", async () => {
    const first = await leader();
    await first.metrics.scrape("prometheus");
    await addRun(job, running());
    await first.until("runs_active", {}, 1);
    await first.stop();
    await addRun(job, ended("Failed"));
    const { metrics } = await leader();
    const count = async (scraper) =>
      sampleOf(await metrics.scrape(scraper), "millrace_runs_total", { status: "failed" });
    expect([await count(), await count("prometheus"), await count("prometheus")]).toEqual([0, 0, 1]);
  });

  test("takes no run for news that ended before its template was made", async () => {
    await (await leader()).stop();
    await deleteRun(await addRun({ workflowTemplateRef: { name: "late" } }, ended("Failed")));
    const { watchApp, until, sample, events } = service();
    watchApp("etl", [{ ...template("late"), metadata: { name: "late", creationTimestamp: now(30) } }]);
    await until("runs_total", { status: "failed" }, 0);
    expect([events, await sample("run_last_info")]).toEqual([[], undefined]);
  });

  test("waits for the history rather than start without it", async () => {
    await (await leader()).stop();
    await addRun(job, ended("Failed"));
    const proxy = await proxied();
    proxy.inject(({ path }) => (path.includes("configmaps") ? { status: 503 } : undefined));
    const second = service(connect(proxy));
    second.watchApp("etl", [template("job")]);
    await eventually(() => proxy.requests.filter(({ path }) => path.includes("configmaps")).length > 2);
    expect(await second.metrics.scrape()).not.toContain('app="etl"');
    proxy.inject(() => undefined);
    await second.until("runs_total", { status: "failed" }, 1);
  });

  test.each([
    ["deleted", () => api("DELETE", historyPath())],
    ["damaged", () => api("PATCH", historyPath(), { binaryData: { "runs.json.gz": "AAAA" } })],
  ])("loses only history if that was %s", async (_, spoil) => {
    await addRun(job, ended("Failed", -60));
    await (await leader()).stop();
    await spoil();
    const second = await leader();
    expect([second.events, await second.sample("run_last_info", { status: "failed" })]).toEqual([[], 1]);
    await eventually(async () => (await readHistory(client, { namespace, name: "etl" })).length === 1);
  });
});

test("a template that moves to another app takes its failure along, and no run counts again", async () => {
  const proxy = await proxied();
  // Without its annotations, only the first app's results say that a run has been counted.
  proxy.inject(({ method }) => (method === "PATCH" ? { status: 403 } : undefined));
  const { watchApp, set, until, sample } = await leader(connect(proxy));
  const next = watchApp("next", [template("unused")]);
  await addRun(job, ended("Succeeded"));
  await deleteRun(await addRun(job, ended("Failed", 1)));
  await until("runs_total", { app: "etl", status: "failed" }, 1);
  const object = inNamespace(template("job"), namespace);
  set(keyOf(object), undefined);
  next.set(keyOf(object), object);
  await until("run_last_info", { app: "next", status: "failed" }, 1);
  for (const status of ["successful", "failed"])
    expect(await sample("runs_total", { app: "next", template: "job", status })).toBe(0);
});

test("a reload changes no series", async () => {
  const { watchApp, stop, until, metrics } = await leader();
  await addRun(job, ended("Failed"));
  await until("runs_total", { status: "failed" }, 1);
  const before = await metrics.scrape();
  await stop();
  watchApp("etl", [template("job"), schedule("yearly", "job")]);
  expect(await metrics.scrape()).toBe(before);
  await addRun(job, ended("Failed", 1));
  await until("runs_total", { status: "failed" }, 2);
});

test("a burst of runs takes few writes, and quiet takes none", async () => {
  const proxy = await proxied();
  const { until, stop } = await leader(connect(proxy));
  const writes = () => proxy.requests.filter(({ method, path }) => method !== "GET" && path.includes("configmaps"));
  const startedAt = Date.now();
  await Promise.all(Array.from({ length: 40 }, () => addRun(job, ended("Succeeded"))));
  await eventually(async () => (await readHistory(client, { namespace, name: "etl" })).length === 10);
  expect(writes().length).toBeLessThanOrEqual(1 + (Date.now() - startedAt) / 1000);
  await until("runs_total", { status: "successful" }, 40);
  await stop();
  const count = writes().length;
  await (await leader(connect(proxy))).stop();
  expect(writes()).toHaveLength(count);
});

test.each([
  [
    "may not read it",
    async (proxy) => proxy.inject(({ path }) => (/etl\.runs/.test(path) ? { status: 403 } : undefined)),
  ],
  [
    "finds another's ConfigMap",
    () => api("POST", historyPath().replace(/\/[^/]*$/, ""), { metadata: { name: "millrace-etl.runs" } }),
  ],
])("a service that %s in place of the history says so, writes nothing and still counts", async (_, prepare) => {
  const proxy = await proxied();
  await prepare(proxy);
  const { until, warnings } = await leader(connect(proxy));
  await addRun(job, ended("Failed"));
  await until("runs_total", { status: "failed" }, 1);
  await eventually(() => expect(warnings).toContainEqual(expect.stringContaining("history of runs is not stored")));
  expect((await find(historyPath()))?.binaryData).toBeUndefined();
});

describe("a run counts for one app", () => {
  const nightly = schedule("nightly", "job", { suspend: true });

  test("which is its schedule's, whether the same service has that or another", async () => {
    const team = { namespace, name: "team" };
    await create(namespace, withMarks(inNamespace(nightly, namespace), team, "digest", "second"));
    const source = { repo: "repo", path: "", digest: "digest" };
    await new RecordStore(client, team).update((record) => ({ ...record, source }));
    const [both, apart] = [await leader(), service()];
    both.watchApp("team", [nightly]);
    apart.watchApp("library", [template("job")]);
    await both.until("runs_total", { app: "team", status: "failed" }, 0);
    const name = await addRun(job, ended("Failed"), { cron: "nightly" });
    await both.until("runs_total", { app: "team", template: "job", status: "failed" }, 1);
    await both.stop();
    await addRun(job, ended("Succeeded"), { cron: "unmanaged" });
    await apart.until("runs_total", { status: "successful" }, 1);
    expect(await apart.sample("runs_total", { status: "failed" })).toBe(0);
    expect(await both.sample("runs_total", { app: "etl", status: "failed" })).toBe(0);
    expect([both.toldOf(name), apart.toldOf(name)]).toEqual([["run-started", "run-failed"], []]);
  });

  test("and has the limit that the other app's template states", async () => {
    const { watchApp, until } = service();
    watchApp("library", [annotated(template("job"), { "millrace.dev/expect-within": "90s" })]);
    watchApp("team", [nightly]);
    await addRun(job, running(), { cron: "nightly" });
    await until("run_expected_seconds", { app: "team", cron: "nightly" }, 90);
  });

  test("also if only a step refers to the app's template", async () => {
    const { watchApp, until, sample, events } = await leader();
    watchApp("front", [caller("report", "job")]);
    await until("runs_total", { app: "front", status: "failed" }, 0);
    const { spec } = caller("report", "job");
    await addRun(
      { workflowTemplateRef: { name: "report" } },
      { ...ended("Succeeded"), storedWorkflowTemplateSpec: spec },
    );
    const name = await addRun(spec, ended("Failed"));
    await until("runs_total", { app: "etl", template: "job", status: "failed" }, 1);
    const successes = ["etl", "front"].map((app) => sample("runs_total", { app, status: "successful" }));
    expect(await Promise.all(successes)).toEqual([0, 1]);
    expect(events.at(-1)).toMatchObject({ type: "run-failed", app: { name: "etl" }, run: { name, template: "job" } });
  });

  test("until it ends, even if its template moves to another app or it is deleted", async () => {
    const { watchApp, set, until, sample, toldOf } = await leader();
    const next = watchApp("next", [template("unused")]);
    const [moved, deleted] = [await addRun(job, running()), await addRun(job, running())];
    for (const name of [moved, deleted])
      await eventually(async () => (await workflowOf(namespace, name)).metadata.annotations !== undefined);
    const object = inNamespace(template("job"), namespace);
    set(keyOf(object), undefined);
    next.set(keyOf(object), object);
    await deleteRun(deleted);
    await until("runs_total", { app: "etl", status: "canceled" }, 1);
    await setStatus(moved, { phase: "Failed", finishedAt: now() });
    await until("runs_total", { app: "etl", status: "failed" }, 1);
    expect(await sample("runs_total", { app: "next", template: "job", status: "failed" })).toBe(0);
    expect([moved, deleted].map(toldOf)).toEqual(Array(2).fill(["run-started", "run-failed"]));
  });
});
