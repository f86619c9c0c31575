import { connect } from "node:net";
import { text } from "node:stream/consumers";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { startGitServer } from "../../dev/servers/git-server.ts";
import { ADMIN, apiClient, newUser, right, SOURCES, VIEWER } from "../support/api.ts";
import { millrace } from "../support/cli.ts";
import { api, argoPath, eventually, kubeconfig, newNamespace, serviceAccount, uniqueName } from "../support/cluster.ts";
import { annotated, caller, configMap, file, inNamespace, schedule, secret, workflow } from "../support/objects.ts";
import { argoObject, create, gate, instant, sequence, shell, template, workflowOf } from "../support/runs.ts";
import { startService } from "../support/service.ts";

const PASSWORD = "correct-horse-battery";
const everywhere = uniqueName("everywhere");
const argo = (resources, verbs, resourceNames = undefined) => ({
  apiGroups: ["argoproj.io"],
  resources,
  verbs,
  resourceNames,
});
const core = (resources, verbs, resourceNames = undefined) => ({ apiGroups: [""], resources, verbs, resourceNames });

const gated = (name) =>
  template(name, [sequence("main", "gate", "instant"), gate, instant], {
    arguments: { parameters: [{ name: "size", value: "small", enum: ["small", "large"] }] },
  });

let git, service, client, apps, repos, home, far, fenced, admin, viewer, nobody, farAdmin, fencedAdmin, first;

beforeAll(async () => {
  git = await startGitServer();
  [home, far, fenced] = await Promise.all(["api", "far", "fenced"].map((prefix) => newNamespace(prefix)));
  repos = {
    shop: await git.newRepo(),
    steered: await git.newRepo(),
    fenced: await git.newRepo(),
    wide: await git.newRepo(),
  };
  const talker = template("talker", [shell("main", "echo first line; echo second line")]);
  const quick = template("quick", [{ ...instant, name: "main" }]);
  first = await repos.shop.commit(
    {
      "near.yaml": file(
        gated("release"),
        gated("payroll"),
        talker,
        quick,
        caller("outer", "quick"),
        schedule("yearly", "quick"),
      ),
      "far.yaml": file(inNamespace(gated("distant"), far), inNamespace(configMap("distant-settings"), far)),
      "secret.yaml": file(secret("login", { password: PASSWORD })),
    },
    "Open the shop",
  );
  const steered = await repos.steered.commit({
    "a.yaml": file(configMap("a")),
    "s.yaml": file(secret("s", { key: PASSWORD })),
  });
  const walled = await repos.fenced.commit({ "a.yaml": file(gated("walled")) });
  const wide = await repos.wide.commit({ "a.yaml": file({ ...gated(everywhere), kind: "ClusterWorkflowTemplate" }) });
  await serviceAccount(fenced, "deployer", [
    core(["configmaps"], ["*"]),
    argo(["workflowtemplates", "cronworkflows"], ["*"]),
    argo(["workflows"], ["get", "list", "watch"]),
  ]);
  apps = [
    { name: "shop", namespace: home, repo: repos.shop.url },
    { name: "steered", namespace: home, repo: repos.steered.url },
    { name: "fenced", namespace: fenced, repo: repos.fenced.url, serviceAccount: "deployer" },
    { name: "wide", namespace: far, repo: repos.wide.url },
  ];
  [service, admin, viewer, nobody, farAdmin, fencedAdmin] = await Promise.all([
    startService(apps),
    newUser(home, ADMIN),
    newUser(home, VIEWER),
    newUser(home),
    newUser(far, ADMIN),
    newUser(fenced, ADMIN),
  ]);
  client = await apiClient(service.url, admin);
  await Promise.all([
    service.result("shop", first),
    service.result("steered", steered),
    service.result("fenced", walled),
    service.result("wide", wide),
  ]);
});

afterAll(async () => {
  await service.stop();
  await Promise.all([git.close(), api("DELETE", `/apis/argoproj.io/v1alpha1/clusterworkflowtemplates/${everywhere}`)]);
});

const names = (items) => items.map(({ name }) => name).sort();
const statusOf = async (answer) => (await answer).status;
const runPath = ({ namespace, name }) => `/runs/${namespace}/${name}`;

