import { afterAll, beforeAll, describe, test } from "vitest";
import { startFaultProxy } from "../../dev/servers/fault-proxy.ts";
import { startGitServer } from "../../dev/servers/git-server.ts";
import { ADMIN, apiClient, newUser } from "../support/api.ts";
import { newApp } from "../support/app.ts";
import { api, argoPath, eventually, serviceAccount } from "../support/cluster.ts";
import * as make from "../support/objects.ts";
import { startService } from "../support/service.ts";

const { annotated, configMap, file } = make;

let git;
beforeAll(async () => {
  git = await startGitServer();
});
afterAll(() => git.close());

const readme = () => ({ "README.md": `${Math.random()}` });
const runsOf = async (app) => (await api("GET", argoPath(app.namespace, "workflows"))).items;
const logged = (service, pattern) => service.logs().filter(({ msg }) => pattern.test(msg));

const run = (when, spec = {}) =>
  annotated({ ...make.template("smoke", spec), kind: "Workflow" }, { "millrace.dev/run": when });
const WAITING = { templates: [{ name: "main", suspend: {} }] };

function selfDeleting(script) {
  const job = make.job("migrate", script);
  return { ...job, spec: { ...job.spec, ttlSecondsAfterFinished: 0 } };
}

async function timesRun(app) {
  const selector = "reason=SuccessfulCreate,involvedObject.kind=Job";
  return (await api("GET", `/api/v1/namespaces/${app.namespace}/events?fieldSelector=${selector}`)).items.length;
}

async function committed(files) {
  const [app, repo] = await Promise.all([newApp(), git.newRepo()]);
  return { app, repo, first: await repo.commit(files) };
}

async function serving(files, settings = {}, options = {}) {
  const { app, repo, first } = await committed(files);
  const service = await startService([app.from(repo, settings)], options);
  await service.result("app", first);
  return { app, repo, first, service };
}

describe.concurrent("a commit that leaves the app alone", () => {
  test("supersedes no verification, ends no pin after it, and does not run it again", async ({ expect }) => {
    const { app, repo, service, first } = await serving({ "a.yaml": file(configMap("a"), run("verify")) });
    const bad = await repo.commit({ "a.yaml": file(configMap("a"), run("verify", WAITING)) });
    await service.hook("app");
    const running = await eventually(
      async () => (await runsOf(app)).find(({ status }) => status?.phase === "Running") ?? false,
    );
    const later = await repo.commit(readme());
    const fetched = git.requests.fetches;
    await service.hook("app");
    await eventually(() => git.requests.fetches > fetched);
    await app.patch(running, { spec: { shutdown: "Stop" } });
    expect((await service.result("app", bad, "failed")).cause).toContain("canceled");
    await eventually(async () => expect(await app.record()).toMatchObject({ revision: first, pin: { tip: later } }));

    const last = await repo.commit(readme());
    await service.hook("app");
    await eventually(async () =>
      expect(await app.record()).toMatchObject({ revision: first, tip: last, settled: true }),
    );
    expect(await runsOf(app)).toHaveLength(2);
    expect((await app.record()).history.map(({ result }) => result)).toEqual(["succeeded", "failed", "succeeded"]);
    await service.stop();
  });

  test("voids no consent, while a change to a kustomize base outside the app's path counts", async ({ expect }) => {
    const guarded = annotated(configMap("guarded"), { "millrace.dev/prune": "confirm" });
    const { app, repo, service } = await serving(
      {
        "app/kustomization.yaml": "resources: [../base]",
        "base/kustomization.yaml": "resources: [a.yaml]",
        "base/a.yaml": file(configMap("a"), guarded),
      },
      { path: "app" },
    );
    await service.push("app", repo, { "base/a.yaml": file(configMap("a")) });
    await service.stop();
    await app.json("sync", "--confirm-prune");
    const later = await repo.commit(readme());
    const again = await startService([app.from(repo, { path: "app" })]);
    await again.result("app", later);
    await eventually(async () => expect(await app.find(guarded)).toBeUndefined());
    await again.stop();
  });

  test("ends no rollback that an earlier release recorded", async ({ expect }) => {
    const { app, repo, service, first } = await serving({ "a.yaml": file(configMap("a", { value: "1" })) });
    await service.push("app", repo, { "a.yaml": file(configMap("a", { value: "2" })) });
    await app.json("rollback", "--wait");
    await service.stop();
    const { live: _live, contents: _contents, ...earlier } = await app.record();
    await app.patch(app.recordMap, { data: { "record.json": JSON.stringify(earlier) } });
    const later = await repo.commit(readme());
    const again = await startService([app.from(repo)]);
    await again.result("app", first);
    expect(await app.record()).toMatchObject({ pin: { tip: later }, history: earlier.history });
    await again.stop();
  });
});

