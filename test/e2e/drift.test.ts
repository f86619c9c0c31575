import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { startGitServer } from "../../dev/servers/git-server.ts";
import { newApp } from "../support/app.ts";
import * as sharedCluster from "../support/cluster.ts";
import * as make from "../support/objects.ts";
import { startService } from "../support/service.ts";

const { eventually, privateApiServer } = sharedCluster;
const { configMap, file } = make;

let git;
beforeAll(async () => {
  git = await startGitServer();
});
afterAll(() => git.close());

async function serving(objects, settings = {}, cluster = sharedCluster) {
  const [app, repo] = [await newApp({ cluster }), await git.newRepo()];
  const revision = await repo.commit({ "a.yaml": file(...objects) });
  const service = await startService([app.from(repo, settings)], { kubeconfig: cluster.kubeconfig });
  await service.result("app", revision);
  const repairs = () => service.metric('millrace_drift_repairs_total{app="app"}');
  return { app, repo, service, revision, repairs };
}

test("an edit, a deletion and a stripped label are repaired, and others' fields stay", async () => {
  const settings = configMap("settings", { level: "1", empty: "" });
  const { app, service, revision, repairs } = await serving([settings, make.template("t")]);
  await app.patch(settings, { data: { level: "2", empty: null, theirs: "x" } });
  await eventually(async () => expect((await app.find(settings)).data).toEqual({ level: "1", empty: "", theirs: "x" }));
  await app.patch(settings, { metadata: { labels: { "millrace.dev/app": null } } });
  await app.remove(make.template("t"));
  await eventually(async () => (await repairs()) === 3);
  expect((await app.find(make.template("t"))).metadata.annotations["millrace.dev/revision"]).toBe(revision);
  expect(await service.metric('millrace_syncs_total{app="app",result="succeeded"}')).toBe(1);
  await eventually(async () =>
    expect((await app.record()).history.map(({ trigger }) => trigger)).toEqual(["drift", "startup"]),
  );
  await service.stop();
});

test("something that fights back is answered ever more slowly", async () => {
  const settings = configMap("settings");
  const { app, service } = await serving([settings]);
  const pauses = [];
  for (let round = 0; round < 5; round++) {
    await app.patch(settings, { data: { key: `round ${round}` } });
    await eventually(async () => (await app.find(settings)).data.key === "value", { interval: 10 });
    pauses.push(Date.now());
  }
  expect(pauses[4] - pauses[3]).toBeGreaterThan(1500);
  await service.stop();
});

test("a failing sync still repairs drift while it retries, and backs off while git is down too", async () => {
  const server = await startGitServer();
  const [app, repo, settings] = [await newApp(), await server.newRepo(), configMap("settings")];
  const stuck = make.deployment("stuck", { pod: { nodeSelector: { no: "such-node" } } });
  const revision = await repo.commit({ "a.yaml": file(settings, stuck) });
  const service = await startService([app.from(repo, { timeout: "1h" })]);
  await eventually(() => service.logs().some(({ msg }) => msg === "waiting"));
  await app.patch(settings, { data: { key: "by hand" } });
  await eventually(async () => (await app.find(settings)).data.key === "value");

  service.configure([app.from(repo, { timeout: "1ms" })]);
  await service.result("app", revision, "failed");
  await server.stop();
  await service.hook("app");
  await service.result("app", undefined, "failed");
  const { generation } = await app.record();
  await eventually(
    async () => service.logs().filter(({ msg, revision }) => msg === "sync failed" && !revision).length >= 3,
  );
  expect((await app.record()).generation - generation).toBeLessThan(20);
  await Promise.all([service.stop(), server.close()]);
});

test("report shows drift and leaves it, until someone asks for a sync", async () => {
  const [edited, deleted] = [configMap("edited"), configMap("deleted")];
  const { app, repo, service } = await serving([edited, deleted], { drift: "report" });
  await app.patch(edited, { data: { key: "by hand" } });
  await app.remove(deleted);
  await eventually(async () => (await service.metric('millrace_drifted_objects{app="app"}')) === 2);
  expect((await app.run("inspect")).stdout).toMatch(/Drifted:\n.*edited\n.*deleted/);
  await service.push("app", repo, { "b.yaml": file(configMap("new")) });
  expect((await app.find(edited)).data.key).toBe("by hand");
  await app.json("sync", "--wait");
  expect((await app.find(edited)).data.key).toBe("value");

  service.configure([app.from(repo, { drift: "ignore" })]);
  await eventually(() => service.logs().some(({ msg }) => msg === "configuration reloaded"));
  await app.patch(edited, { data: { key: "by hand" } });
  await service.push("app", repo, { "b.yaml": file(configMap("newer")) });
  expect([(await app.find(edited)).data.key, (await app.record()).drifted]).toEqual(["by hand", undefined]);
  await service.stop();
});

describe.each(["full", "minimal"])("with Argo's %s CRDs", (crds) => {
  let cluster = sharedCluster;
  beforeAll(async () => {
    if (crds === "minimal") cluster = await privateApiServer({ crds });
    return () => cluster.close?.();
  });

  test("an added field is drift, and an operator's suspension is not", async () => {
    const container = { image: "alpine:3", command: ["true"], ports: [{ containerPort: 80 }] };
    const template = make.template("t", { templates: [{ name: "main", container }] });
    const cron = (spec) => make.schedule("cron", "t", spec);
    const { app, repo, service, repairs } = await serving([template, cron({ suspend: false })], {}, cluster);
    const specOf = async (object) => (await app.find(object)).spec;
    const push = (spec) => service.push("app", repo, { "a.yaml": file(template, cron(spec)) });

    await app.patch(cron({}), { spec: { suspend: true } });
    await app.patch(template, { spec: { podSpecPatch: '{"hostPID":true}' } });
    await eventually(async () => (await specOf(template)).podSpecPatch === undefined);
    expect((await app.run("inspect")).stdout).toContain("suspended by an operator");
    await app.patch(cron({}), { spec: { workflowSpec: { hostNetwork: true } } });
    await eventually(async () => (await repairs()) === 2);
    expect(await specOf(cron({}))).toEqual(cron({ suspend: true }).spec);

    for (const timezone of ["Europe/Paris", "Asia/Tokyo"]) await push({ timezone });
    expect(await specOf(cron({}))).toMatchObject({ suspend: true, timezone: "Asia/Tokyo" });
    await app.patch(cron({}), { spec: { suspend: false } });
    await push({ suspend: true });
    await push({});
    expect((await specOf(cron({}))).suspend).toBeFalsy();
    expect(await repairs()).toBe(2);
    await service.stop();
  });
});
