import { afterAll, beforeAll, expect, test } from "vitest";
import { startFaultProxy } from "../../dev/servers/fault-proxy.ts";
import { startGitServer } from "../../dev/servers/git-server.ts";
import { newApp, opsOf, writesOf } from "../support/app.ts";
import { eventually, uniqueName } from "../support/cluster.ts";
import * as make from "../support/objects.ts";
import { startService } from "../support/service.ts";

const { configMap, file, inNamespace } = make;
const version = (value) => configMap("settings", { value });
const invalid = make.service("web", { ports: [{ port: 99_999 }] });

let git;
beforeAll(async () => {
  git = await startGitServer();
});
afterAll(() => git.close());

test("a bad commit changes nothing, and the last good one is still repaired, also after a restart", async () => {
  const [app, repo, proxy] = [await newApp(), await git.newRepo(), await startFaultProxy()];
  const good = await repo.commit({ "a.yaml": file(version("good")), "b.yaml": file(make.template("base")) });
  const service = await startService([app.from(repo)], { kubeconfig: proxy.kubeconfig });
  await service.result("app", good);
  proxy.requests.length = 0;
  await service.push(
    "app",
    repo,
    { "a.yaml": file(version("bad")), "c.yaml": file(make.caller("caller", "base", "mian"), invalid) },
    "rejected",
  );
  expect(writesOf(proxy)).toEqual([]);
  expect(await service.metric('millrace_syncs_total{app="app",result="rejected"}')).toBe(1);
  expect(await service.metric(`millrace_app_info{app="app",revision="${good}"}`)).toBe(1);
  const { status, problems } = await app.json("inspect");
  expect([status, problems.map(({ file, rule }) => `${file} ${rule}`)]).toEqual([
    "rejected",
    ["c.yaml unknown-template", "c.yaml dry-run"],
  ]);
  await Promise.all([service.stop(), proxy.close()]);

  await app.patch(version(""), { data: { value: "by hand" } });
  const restarted = await startService([app.from(repo)]);
  await eventually(async () => (await app.find(version(""))).data.value === "good");
  expect(await restarted.metric('millrace_app_ready{app="app"}')).toBe(0);
  await restarted.push("app", repo, { "c.yaml": null });
  expect((await app.find(version(""))).data.value).toBe("bad");
  await restarted.stop();
});

test("hold-back syncs the rest, leaves the broken and their dependents, and prunes nothing", async () => {
  const app = await newApp();
  const report = (spec) => make.schedule("report", "base", spec);
  await app.deploy([version("1"), make.template("base"), report({}), configMap("leaving")]);
  const broken = make.template("base", { entrypoint: "missing" });
  const result = await app.tryDeploy(
    [version("2"), broken, report({ timezone: "UTC" })],
    "--on-invalid",
    "hold-back",
    "-o",
    "json",
  );
  expect([result.status, opsOf(result.json())]).toEqual([1, ["update ConfigMap settings"]]);
  expect(result.json().held).toMatchObject([{ name: "leaving" }]);
  expect((await app.find(broken)).spec.entrypoint).toBe("main");
  expect((await app.find(report({}))).spec.timezone).toBeUndefined();
});

test("hold-back keeps a template as it is when its change would break a live caller", async () => {
  const app = await newApp();
  await app.deploy([make.template("base"), make.caller("report", "base")]);
  const renamed = make.template("base", { entrypoint: "renamed", templates: [{ name: "renamed", suspend: {} }] });
  const objects = [renamed, make.caller("report", "base"), version("1")];
  const result = await app.tryDeploy(objects, "--on-invalid", "hold-back", "-o", "json");
  expect(opsOf(result.json())).toEqual(["create ConfigMap settings"]);
});