test.concurrent.for(["verify", "once"])(
  "a %s run that is terminated while it queues has not passed",
  async (when, { expect }) => {
    const app = await newApp();
    const synchronization = { mutexes: [{ name: "staging" }] };
    const holder = { ...make.template("holder", { ...WAITING, synchronization }), kind: "Workflow" };
    await app.create(holder);
    await eventually(async () => (await app.find(holder)).status?.phase === "Running");
    const deploying = app.tryDeploy([configMap("a"), run(when, { ...WAITING, synchronization })]);
    const queued = await eventually(
      async () => (await runsOf(app)).find(({ status }) => status?.phase === "Pending") ?? false,
    );
    await app.patch(queued, { spec: { shutdown: "Terminate" } });
    expect(await deploying).toMatchObject({ status: 1, stderr: expect.stringContaining("it was canceled") });
  },
);

test.concurrent("a verification that is stopped in a step that may fail has not passed", async ({ expect }) => {
  const app = await newApp();
  const steps = [[{ name: "look", template: "wait", continueOn: { failed: true } }]];
  const deploying = app.tryDeploy([
    run("verify", {
      templates: [
        { name: "main", steps },
        { name: "wait", suspend: {} },
      ],
    }),
  ]);
  const running = await eventually(async () => (await runsOf(app)).find(({ status }) => status?.nodes) ?? false);
  await app.patch(running, { spec: { shutdown: "Stop" } });
  expect(await deploying).toMatchObject({ status: 1, stderr: expect.stringContaining("it was canceled") });
  expect((await app.find(running)).status.phase).toBe("Succeeded");
});

test.concurrent("after a hotfix from files, a new leader still knows the last good commit", async ({ expect }) => {
  const { app, repo, service, first } = await serving({ "a.yaml": file(configMap("a"), configMap("b")) });
  await service.push("app", repo, { "broken.yaml": "kind: [" }, "rejected");
  await service.stop();
  for (const value of ["one", "two"]) await app.deploy([configMap("a", { value }), configMap("b")]);
  await app.remove(configMap("b"));
  const next = await startService([app.from(repo)]);
  await next.result("app", first);
  expect(await app.find(configMap("b"))).toBeDefined();
  await next.stop();
});

describe.concurrent("a Job that deletes itself", () => {
  test.for([
    ["true", "succeeded"],
    ["false", "failed"],
  ])("and ends with `%s` while the service is down is not run again", async ([command, result], { expect }) => {
    const job = selfDeleting(`sleep 2; ${command}`);
    const { app, repo } = await committed({ "a.yaml": file(job) });
    const killed = await startService([app.from(repo)]);
    await eventually(async () => (await timesRun(app)) === 1);
    await killed.stop("SIGKILL");
    await eventually(async () => (await app.find(job)) === undefined);
    const later = await repo.commit(readme());
    const service = await startService([app.from(repo)]);
    await service.result("app", later, result);
    expect([await timesRun(app), (await app.record()).drifted]).toEqual([1, undefined]);

    await app.run("sync", ["--wait"]);
    await eventually(async () => (await timesRun(app)) === 2);
    await service.stop();
  });

  test("still runs if the service was killed just before creating it", async ({ expect }) => {
    const proxy = await startFaultProxy();
    const isCreate = ({ method, path }) => method === "PATCH" && /\/jobs\/migrate\?(?!.*dryRun)/.test(path);
    proxy.inject((request) => (isCreate(request) ? "stall" : undefined));
    const { app, repo, first } = await committed({ "a.yaml": file(selfDeleting("true")) });
    const killed = await startService([app.from(repo)], { kubeconfig: proxy.kubeconfig });
    await eventually(() => proxy.requests.some(isCreate));
    await killed.stop("SIGKILL");
    const service = await startService([app.from(repo)]);
    await service.result("app", first);
    expect(await timesRun(app)).toBe(1);
    await Promise.all([service.stop(), proxy.close()]);
  });
});

describe.concurrent("a watch that does not work", () => {
  test("for lack of the right is replaced by reading, shows in the status, and clears", async ({ expect }) => {
    const { app, repo, first } = await committed({
      "a.yaml": file(configMap("a"), make.job("job", "true"), run("verify")),
    });
    const everything = { apiGroups: ["*"], resources: ["*"] };
    const verbs = ["get", "list", "create", "update", "patch", "delete"];
    await serviceAccount(app.namespace, "deployer", [{ ...everything, verbs }]);
    const service = await startService([app.from(repo, { serviceAccount: "deployer" })]);
    await service.result("app", first);
    const expected = [/kind ConfigMap/, /kind Job/, /the app's record/, /Runs in namespace/].map((pattern) =>
      expect.stringMatching(pattern),
    );
    await eventually(async () => expect((await app.record()).warnings).toEqual(expected));
    expect((await app.run("inspect")).stdout).toMatch(/Warnings:\n.*cannot watch resource "configmaps"/);
    const admin = await newUser(app.namespace, ADMIN);
    const client = await apiClient(service.url, admin);
    expect((await client.get(admin, `/apps/${app.namespace}/app`)).body.warnings).toEqual(expected);
    expect(await service.metric('millrace_app_warnings{app="app"}')).toBe(4);

    await app.remove(configMap("a"));
    await eventually(async () => (await app.find(configMap("a"))) !== undefined);
    await app.json("sync", "--wait");
    expect(logged(service, /Cannot watch kind ConfigMap/)).toHaveLength(1);

    await serviceAccount(app.namespace, "deployer", [{ ...everything, verbs: ["watch"] }]);
    await eventually(async () => (await app.record()).warnings === undefined);
    await service.stop();
  });

  test.for([
    ["fails", { status: 500 }],
    ["is cut at once", { cutAfter: 0, how: "reset" }],
  ])("because it %s is reported once, and drift is still repaired", async ([, fault], { expect }) => {
    const proxy = await startFaultProxy();
    proxy.inject(({ watch, path }) => (watch && path.includes("/serviceaccounts") ? fault : undefined));
    const account = make.object("v1", "ServiceAccount", "robot");
    const { app, service } = await serving({ "a.yaml": file(account) }, {}, { kubeconfig: proxy.kubeconfig });
    await eventually(async () =>
      expect((await app.record()).warnings).toEqual([expect.stringMatching(/ServiceAccount/)]),
    );
    for (let round = 0; round < 2; round++) {
      await app.remove(account);
      await eventually(async () => (await app.find(account)) !== undefined);
    }
    proxy.inject();
    await eventually(async () => (await app.record()).warnings === undefined);
    expect(logged(service, /Cannot watch/)).toHaveLength(1);
    await Promise.all([service.stop(), proxy.close()]);
  });
});

