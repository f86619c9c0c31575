import { writeFileSync } from "node:fs";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { startFaultProxy } from "../../dev/servers/fault-proxy.ts";
import { startGitServer } from "../../dev/servers/git-server.ts";
import { newApp, writesOf } from "../support/app.ts";
import { folderOf, millrace } from "../support/cli.ts";
import { api, eventually, find, serviceAccount, uniqueName } from "../support/cluster.ts";
import {
  configMap,
  crd,
  deployment,
  file,
  inNamespace,
  namespace,
  object,
  template,
  widget,
} from "../support/objects.ts";
import { startService } from "../support/service.ts";

let git;
beforeAll(async () => {
  git = await startGitServer();
});
afterAll(() => git.close());

async function serving(files, settings = {}, options = {}) {
  const [app, repo] = await Promise.all([newApp(), git.newRepo()]);
  const revision = await repo.commit(files);
  const service = await startService([app.from(repo, settings)], options);
  await service.result("app", revision);
  return { app, repo, service, revision };
}

describe("a push", () => {
  test("creates, updates and prunes, marks each member, and shows in the metrics", async () => {
    const { app, repo, service, revision } = await serving({
      "a.yaml": file(template("a"), template("b")),
      "c.json": file(configMap("c")),
    });
    const untouched = await app.find(configMap("c"));
    expect(untouched.metadata).toMatchObject({
      labels: { "millrace.dev/app": "app" },
      annotations: {
        "millrace.dev/revision": revision,
        "millrace.dev/id": `${app.namespace}/app:/ConfigMap/${app.namespace}/c`,
      },
      managedFields: [{ manager: "millrace", operation: "Apply" }],
    });

    expect(await service.hook("app", "the wrong secret")).toBe(401);
    const second = await service.push("app", repo, { "a.yaml": file(template("a", { parallelism: 2 })) });
    expect((await app.find(template("a"))).spec.parallelism).toBe(2);
    expect(await app.find(template("b"))).toBeUndefined();
    expect(await app.find(configMap("c"))).toEqual(untouched);
    const metrics = await service.metrics();
    for (const line of [
      'millrace_syncs_total{app="app",result="succeeded"} 2',
      'millrace_changes_total{app="app",op="create"} 3',
      'millrace_changes_total{app="app",op="update"} 1',
      'millrace_changes_total{app="app",op="delete"} 1',
      'millrace_sync_duration_seconds_count{app="app"} 2',
      'millrace_app_ready{app="app"} 1',
      'millrace_drift_repairs_total{app="app"} 0',
      `millrace_app_info{app="app",revision="${second}"} 1`,
    ]) {
      expect(metrics).toContain(line);
    }
    expect(metrics).not.toContain(revision);
    for (const route of ["healthz", "readyz"]) expect((await fetch(`${service.url}/${route}`)).status).toBe(200);
    expect(await service.stop()).toBe(0);
    expect((await app.record()).lock).toBeUndefined();
  });

  test("applies a resource, its CRD and its namespace in one sync, in the worst file order", async () => {
    const [group, other] = [`${uniqueName("order")}.example.com`, uniqueName("made")];
    const resource = inNamespace(widget(group, "w"), other);
    const app = await newApp({ namespace: uniqueName("missing") });
    const repo = await git.newRepo();
    const revision = await repo.commit({
      "a.yaml": file(resource),
      "b.yaml": file(crd(group)),
      "c.yaml": file(namespace(other)),
    });
    const service = await startService([app.from(repo)]);
    await service.result("app", revision);
    expect((await app.find(resource)).spec).toEqual({ size: 1 });
    expect(await service.metric('millrace_syncs_total{app="app",result="failed"}')).toBe(0);

    await service.push("app", repo, { "a.yaml": null, "b.yaml": null, "c.yaml": file(configMap("stays")) });
    expect([await app.find(crd(group)), await app.find(namespace(other))]).toEqual([undefined, undefined]);
    await service.stop();
    await api("DELETE", `/api/v1/namespaces/${app.namespace}`);
  });

  test("sends what git says, field for field", async () => {
    const ingress = [{ from: [{ podSelector: { matchLabels: { role: "web" } } }] }];
    const policy = object("networking.k8s.io/v1", "NetworkPolicy", "only-web", { spec: { podSelector: {}, ingress } });
    const range = object("v1", "LimitRange", "defaults", {
      spec: { limits: [{ type: "Container", default: { cpu: "1" } }] },
    });
    const { app, service } = await serving({ "a.yaml": file(policy, range) });
    expect((await app.find(policy)).spec.ingress).toEqual(ingress);
    expect((await app.find(range)).spec.limits[0].default).toEqual({ cpu: "1" });
    await service.stop();
  });

  test("in a burst collapses into few syncs, and the newest commit wins", async () => {
    const { app, repo, service } = await serving({ "a.yaml": file(configMap("a")) });
    let newest;
    for (let count = 1; count <= 3; count++)
      newest = await repo.commit({ "a.yaml": file(configMap("a", { count: `${count}` })) });
    await Promise.all(Array.from({ length: 15 }, () => service.hook("app")));
    await service.result("app", newest);
    expect((await app.find(configMap("a"))).data).toEqual({ count: "3" });
    expect(await service.metric('millrace_syncs_total{app="app",result="succeeded"}')).toBe(2);
    await service.stop();
  });
});