test("an invalid object is caught at its line even where its namespace does not exist yet", async () => {
  const app = await newApp({ namespace: uniqueName("missing") });
  const result = await app.tryDeploy([version("1"), invalid], "-o", "json");
  expect(result.json().problems).toMatchObject([
    {
      rule: "dry-run",
      line:
        file(version("1"), invalid)
          .split("\n")
          .findIndex((line) => line.includes("99999")) + 1,
    },
  ]);
  expect(await app.find(make.namespace(app.namespace))).toBeUndefined();
  const misspelt = await app.tryDeploy([
    { ...version("1"), dtaa: {} },
    { ...version("1"), kind: "ConfigMpa" },
  ]);
  expect(misspelt.stderr).toMatch(/^App.*\n\n.*unknown-kind\n.*Did you mean "ConfigMap"\?\n\n.*dry-run\n.*dtaa/);
});

test("the dry run lets through what only works once the same commit's other objects exist", async () => {
  const app = await newApp();
  const guarded = uniqueName("guarded");
  const space = (level) =>
    make.object("v1", "Namespace", guarded, {}, { labels: { "pod-security.kubernetes.io/enforce": level } });
  const pod = (spec) =>
    make.object("v1", "Pod", "pod", { spec: { containers: [{ name: "main", image: "alpine:3" }], ...spec } });
  await app.deploy([space("restricted")]);
  const rbac = "rbac.authorization.k8s.io";
  const binding = make.object(`${rbac}/v1`, "RoleBinding", "reader", {
    roleRef: { apiGroup: rbac, kind: "Role", name: "reader" },
    subjects: [{ kind: "ServiceAccount", name: "worker" }],
  });
  const objects = [
    pod({ serviceAccountName: "worker" }),
    inNamespace(pod({}), guarded),
    binding,
    make.object(`${rbac}/v1`, "Role", "reader", { rules: [] }),
    make.object("v1", "ServiceAccount", "worker"),
    space("baseline"),
  ];
  expect(opsOf(await app.deploy(objects, "--no-wait"))).toHaveLength(6);
  await app.remove(space(""));
});

test("a quota's refusal stops the commit, and so does one of a run, whatever else the commit holds", async () => {
  const app = await newApp();
  const quota = await app.create(make.object("v1", "ResourceQuota", "none", { spec: { hard: { services: "0" } } }));
  await eventually(async () => (await app.find(quota)).status.used !== undefined);
  const run = make.annotated(inNamespace(make.workflow("migrate", "job"), uniqueName("missing")), {
    "millrace.dev/run": "once",
  });
  const inline = { ...run, spec: make.template("").spec };
  const { problems } = (await app.tryDeploy([configMap("web"), make.service("web"), inline], "-o", "json")).json();
  expect(problems.map(({ rule }) => rule)).toEqual(["dry-run", "dry-run"]);
  expect(await app.find(configMap("web"))).toBeUndefined();
});

test("references resolve against the cluster, and a commit that breaks another app is refused", async () => {
  const library = await newApp({ name: "library" });
  const user = await newApp({ name: "user", namespace: library.namespace });
  await library.deploy([make.template("shared")]);
  expect((await user.tryDeploy([make.caller("report", "shared", "absent")])).stderr).toContain("unknown-template");
  await user.deploy([make.caller("report", "shared"), make.schedule("nightly", "report")]);

  const renamed = make.template("shared", { entrypoint: "renamed", templates: [{ name: "renamed", suspend: {} }] });
  const refused = await library.tryDeploy([renamed]);
  expect([refused.status, refused.stderr]).toEqual([1, expect.stringContaining(`${user.namespace}/user`)]);
  const { reach } = (await library.plan([make.template("shared", { parallelism: 1 })], "-o", "json")).json();
  expect(reach[0].affects).toMatchObject([
    { name: "report" },
    { name: "nightly", nextFiring: expect.stringMatching(/-01-01T03:00/) },
  ]);
});

test("no error shows a Secret's value", async () => {
  const app = await newApp();
  const secrets = [
    make.secret("number", { pin: 48_151_623 }),
    make.object("v1", "Secret", "raw", { data: { key: "not base64 hunter2" } }),
    { ...make.secret("docker", { ".dockerconfigjson": "{hunter2" }), type: "kubernetes.io/dockerconfigjson" },
  ];
  const { status, stdout, stderr } = await app.tryDeploy(secrets, "-o", "json");
  expect([status, JSON.parse(stdout).problems.length]).toEqual([1, 3]);
  expect(stdout + stderr).not.toMatch(/48151623|hunter2/);
});