describe.concurrent("a deleted member that hangs on a finalizer", () => {
  const stuck = configMap("stuck");
  async function hang(app) {
    await app.patch(stuck, { metadata: { finalizers: ["example.com/hold"] } });
    await app.remove(stuck);
  }

  test.for(["repair", "report", "ignore"])(
    "blocks no commit, and comes back (drift: %s)",
    async (drift, { expect }) => {
      const { app, repo, service } = await serving({ "a.yaml": file(stuck, configMap("missing")) }, { drift });
      await Promise.all([hang(app), app.remove(configMap("missing"))]);
      await service.push("app", repo, { "b.yaml": file(make.service("later")) });
      expect([await app.find(make.service("later")), await app.find(configMap("missing"))]).not.toContain(undefined);
      expect((await app.run("inspect")).stdout).toMatch(/Drifted:\n.*stuck: it is being deleted, held by example.com/);
      await app.patch(stuck, { metadata: { finalizers: null } });
      await eventually(async () => (await app.record()).drifted === undefined);
      expect((await app.find(stuck)).metadata.deletionTimestamp).toBeUndefined();
      await service.stop();
    },
  );

  test("lets a deploy apply the rest, which then exits with an error", async ({ expect }) => {
    const app = await newApp();
    await app.deploy([stuck, configMap("old")]);
    await hang(app);
    const { status, stderr } = await app.tryDeploy([stuck, make.service("later")]);
    expect([status, stderr]).toEqual([1, expect.stringMatching(/cannot be repaired.*\n.*stuck/)]);
    expect([(await app.find(make.service("later"))).kind, await app.find(configMap("old"))]).toEqual([
      "Service",
      undefined,
    ]);
    await app.patch(stuck, { metadata: { finalizers: null } });
  });
});

test.concurrent("a deleted member that a quota keeps out blocks no commit after a restart either", async ({
  expect,
}) => {
  const { app, repo, service } = await serving({ "a.yaml": file(make.secret("kept-out", { key: "value" })) });
  await service.stop();
  const quota = make.object("v1", "ResourceQuota", "none", { spec: { hard: { secrets: "0" } } });
  await app.remove(make.secret("kept-out", {}));
  await app.create(quota);
  await app.patch(quota, { status: { hard: { secrets: "0" }, used: { secrets: "0" } } }, "/status");
  const later = await repo.commit({ "b.yaml": file(configMap("later")) });
  const again = await startService([app.from(repo, { dryRun: false })]);
  await again.result("app", later);
  expect((await app.json("inspect")).drifted).toMatchObject([
    { name: "kept-out", message: expect.stringMatching(/quota/) },
  ]);
  await app.remove(quota);
  await eventually(async () => (await app.record()).drifted === undefined);
  expect(await app.find(make.secret("kept-out", {}))).toBeDefined();
  await again.stop();
});

test.concurrent("a neighbour whose record cannot be read fails no sync, and holds up no reload", async ({ expect }) => {
  const proxy = await startFaultProxy();
  const { app, repo, first } = await committed({ "a.yaml": file(configMap("a")) });
  const owner = await newApp({ name: "owner", namespace: app.namespace });
  await owner.deploy([configMap("taken")]);
  proxy.inject(({ path }) => (path.includes("millrace-owner") ? "stall" : undefined));
  const own = app.from(repo, { onInvalid: "hold-back" });
  const service = await startService([own, owner.from(repo, { path: "none" })], { kubeconfig: proxy.kubeconfig });
  await service.result("app", first);
  const second = await service.push("app", repo, { "b.yaml": file(configMap("taken"), configMap("b")) }, "rejected");
  expect((await service.result("app", second, "rejected")).cause).toContain("belongs to app");
  expect(await app.find(configMap("b"))).toBeDefined();

  const added = await newApp({ name: "added" });
  service.configure([own, added.from(repo)]);
  await service.result("added", second);
  await Promise.all([service.stop(), proxy.close()]);
});