test("an interval finds a commit, and one with nothing new asks the cluster nothing", async () => {
  const proxy = await startFaultProxy();
  const server = await startGitServer();
  const [app, repo] = [await newApp(), await server.newRepo()];
  await repo.commit({ "a.yaml": file(template("a")) });
  const service = await startService([app.from(repo, { interval: "* * * * * *" })], { kubeconfig: proxy.kubeconfig });
  await service.result("app", await repo.commit({ "b.yaml": file(deployment("b", { replicas: 0 })) }));
  const polls = async (count) => {
    const until = server.requests.listings + count;
    await eventually(() => server.requests.listings >= until);
  };
  await polls(2);
  proxy.requests.length = 0;
  await polls(3);
  expect(proxy.requests.filter(({ watch }) => !watch)).toEqual([]);
  await Promise.all([service.stop(), server.close(), proxy.close()]);
});

test("one app's trouble holds up no other, and a cluster that throttles and fails is waited out", async () => {
  const proxy = await startFaultProxy();
  const [stuck, healthy, lost] = await Promise.all(["stuck", "healthy", "lost"].map((name) => newApp({ name })));
  const repo = await git.newRepo();
  const revision = await repo.commit({ "a.yaml": file(configMap("a")) });
  const faults = [{ status: 429, retryAfter: 1 }, { status: 500 }, "reset", "lose-answer"];
  const times = [];
  proxy.inject(({ method, path }) => {
    if (path.includes(stuck.namespace)) return "stall";
    if (method !== "PATCH" || path.includes("dryRun")) return undefined;
    times.push(Date.now());
    return faults.shift();
  });
  const nowhere = { url: `${git.url}/nowhere.git` };
  const service = await startService([stuck.from(repo), lost.from(nowhere), healthy.from(repo)], {
    kubeconfig: proxy.kubeconfig,
  });
  await service.result("healthy", revision);
  expect(times[1] - times[0]).toBeGreaterThanOrEqual(990);
  expect(await service.metric('millrace_syncs_total{app="healthy",result="failed"}')).toBe(0);
  expect((await service.result("lost", undefined, "failed")).cause).toContain("nowhere.git");
  expect(await service.stop()).toBe(0);
  await proxy.close();
});

test("while the cluster is down the cause is logged, and the commit arrives afterwards", async () => {
  const proxy = await startFaultProxy();
  const { app, repo, service } = await serving(
    { "a.yaml": file(configMap("a")) },
    {},
    { kubeconfig: proxy.kubeconfig },
  );
  proxy.inject(() => "reset");
  proxy.cutAll();
  const revision = await repo.commit({ "a.yaml": file(configMap("b")) });
  await service.hook("app");
  await eventually(() => service.logs().some(({ cause }) => /Cannot reach the cluster/.test(cause)));
  expect(await service.metric('millrace_app_ready{app="app"}')).toBe(0);
  proxy.inject();
  await service.result("app", revision);
  expect([await app.find(configMap("a")), (await app.find(configMap("b"))).kind]).toEqual([undefined, "ConfigMap"]);
  await Promise.all([service.stop(), proxy.close()]);
});

test("a changed configuration is taken up, a bad one is not, and removing an app deletes nothing", async () => {
  const { app, repo, service, revision } = await serving({ "a.yaml": file(configMap("a")) });
  writeFileSync(service.configFile, "apps:\n  - name: app\n    repoo: x\n");
  await eventually(() => service.logs().some(({ cause }) => /:3:.*repoo/.test(cause)));
  await service.push("app", repo, { "b.yaml": file(configMap("b")) });

  const added = await newApp({ name: "added" });
  service.configure([added.from(repo, { ref: revision })]);
  await service.result("added", revision);
  expect(await added.find(configMap("b"))).toBeUndefined();
  expect(await service.metrics()).not.toContain('app="app"');
  expect(await app.find(configMap("b"))).toBeDefined();
  await service.stop();
});

