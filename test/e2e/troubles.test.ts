import { afterAll, beforeAll, expect, test } from "vitest";
import { startFaultProxy } from "../../dev/servers/fault-proxy.ts";
import { startGitServer } from "../../dev/servers/git-server.ts";
import { newApp } from "../support/app.ts";
import { eventually } from "../support/cluster.ts";
import { annotated, claim, configMap, file, service as makeService, object } from "../support/objects.ts";
import { startService } from "../support/service.ts";

let git;
beforeAll(async () => {
  git = await startGitServer();
});
afterAll(() => git.close());

const refusingWritesOf = (name) => (request) =>
  request.method === "PATCH" && request.path.includes(`/${name}?`) && !request.path.includes("dryRun")
    ? { status: 403 }
    : undefined;

test("a write that fails after the gate lists what was and was not applied, over several attempts", async () => {
  const [app, proxy] = [await newApp(), await startFaultProxy()];
  app.kubeconfig = proxy.kubeconfig;
  await app.deploy([configMap("old")]);
  proxy.inject(refusingWritesOf("refused"));
  const objects = [configMap("fine"), configMap("refused"), makeService("later")];
  const at = `${app.namespace}/`;
  for (let attempt = 0; attempt < 2; attempt++) {
    const { status, stderr } = await app.tryDeploy(objects);
    expect([status, stderr]).toEqual([1, expect.stringContaining(`Applied: create ConfigMap ${at}fine\n`)]);
    expect(stderr).toContain(
      `Not applied: delete ConfigMap ${at}old, create ConfigMap ${at}refused, create Service ${at}later`,
    );
  }
  expect(await app.json("inspect")).toMatchObject({ applied: [{ op: "create", name: "fine" }], notAppliedCount: 3 });
  expect((await app.run("inspect")).stdout).toMatch(/Applied:\n.*fine\n\nNot applied:\n.*old\n.*refused\n.*later/);
  proxy.inject();
  await app.deploy(objects);
  expect((await app.record()).status).not.toHaveProperty("notApplied");
  await proxy.close();
});

test("a repair that fails is reported by itself, lets commits through, and is tried again", async () => {
  const [app, repo, proxy] = await Promise.all([newApp(), git.newRepo(), startFaultProxy()]);
  const revision = await repo.commit({ "a.yaml": file(configMap("stuck")) });
  const service = await startService([app.from(repo)], { kubeconfig: proxy.kubeconfig });
  await service.result("app", revision);
  proxy.inject(refusingWritesOf("stuck"));
  await app.remove(configMap("stuck"));
  await eventually(async () => (await service.metric('millrace_drifted_objects{app="app"}')) === 1);

  await service.push("app", repo, { "b.yaml": file(makeService("later")) });
  expect(await app.find(makeService("later"))).toBeDefined();
  expect((await app.record()).drifted.objects).toMatchObject([{ name: "stuck", message: "injected 403" }]);
  const requested = await app.run("sync", ["--wait"]);
  expect([requested.status, requested.stderr]).toEqual([1, expect.stringMatching(/not yet what git says.*\n.*stuck/)]);
  expect(service.logs().filter(({ msg }) => /stuck cannot be repaired: injected 403/.test(msg))).toHaveLength(1);
  expect(await service.metric('millrace_syncs_total{app="app",result="failed"}')).toBe(0);

  proxy.inject();
  await eventually(async () => (await app.record()).drifted === undefined);
  expect(await app.find(configMap("stuck"))).toBeDefined();
  await Promise.all([service.stop(), proxy.close()]);
});

test("the API server's warning about a real write stays in the status until the content changes", async () => {
  const app = await newApp();
  const account = (annotations) => annotated(object("v1", "ServiceAccount", "robot"), annotations);
  const deprecated = account({ "kubernetes.io/enforce-mountable-secrets": "true" });
  const { stderr } = await app.tryDeploy([deprecated], "--no-dry-run");
  expect(stderr.match(/deprecated/g)).toHaveLength(1);
  await app.deploy([deprecated]);
  const warned = [{ rule: "server-warning", message: expect.stringContaining("deprecated") }];
  expect((await app.record()).status.problems).toMatchObject(warned);
  await app.deploy([account({})]);
  expect((await app.record()).status.problems).toEqual([]);
});

test("a neighbour's typo or interval harms no app, and what stays held asks no other repository", async () => {
  const otherGit = await startGitServer();
  const [app, repo, broken] = await Promise.all([newApp(), git.newRepo(), otherGit.newRepo()]);
  const other = await newApp({ name: "other", namespace: app.namespace });
  const held = [annotated(configMap("kept"), { "millrace.dev/prune": "never" }), claim("disk")];
  const unwaited = held.map((each) => annotated(each, { "millrace.dev/wait": "false" }));
  const first = await repo.commit({
    "a.yaml": file(configMap("stays")),
    "b.yaml": file(configMap("data"), configMap("moving"), ...unwaited),
  });
  const typo = await broken.commit({ "a.yaml": "apiVersion: v1\nkind: ConfigMap\ndata: {}\nmetadata: {name: moving" });
  const service = await startService([
    app.from(repo, { interval: "1ms" }),
    other.from(broken, { interval: "0 0 15 * 1#1" }),
  ]);
  await Promise.all([service.result("app", first), service.result("other", typo, "rejected")]);
  await eventually(async () =>
    expect((await other.record()).warnings).toEqual([expect.stringMatching(/never matches/)]),
  );

  await service.push("app", repo, { "b.yaml": null });
  const reasons = (await app.record()).held.objects.map(({ name, reason }) => `${name} ${reason}`);
  expect(reasons.sort()).toEqual(["disk needs-consent", "kept never", "moving moving"]);
  expect(await app.find(configMap("data"))).toBeUndefined();

  const polls = (count, until = git.requests.listings + count) => eventually(() => git.requests.listings >= until);
  await polls(2);
  const [asked, version] = [otherGit.requests.listings, await app.version(app.recordMap)];
  await polls(3);
  expect([otherGit.requests.listings, await app.version(app.recordMap)]).toEqual([asked, version]);
  await Promise.all([service.stop(), otherGit.close()]);
});

test("a live commit that stricter settings reject has a warning that drift is not repaired", async () => {
  const [app, repo] = await Promise.all([newApp(), git.newRepo()]);
  const partial = await repo.commit({ "a.yaml": file(configMap("fine")), "bad.yaml": "a: [" });
  const service = await startService([app.from(repo, { onInvalid: "hold-back" })]);
  await eventually(async () => (await app.record())?.status?.revision === partial);
  service.configure([app.from(repo)]);
  await eventually(async () => (await app.record()).warnings?.[0].includes("Drift is not repaired"));
  const fixed = await repo.commit({ "bad.yaml": "" });
  await service.hook("app");
  await service.result("app", fixed);
  await eventually(async () => !(await app.record()).warnings);
  await service.stop();
});