async function launch(name, body = {}, user = admin, namespace = home) {
  const { status, body: run } = await client.post(user, `/templates/${namespace}/${name}/launch`, body);
  expect({ status, error: run.error }).toEqual({ status: 201 });
  return run;
}

const reaches = (run, wanted, user = admin) =>
  eventually(
    async () => {
      const { body } = await client.get(user, runPath(run));
      return body.status === wanted && body;
    },
    { interval: 400 },
  );

describe.concurrent("the API", () => {
  test("wants a valid token on every route, and a right on every one that names something", async () => {
    const run = await launch("quick");
    const targets = { apps: "shop", templates: "quick", runs: run.name };
    for (const { method, path: pattern } of client.operations) {
      const path = pattern
        .replace("/api/v1", "")
        .replace(/^\/(\w+)\/\{namespace\}\/\{name\}/, (_, kind) => `/${kind}/${home}/${targets[kind]}`);
      const refused = await client.send(undefined, method, path);
      expect([path, refused.status, refused.headers.get("www-authenticate")]).toEqual([path, 401, "Bearer"]);
      if (pattern.includes("{")) expect([path, await statusOf(client.send(nobody, method, path))]).toEqual([path, 403]);
    }
    expect(await statusOf(client.get({ token: "made-up" }, "/apps"))).toBe(401);
    expect(await statusOf(client.send(undefined, "GET", `/apps?token=${admin.token}`))).toBe(401);
    expect((await client.get(nobody, "/me")).body.name).toBe(nobody.name);
    for (const list of ["apps", "templates", "runs", "approvals"]) {
      expect((await client.get(nobody, `/${list}`)).body[list]).toEqual([]);
    }
  });

  test("lists the apps that the caller may see", async () => {
    const { apps } = (await client.get(viewer, "/apps")).body;
    expect(names(apps)).toEqual(["shop", "steered"]);
    expect(apps[0]).toMatchObject({
      name: "shop",
      namespace: home,
      status: expect.stringMatching(/^(succeeded|syncing)$/),
      revision: first,
      subject: "Open the shop",
    });
    const single = await newUser(home, [right(["apps"], ["get"], ["steered"])]);
    expect(names((await client.get(single, "/apps")).body.apps)).toEqual(["steered"]);
    expect(names((await client.get(fencedAdmin, "/apps")).body.apps)).toEqual(["fenced"]);
  });

  test("shows an app, but nothing of it in a namespace that the caller may not see", async () => {
    const path = `/apps/${home}/shop`;
    const [app, history, plan, schedules, templates] = await Promise.all(
      [path, `${path}/history`, `${path}/plan`, `${path}/schedules`, "/templates?app=shop"].map(
        async (each) => (await client.get(admin, each)).body,
      ),
    );
    expect(names(app.objects)).toEqual(["login", "outer", "payroll", "quick", "release", "talker", "yearly"]);
    expect(app.objects.find(({ name }) => name === "outer").calls).toEqual([
      { kind: "WorkflowTemplate", namespace: home, name: "quick" },
    ]);
    expect([app.hiddenCount, plan.hiddenCount, history.history.at(-1).changes.length]).toEqual([2, 2, 7]);
    expect(schedules.schedules).toMatchObject([
      { name: "yearly", nextAt: expect.stringMatching(/-01-01T/), overdueSeconds: 0 },
    ]);
    expect(JSON.stringify([app, history, plan, templates])).not.toMatch(/distant|correct-horse/);

    const both = await newUser(home, VIEWER);
    const rbac = `/apis/rbac.authorization.k8s.io/v1/namespaces/${far}`;
    const metadata = { name: both.account };
    await api("POST", `${rbac}/roles`, { metadata, rules: [core(["configmaps"], ["list"])] });
    const subjects = [{ kind: "User", name: both.name }];
    await api("POST", `${rbac}/rolebindings`, { metadata, subjects, roleRef: { kind: "Role", ...metadata } });
    const seen = names((await client.get(both, path)).body.objects).filter((name) => name.startsWith("distant"));
    expect(seen).toEqual(["distant-settings"]);
  });

  test("plans, pauses, syncs and rolls back, and logs who did", async () => {
    const path = `/apps/${home}/steered`;
    const state = async () => (await client.get(viewer, path)).body;
    const before = (await state()).revision;
    expect(await statusOf(client.post(viewer, `${path}/pause`))).toBe(403);
    expect((await client.post(admin, `${path}/pause`)).body.status).toBe("paused");
    expect(await state()).toMatchObject({ paused: true, pausedBy: admin.name, allowed: ["get"] });
    expect(await statusOf(client.post(admin, `${path}/sync`))).toBe(409);

    const next = await repos.steered.commit({
      "a.yaml": file(configMap("a", { key: "new" })),
      "s.yaml": file(secret("s", { key: `${PASSWORD}2` })),
    });
    const { body: plan } = await client.get(admin, `${path}/plan`);
    expect(plan).toMatchObject({ revision: next, changes: [{ op: "update" }, { op: "update" }] });
    expect(plan.changes.find(({ name }) => name === "a").diff).toContain("+  key: new");
    expect(JSON.stringify(plan)).not.toMatch(new RegExp(`${PASSWORD}|${btoa(PASSWORD).slice(0, 20)}`));
    expect(await statusOf(client.get(viewer, `${path}/plan`))).toBe(403);
    expect(await statusOf(client.get(admin, `${path}/plan?revision=${first}`))).toBe(404);
    expect((await api("GET", `/api/v1/namespaces/${home}/configmaps/a`)).data.key).toBe("value");

    await client.post(admin, `${path}/resume`);
    expect(await statusOf(client.post(admin, `${path}/sync`))).toBe(202);
    await service.result("steered", next);
    expect(await statusOf(client.post(admin, `${path}/rollback`, { revision: "abcdef1" }))).toBe(404);
    expect((await client.post(admin, `${path}/rollback`)).body.pin.revision).toBe(before);
    await eventually(async () => expect(await state()).toMatchObject({ status: "rolled-back", revision: before }), {
      interval: 300,
    });

    const logged = { namespace: home, name: "steered" };
    expect(service.logs()).toContainEqual(
      expect.objectContaining({ ...logged, user: admin.name, action: "rollback", revision: before, status: 202 }),
    );
    expect(service.logs()).toContainEqual(
      expect.objectContaining({ ...logged, user: viewer.name, action: "pause", status: 403 }),
    );
    expect(service.process.stdout).not.toContain(admin.token);
  });

  test("lets a launcher and an approver of one template do that, and no more", async () => {
    const [launcher, approver] = await Promise.all(
      ["launch", "approve"].map((verb) => newUser(home, [right(SOURCES, ["get", verb], ["release"])])),
    );
    const path = `/templates/${home}/release`;
    expect(names((await client.get(launcher, "/templates")).body.templates)).toEqual(["release"]);
    expect((await client.get(launcher, path)).body).toMatchObject({
      parameters: [{ name: "size", default: "small" }],
      allowed: ["get", "launch"],
    });
    expect(await statusOf(client.post(launcher, `/templates/${home}/payroll/launch`))).toBe(403);
    expect(await statusOf(client.post(launcher, `${path}/launch`, { entrypoint: "instant" }))).toBe(403);
    expect(await statusOf(client.post(approver, `${path}/launch`))).toBe(403);
    expect(await client.post(launcher, `${path}/launch`, { values: { size: "huge" } })).toMatchObject({
      status: 400,
      body: { error: expect.stringContaining("small, large") },
    });

    const [run, other] = await Promise.all([
      launch("release", { values: { size: "large" } }, launcher),
      launch("payroll"),
    ]);
    expect(run).toMatchObject({ startedBy: launcher.name, revision: first, app: { name: "shop" } });
    await Promise.all([reaches(run, "waiting", approver), reaches(other, "waiting")]);
    const inbox = async () => (await client.get(approver, "/approvals")).body.approvals;
    await eventually(async () => (await inbox()).length > 0);
    const approvals = await inbox();
    expect(approvals).toMatchObject([
      { run: { name: run.name }, node: "gate", parameters: { size: "large" }, mayApprove: true },
    ]);
    expect(await statusOf(client.post(approver, `${runPath(other)}/approve`))).toBe(403);
    expect(await statusOf(client.get(approver, runPath(other)))).toBe(403);
    expect(await statusOf(client.get(approver, `/runs/${home}/no-such-run`))).toBe(403);
    expect(await statusOf(client.post(launcher, `${runPath(run)}/approve`))).toBe(403);
    expect(await statusOf(client.post(approver, `${runPath(run)}/cancel`))).toBe(403);

    const { body: step } = await client.post(approver, `${runPath(run)}/approve`, { comment: "fine" });
    expect(step.approval).toMatchObject({ state: "approved", by: approver.name, comment: "fine" });
    expect(await statusOf(client.post(approver, `${runPath(run)}/deny`, { node: "gate" }))).toBe(409);
    await client.post(admin, `${runPath(other)}/deny`);
    await Promise.all([reaches(run, "successful", approver), reaches(other, "failed")]);

    const again = await client.post(launcher, `${runPath(run)}/relaunch`);
    expect(again.status).toBe(201);
    expect(names((await client.get(launcher, "/runs")).body.runs)).toEqual(names([run, again.body]));
    expect(await reaches(again.body, "waiting", launcher)).toMatchObject({ parameters: { size: "large" } });
    expect(await statusOf(client.post(admin, `${runPath(again.body)}/cancel`))).toBe(202);
    expect(await reaches(again.body, "canceled", launcher)).toMatchObject({ canceledBy: admin.name });
  });

  test("does not let a launcher repeat what someone else overrode", async () => {
    const launcher = await newUser(home, [right(SOURCES, ["get", "launch"])]);
    const spec = { workflowTemplateRef: { name: "quick" }, serviceAccountName: "powerful" };
    const run = (await create(home, argoObject("Workflow", "overridden", spec))).metadata;
    const { body: fired } = await client.post(launcher, `/templates/${home}/yearly/launch?kind=CronWorkflow`);
    await reaches(fired, "successful", launcher);
    expect(await statusOf(client.post(launcher, `${runPath(run)}/relaunch`))).toBe(403);
    expect(await statusOf(client.post(admin, `${runPath(run)}/relaunch`))).toBe(201);
    expect(await statusOf(client.post(launcher, `${runPath(fired)}/relaunch`))).toBe(201);
  });

  test("counts ordinary rights as kubectl would", async () => {
    const [reader, editor] = await Promise.all([
      newUser(home, [
        core(["configmaps"], ["get"], ["millrace-shop"]),
        argo(["workflows", "workflowtemplates"], ["list"]),
      ]),
      newUser(home, [
        core(["configmaps"], ["update"], ["millrace-shop"]),
        argo(["workflows"], ["get", "create", "patch"]),
      ]),
    ]);
    expect(names((await client.get(reader, "/apps")).body.apps)).toEqual(["shop"]);
    const { objects } = (await client.get(reader, `/apps/${home}/shop`)).body;
    expect([...new Set(objects.map(({ kind }) => kind))]).toEqual(["WorkflowTemplate"]);
    expect(await statusOf(client.post(reader, `/apps/${home}/shop/resume`))).toBe(403);
    expect(await statusOf(client.post(editor, `/apps/${home}/shop/resume`))).toBe(200);
    expect(await statusOf(client.post(reader, `/templates/${home}/payroll/launch`))).toBe(403);

    const run = await launch("payroll", {}, editor);
    expect(await reaches(run, "waiting", reader)).toMatchObject({ allowed: ["get"] });
    expect(await statusOf(client.stream(reader, `${runPath(run)}/logs`))).toBe(403);
    expect(await statusOf(client.post(editor, `${runPath(run)}/approve`))).toBe(200);
  });

  test("serves nothing outside the configured apps", async () => {
    await create(home, template("stray", [gate]));
    const run = (await create(home, argoObject("Workflow", "stray-run", { workflowTemplateRef: { name: "stray" } })))
      .metadata;
    const deploy = ["deploy", "-a", "manual", "-n", home, "-f-", "--yes"];
    expect((await millrace(deploy, { input: file(configMap("manual")), env: { KUBECONFIG: kubeconfig } })).status).toBe(
      0,
    );
    for (const path of [`/apps/${home}/manual`, `/templates/${home}/stray`, runPath(run), `${runPath(run)}/logs`]) {
      expect([path, await statusOf(client.get(admin, path))]).toEqual([path, 404]);
    }
    for (const path of [`/apps/${home}/manual/pause`, `/templates/${home}/stray/launch`, `${runPath(run)}/cancel`]) {
      expect([path, await statusOf(client.post(admin, path))]).toEqual([path, 404]);
    }
    const lists = await Promise.all(
      ["/apps", "/templates", "/runs", "/approvals"].map((path) => client.get(admin, path)),
    );
    expect(JSON.stringify(lists)).not.toMatch(/stray|manual/);
  });

  test("runs a cluster template where the caller has the right, and shows the run only there", async () => {
    const elsewhere = await newNamespace("elsewhere");
    const user = await newUser(elsewhere, [right(["clustertemplates"], ["get", "launch"], [everywhere])]);
    const launchIn = (namespace) =>
      client.post(user, `/templates/${namespace}/${everywhere}/launch?kind=ClusterWorkflowTemplate`);
    expect(await statusOf(launchIn(far))).toBe(403);
    const { body: run } = await launchIn(elsewhere);
    expect(await reaches(run, "waiting", user)).toMatchObject({
      namespace: elsewhere,
      app: { name: "wide", namespace: far },
    });
    await eventually(async () =>
      expect((await client.get(user, "/approvals")).body.approvals).toMatchObject([
        { run: { uid: run.uid }, mayApprove: false },
      ]),
    );
    expect(await statusOf(client.get(farAdmin, runPath(run)))).toBe(403);
    expect(JSON.stringify(await client.get(farAdmin, "/runs"))).not.toContain(run.name);
  });

  test("acts as an app's service account", async () => {
    const { status, body } = await client.post(fencedAdmin, `/templates/${fenced}/walled/launch`);
    expect([status, body.error]).toEqual([502, expect.stringContaining(`serviceaccount:${fenced}:deployer`)]);
    expect((await api("GET", argoPath(fenced, "workflows"))).items).toEqual([]);
  });

  test("streams the logs of a run and of an app", async () => {
    const run = await launch("talker");
    const texts = (events) =>
      events
        .map(({ event, data }) => (event === "line" ? data.text : event))
        .filter((text) => !text.startsWith("time="));
    const followed = await client.stream(viewer, `${runPath(run)}/logs?follow=true`);
    expect(texts(await followed.ended)).toEqual(["first line", "second line", "end"]);

    const ordinary = await newUser(home, [argo(["workflows"], ["get"], [run.name]), core(["pods/log"], ["get"])]);
    expect(texts(await (await client.stream(ordinary, `${runPath(run)}/logs?node=main`)).ended)).toContain(
      "second line",
    );
    expect(await statusOf(client.stream(viewer, `${runPath(run)}/logs?node=mian`))).toBe(404);
    expect(await statusOf(client.stream(viewer, `/apps/${home}/shop/logs`))).toBe(403);
    expect(texts(await (await client.stream(admin, `/apps/${home}/shop/logs?container=main`)).ended)).toContain(
      "first line",
    );
  });

  test("sends each caller only the events that they may see", async () => {
    const streams = await Promise.all([viewer, farAdmin, nobody].map((user) => client.stream(user, "/events")));
    await eventually(() => streams.every(({ events }) => events[0]?.event === "ready"));
    const [near, distant, none] = streams;
    const [here, there] = await Promise.all([launch("quick"), launch("distant", {}, farAdmin, far)]);
    await client.post(admin, `/apps/${home}/shop/sync`);
    const has = ({ events }, kind, wanted) => events.some(({ event, data }) => event === kind && data.name === wanted);
    await eventually(() => has(near, "run", here.name) && has(near, "app", "shop") && has(distant, "run", there.name));
    expect((await workflowOf(far, there.name)).metadata.uid).toBe(there.uid);
    await api("DELETE", argoPath(far, "workflows", there.name));
    await eventually(() => has(distant, "run-deleted", there.name));
    for (const { close } of streams) close();

    const namespacesIn = ({ events }) => [...new Set(events.slice(1).map(({ data }) => data.namespace))];
    expect([near, distant, none].map(namespacesIn)).toEqual([[home], [far], []]);
    expect((await client.get(admin, `/runs?namespace=${far}`)).body.runs).toEqual([]);
  });

  test("ends a stream when its token or its right is gone", async () => {
    const [leaver, demoted, run] = await Promise.all([newUser(home, VIEWER), newUser(home, VIEWER), launch("payroll")]);
    const streams = await Promise.all([
      client.stream(leaver, "/events"),
      client.stream(leaver, `${runPath(run)}/logs?follow=true`),
      client.stream(demoted, `${runPath(run)}/logs?follow=true`),
    ]);
    await api("DELETE", `/api/v1/namespaces/${home}/serviceaccounts/${leaver.account}`);
    const bindings = `/apis/rbac.authorization.k8s.io/v1/namespaces/${home}/rolebindings`;
    const binding = (await api("GET", bindings)).items.find(({ subjects }) => subjects[0].name === demoted.account);
    await api("DELETE", `${bindings}/${binding.metadata.name}`);
    const endings = await Promise.all(streams.map(async ({ ended }) => (await ended).at(-1)));
    expect(endings).toMatchObject([401, 401, 403].map((status) => ({ event: "error", data: { status } })));
  });

  test("says what is wrong with a request", async () => {
    const launching = `/templates/${home}/quick/launch`;
    const cases = [
      ["POST", launching, `{"values": {"a": "${PASSWORD}"`, 400, /not a JSON object/],
      ["POST", launching, "[]", 400, /^body: .*expected object/],
      ["POST", launching, '{"valeus": {}}', 400, /^body: .*valeus/],
      ["POST", launching, '{"values": {"a": 12345678901234567890}}', 400, /as text/],
      ["POST", launching, `{"values": {"a": ${"[".repeat(100_000)}${"]".repeat(100_000)}}}`, 400, /not a JSON object/],
      ["POST", launching, JSON.stringify({ values: { a: "x".repeat(300_000) } }), 413, /256 KiB/],
      ["GET", "/runs?limit=0", undefined, 400, /^query\.limit: /],
      ["GET", "/runs?status=a&status=b", undefined, 400, /^query\.status: /],
      ["GET", `/runs/${home}/..%2F..%2Fsecrets%2Flogin`, undefined, 400, /^path\.name: /],
      ["GET", `/runs/${home}/%E0`, undefined, 400, /broken escape/],
      ["GET", launching, undefined, 405, /Use POST/],
      ["GET", "/secrets", undefined, 404, /no such route/],
    ];
    for (const [method, path, body, status, error] of cases) {
      const response = await client.send(admin, method, path, { body });
      expect([path, response.status, await response.json()]).toEqual([
        path,
        status,
        { error: expect.stringMatching(error) },
      ]);
    }
    expect(service.process.stdout + service.process.stderr).not.toContain(PASSWORD);
  });
});