test("an app with a service account does everything as that account", async () => {
  const proxy = await startFaultProxy();
  const [app, repo] = [await newApp(), await git.newRepo()];
  await serviceAccount(app.namespace, "deployer", [{ apiGroups: [""], resources: ["configmaps"], verbs: ["*"] }]);
  const revision = await repo.commit({ "a.yaml": file(configMap("a")) });
  const service = await startService([app.from(repo, { serviceAccount: "deployer" })], {
    kubeconfig: proxy.kubeconfig,
  });
  await service.result("app", revision);

  const outside = inNamespace(configMap(uniqueName("outside")), "kube-public");
  const refused = await service.push("app", repo, { "b.yaml": file(outside) }, "failed");
  expect((await service.result("app", refused, "failed")).cause).toContain(`${app.namespace}:deployer`);
  expect(await app.find(outside)).toBeUndefined();
  expect(writesOf(proxy).length).toBe(1);
  await Promise.all([service.stop(), proxy.close()]);
});

test("a record that is lost or damaged is rebuilt, so that what left git is still pruned", async () => {
  const [kept, first, second] = [configMap("kept"), template("first"), object("v1", "ServiceAccount", "second")];
  const { app, repo, service } = await serving({ "a.yaml": file(kept), "b.yaml": file(first), "c.yaml": file(second) });
  await service.stop();
  await app.remove(app.recordMap);
  const revision = await repo.commit({ "b.yaml": null });
  const again = await startService([app.from(repo)]);
  await again.result("app", revision);
  expect(await app.find(first)).toBeUndefined();

  await app.patch(app.recordMap, { data: { "record.json": "{not json" } });
  await again.push("app", repo, { "c.yaml": null });
  expect(await app.find(second)).toBeUndefined();
  expect((await app.record()).scopes).toEqual([{ group: "", kind: "ConfigMap", namespace: app.namespace }]);
  await again.stop();
});

describe("steering", () => {
  test("pause stops syncs and repairs, rollback pins, and a new commit or resume ends the pin", async () => {
    const version = (value) => ({ "a.yaml": file(configMap("a", { value })) });
    const { app, repo, service, revision: first } = await serving(version("1"));
    const becomes = (value) => eventually(async () => (await app.find(configMap("a"))).data.value === value);
    const second = await service.push("app", repo, version("2"));

    expect(await app.json("rollback", "--wait")).toMatchObject({ status: "rolled-back", revision: first, tip: second });
    await becomes("1");
    await app.json("resume");
    await becomes("2");
    await app.json("rollback", first.slice(0, 7), "--wait");
    await service.push("app", repo, version("3"));
    expect((await app.record()).pin).toBeUndefined();

    await app.json("pause");
    await eventually(async () => (await service.metric('millrace_app_paused{app="app"}')) === 1);
    await app.patch(configMap("a"), { data: { value: "by hand" } });
    await repo.commit(version("4"));
    await service.hook("app");
    expect((await app.run("sync")).stderr).toContain("is paused");
    expect((await app.find(configMap("a"))).data.value).toBe("by hand");
    await app.json("resume");
    await becomes("4");
    expect((await app.run("sync", ["--wait", "--timeout", "1000h"])).status).toBe(0);
    expect((await app.run("history")).stdout).toMatch(
      new RegExp(`${first.slice(0, 7)} +succeeded +rollback +1 update`),
    );
    await service.stop();
  });

  test("an edited record cannot deploy a commit of another branch", async () => {
    const { app, repo, service, revision } = await serving({ "a.yaml": file(configMap("a")) });
    await repo.git("checkout", "-q", "-b", "unreviewed");
    await repo.git("mv", "a.yaml", "b.yaml");
    writeFileSync(`${repo.work}/b.yaml`, file(configMap("smuggled")));
    await repo.git("commit", "-qam", "Unreviewed");
    await repo.git("push", "-q", repo.bare, "unreviewed");
    const foreign = (await repo.git("rev-parse", "HEAD")).trim();
    const pin = { revision: foreign, tip: revision, cause: "verification" };
    await app.patch(app.recordMap, { data: { "record.json": JSON.stringify({ ...(await app.record()), pin }) } });
    expect((await service.result("app", foreign, "failed")).cause).toContain("not of its ref");
    expect(await app.find(configMap("smuggled"))).toBeUndefined();
    await service.stop();
  });
});

test("serve names what is wrong before it starts", async () => {
  const folder = folderOf({ "bad.yaml": "apps:\n  - name: a\n", "good.yaml": "listen: 127.0.0.1:0\napps: []\n" });
  const bad = await millrace(["serve", "--config", `${folder}/bad.yaml`]);
  expect([bad.status, bad.stderr]).toEqual([1, expect.stringMatching(/bad\.yaml:2:.*repo/)]);
  const homeless = await millrace(["serve", "--config", `${folder}/good.yaml`]);
  expect([homeless.status, homeless.stderr]).toEqual([1, expect.stringContaining("No cluster is configured")]);
  expect(await find("/api/v1/namespaces/default/configmaps/millrace-a")).toBeUndefined();
});