test("a replica that syncs nothing answers the same, and follows its configuration", async () => {
  const holder = {
    holderIdentity: "another",
    leaseDurationSeconds: 3600,
    renewTime: new Date().toISOString().replace("Z", "000Z"),
  };
  await api("POST", `/apis/coordination.k8s.io/v1/namespaces/${home}/leases`, {
    metadata: { name: "taken" },
    spec: holder,
  });
  const standby = await startService(apps, { config: { leaderElection: { name: "taken", namespace: home } } });
  const other = await apiClient(standby.url, admin);
  for (const path of ["/apps", `/apps/${home}/shop`, `/apps/${home}/shop/plan`, "/templates"]) {
    await eventually(async () => expect(await other.get(admin, path)).toEqual(await client.get(admin, path)));
  }
  const [own, leaders] = await Promise.all([other, client].map((each) => each.get(admin, "/runs")));
  expect(names(own.body.runs)).toEqual(names(leaders.body.runs));
  expect(standby.logs().filter(({ msg }) => msg.startsWith("sync "))).toEqual([]);

  const { ended } = await other.stream(admin, "/events");
  standby.configure(apps.slice(1, 2));
  expect((await ended).at(-1)).toMatchObject({ event: "error", data: { status: 503 } });
  expect(names((await other.get(admin, "/apps")).body.apps)).toEqual(["steered"]);
  expect((await other.get(admin, "/runs")).body.runs).toEqual([]);
  await other.stream(admin, "/events");
  expect(await standby.stop()).toBe(0);
});

test("a run of another app's template is of the app that started it, however it is asked for", async () => {
  const [namespace, library, consumer] = await Promise.all([newNamespace("claims"), git.newRepo(), git.newRepo()]);
  const verify = annotated(workflow("smoke", "lent"), { "millrace.dev/run": "verify" });
  const lending = await library.commit({ "a.yaml": file(template("lent", [instant])) });
  const borrowing = await consumer.commit({ "a.yaml": file(schedule("yearly", "lent"), verify) });
  const both = Object.entries({ library, consumer }).map(([name, { url }]) => ({ name, namespace, repo: url }));
  const [own, user] = await Promise.all([startService(both.slice(0, 1)), newUser(namespace, ADMIN)]);
  await own.result("library", lending);
  own.configure(both);
  await own.result("consumer", borrowing);

  const { get, post } = await apiClient(own.url, user);
  const owners = async (query) => (await get(user, `/runs${query}`)).body.runs.map(({ app }) => app.name);
  expect(await owners("?app=library")).toEqual([]);
  await post(user, `/templates/${namespace}/yearly/launch?kind=CronWorkflow`);
  expect(await Promise.all(["", "?app=consumer", "?app=library"].map(owners))).toEqual([
    ["consumer", "consumer"],
    ["consumer", "consumer"],
    [],
  ]);
  await own.stop();
});

test("a service that may not review tokens lets nobody in, and says why", async () => {
  const weak = await startService([], { kubeconfig: (await serviceAccount(home, "weak")).kubeconfig });
  const response = await fetch(`${weak.url}/api/v1/apps`, { headers: { Authorization: `Bearer ${admin.token}` } });
  expect([response.status, (await response.json()).error]).toEqual([503, expect.stringContaining("tokenreviews")]);
  await weak.stop();
});

test("limits strangers and each user apart", async () => {
  const [greedy, newcomer] = await Promise.all([newUser(home), newUser(home, VIEWER)]);
  const ask = async (user) => (await client.get(user, "/me")).status;
  // Pipelined, so that they come faster than the limit however busy the machine is.
  const burst = (count, tokenOf) => {
    const request = (_, index) =>
      `GET /api/v1/me HTTP/1.1\r\nHost: test\r\nAuthorization: Bearer ${tokenOf(index)}\r\nConnection: ${index < count - 1 ? "keep-alive" : "close"}\r\n\r\n`;
    const socket = connect(Number(new URL(service.url).port), "127.0.0.1");
    socket.write(Array.from({ length: count }, request).join(""));
    return text(socket);
  };
  const bursts = [burst(100, () => ""), burst(50, (index) => `made-up-${index}`), burst(600, () => greedy.token)];
  for (const answers of await Promise.all(bursts)) expect(answers).toMatch(/HTTP\/1.1 429 .*?retry-after: 1/is);
  expect([await ask(viewer), await ask(newcomer), await service.hook("shop")]).toEqual([200, 200, 202]);

  const streams = await Promise.all(Array.from({ length: 33 }, () => client.send(newcomer, "GET", "/events")));
  expect(streams.filter(({ status }) => status === 429)).toHaveLength(1);
  await Promise.all(streams.map(({ body }) => body.cancel()));
});

test("every operation of the OpenAPI document has answered as it describes", async () => {
  expect((await client.get(viewer, "/openapi.json")).body.openapi).toBe("3.1.0");
  expect(client.operations.map(({ operationId }) => operationId).sort()).toEqual([...client.succeeded].sort());
  expect(service.logs().filter(({ msg }) => msg === "a request failed")).toEqual([]);
});
