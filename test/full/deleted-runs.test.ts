import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { startFaultProxy } from "../../dev/servers/fault-proxy.ts";
import { startGitServer } from "../../dev/servers/git-server.ts";
import { historyConfigMap } from "../../src/runs/history/format.ts";
import { readHistory } from "../../src/runs/history/store.ts";
import { ADMIN, apiClient, newUser, right } from "../support/api.ts";
import { launchBrowser, openPage } from "../support/browser.ts";
import { folderOf, millrace } from "../support/cli.ts";
import { api, argoPath, eventually, kubeconfig, newNamespace, serviceAccount } from "../support/cluster.ts";
import { caller, file, inNamespace, schedule, template, workflow } from "../support/objects.ts";
import { client as cluster, create, sequence, shell, untilEnded } from "../support/runs.ts";
import { startService } from "../support/service.ts";

const HOSTILE = "<img src=x onerror=alert(1)>\u001b[2J\nsecond line";

let git, proxy, service, client, home, far, foreign, admin, farAdmin, commit;

const cli = (namespace, args, config = kubeconfig) =>
  millrace([...args, "-n", namespace], { env: { KUBECONFIG: config } });
const listed = async (namespace, ...args) => (await cli(namespace, ["run", "list", "-o", "json", ...args])).json().runs;
const served = async (user, query = "") => (await client.get(user, `/runs?${query}`)).body.runs;
const names = (runs) => runs.map(({ name }) => name).sort();
const configMaps = (namespace) => `/api/v1/namespaces/${namespace}/configmaps`;

/** Returns the run's UID once the app's history has it. */
async function finish(namespace, object, app = "shop") {
  const { name, uid } = (await create(namespace, object)).metadata;
  await untilEnded(namespace, name);
  await eventually(async () =>
    (await readHistory(cluster, { namespace: home, name: app })).some((run) => run.uid === uid),
  );
  return uid;
}

async function finishAndDelete(namespace, object, app = "shop") {
  const uid = await finish(namespace, object, app);
  await api("DELETE", argoPath(namespace, "workflows", object.metadata.name));
  return uid;
}

beforeAll(async () => {
  [git, proxy] = await Promise.all([startGitServer(), startFaultProxy(kubeconfig)]);
  [home, far, foreign] = await Promise.all(["deleted", "far", "foreign"].map((prefix) => newNamespace(prefix)));
  const [shop, other] = [await git.newRepo(), await git.newRepo()];
  const broken = template("broken", { templates: [sequence("main", "load"), shell("load", "exit 3")] });
  const templates = [broken, template("quick"), template("library"), inNamespace(template("distant"), far)];
  commit = await shop.commit({ "a.yaml": file(...templates, schedule("yearly", "quick")) });
  const theirs = await other.commit({ "a.yaml": file(template("payroll"), caller("wrapper", "library")) });
  await create(home, caller("unmanaged", "library"));
  const apps = [
    { name: "shop", namespace: home, repo: shop.url },
    { name: "other", namespace: home, repo: other.url },
  ];
  service = await startService([apps[0]], { kubeconfig: proxy.kubeconfig });
  await service.result("shop", commit);
  service.configure(apps);
  await service.result("other", theirs);
  [admin, farAdmin] = await Promise.all([newUser(home, ADMIN), newUser(far, ADMIN)]);
  client = await apiClient(service.url, admin);
  const scheduled = workflow("yearly-1", "quick");
  scheduled.metadata.labels = { "workflows.argoproj.io/cron-workflow": "yearly" };
  await Promise.all([
    finishAndDelete(home, workflow("broken-1", "broken")),
    finish(home, workflow("broken-2", "broken")),
    finishAndDelete(home, scheduled),
    finishAndDelete(far, workflow("distant-1", "distant")),
  ]);
}, 300_000);

afterAll(async () => {
  await service?.stop();
  await Promise.all([git.close(), proxy.close()]);
});

describe("a run that Argo has deleted", () => {
  const failure = () => ({
    status: "failed",
    template: "broken",
    revision: commit,
    failedStep: { id: "load", message: expect.stringContaining("exit code 3") },
    startedAt: expect.any(String),
    finishedAt: expect.any(String),
  });

  test("is shown by the commands, beside the live ones", async () => {
    const runs = await listed(home, "broken", "-a", "shop", "--status", "failed");
    expect(runs.toSorted((one, other) => one.name.localeCompare(other.name))).toMatchObject([
      { name: "broken-1", deleted: true, app: "shop", ...failure() },
      { name: "broken-2", deleted: false, app: "shop", ...failure() },
    ]);
    const { stdout } = await cli(home, ["run", "list", "broken"]);
    expect(stdout).toMatch(/^broken-1 +failed .* deleted$/m);
    expect(stdout).toMatch(/^broken-2 +failed .*\ds$/m);
    const get = (name, ...args) => cli(home, ["run", "get", name, ...args]);
    const [gone, live] = [(await get("broken-1")).stdout, (await get("broken-2")).stdout];
    for (const text of [gone, live]) expect(text).toMatch(/^Failed step load: .*exit code 3/m);
    expect([gone, live].map((text) => text.includes("Argo has deleted this run"))).toEqual([true, false]);
    expect((await get("broken-1", "-o", "json")).json()).toMatchObject({ deleted: true, nodes: [], parameters: {} });
  });

  test("is found in another namespace than its app's", async () => {
    const distant = { name: "distant-1", namespace: far, deleted: true, revision: commit };
    expect(await listed(far)).toMatchObject([{ ...distant, app: "shop" }]);
    expect(await listed(foreign, "distant", "-A")).toContainEqual(expect.objectContaining(distant));
    expect((await cli(far, ["run", "get", "distant-1", "-o", "json"])).json()).toMatchObject(distant);
    expect(await served(farAdmin)).toMatchObject([distant]);
    expect(names(await served(admin))).not.toContain("distant-1");
    expect(names(await listed(home))).not.toContain("distant-1");
  });

  test("is left out, in silence, for a user who may not read ConfigMaps", async () => {
    const rules = [{ apiGroups: ["argoproj.io"], resources: ["*"], verbs: ["get", "list"] }];
    const user = await serviceAccount(home, "argo-only", rules);
    const answer = await cli(home, ["run", "list", "broken", "-o", "json"], user.kubeconfig);
    expect([names(answer.json().runs), answer.stderr]).toEqual([["broken-2"], ""]);
    expect((await cli(home, ["run", "get", "broken-1"], user.kubeconfig)).stderr).toContain("There is no run");
  });

  test("cannot be acted on, and each action says why", async () => {
    for (const action of ["logs", "relaunch", "approve", "deny", "cancel"]) {
      const { status, stderr } = await cli(home, ["run", action, "broken-1"]);
      expect([status, stderr]).toEqual([1, expect.stringContaining("Argo has deleted run broken-1")]);
      const path = `/runs/${home}/broken-1/${action}`;
      const answer = await (action === "logs" ? client.get(admin, path) : client.post(admin, path));
      expect(answer).toEqual({ status: 404, body: { error: expect.stringContaining("Argo has deleted run") } });
    }
    expect((await cli(home, ["run", "logs", "never-was"])).stderr).toContain('There is no run "never-was"');
  });

  test("is served by the API to those who could see it while it lived", async () => {
    const [onBroken, onQuick] = await Promise.all(
      ["broken", "quick"].map((name) => newUser(home, [right(["templates"], ["*"], [name])])),
    );
    const path = `/runs/${home}/broken-1`;
    expect((await client.get(onBroken, path)).body).toMatchObject({ ...failure(), deleted: true, allowed: ["get"] });
    expect((await client.get(onBroken, `/runs/${home}/broken-2`)).body).toMatchObject({ ...failure(), deleted: false });
    expect(names(await served(onBroken))).toEqual(["broken-1", "broken-2"]);
    expect(names(await served(onQuick))).toEqual(["yearly-1"]);
    expect((await client.get(onQuick, path)).status).toBe(403);
    expect((await client.post(onQuick, `${path}/relaunch`)).status).toBe(403);
    const all = await served(admin);
    for (const limit of [1, 2, 3]) {
      const { runs, more } = (await client.get(admin, `/runs?limit=${limit}`)).body;
      expect([runs, more]).toEqual([all.slice(0, limit), limit < 3]);
    }
    const { schedules } = (await client.get(admin, `/apps/${home}/shop/schedules`)).body;
    expect(schedules).toMatchObject([{ name: "yearly", lastRun: { name: "yearly-1", deleted: true } }]);
  });

  test("costs the API no read of the history for each request", async () => {
    await served(admin);
    proxy.requests.length = 0;
    for (let count = 0; count < 3; count++) {
      expect(names(await served(admin))).toContain("broken-1");
      expect((await client.get(admin, `/runs/${home}/broken-1`)).status).toBe(200);
    }
    const reads = proxy.requests.filter(({ method }) => method === "GET").map((request) => JSON.stringify(request));
    expect(reads.filter((request) => request.includes("workflows/broken-1"))).toHaveLength(3);
    expect(reads.filter((request) => request.includes(".runs"))).toEqual([]);
  });

  test("gives way to a live run that takes its name", async () => {
    const first = await finishAndDelete(home, workflow("reused", "quick"));
    const second = await finish(home, workflow("reused", "library"));
    const both = [
      { template: "library", deleted: false },
      { template: "quick", deleted: true },
    ];
    for (const runs of [await listed(home), await served(admin)]) {
      const reused = runs.filter(({ name }) => name === "reused");
      expect(reused.toSorted((one, other) => one.deleted - other.deleted)).toMatchObject(both);
    }
    expect((await cli(home, ["run", "get", "reused", "-o", "json"])).json()).toMatchObject(both[0]);
    const path = `/runs/${home}/reused`;
    expect((await client.get(admin, path)).body).toMatchObject({ ...both[0], uid: second });
    expect((await client.get(admin, `${path}?uid=${second}`)).body).toMatchObject(both[0]);
    expect((await client.get(admin, `${path}?uid=${first}`)).body).toMatchObject(both[1]);
  });
});

test("a run that only calls an app's template counts under it, live or deleted, and no right comes with that", async () => {
  await Promise.all([
    finish(home, { ...caller("inline", "library"), kind: "Workflow" }),
    finish(home, workflow("indirect", "unmanaged")),
    finish(home, workflow("wrapped", "wrapper"), "other"),
  ]);
  const [onCalled, onCalling] = await Promise.all(
    ["library", "unmanaged"].map((name) => newUser(home, [right(["templates"], ["*"], [name])])),
  );
  const ours = (runs) => runs.filter(({ name }) => name !== "reused");
  for (const deleted of [false, true]) {
    const counted = { template: "library", templateKind: "WorkflowTemplate", revision: commit, deleted };
    const query = "app=shop&template=library&kind=WorkflowTemplate";
    await eventually(async () => ours(await served(admin, query)).every((run) => run.deleted === deleted));
    for (const runs of [await listed(home, "library", "-a", "shop"), await served(admin, query)].map(ours)) {
      expect(names(runs)).toEqual(["indirect", "inline"]);
      expect(runs).toMatchObject([counted, counted]);
    }
    expect(names(await listed(home, "unmanaged"))).toEqual(["indirect"]);
    expect(await listed(home, "-a", "other")).toMatchObject([{ name: "wrapped", template: "wrapper", deleted }]);
    expect(await served(admin, "app=other")).toMatchObject([{ name: "wrapped", template: "wrapper", deleted }]);
    expect(ours(await served(onCalled))).toEqual([]);
    expect(names(await served(onCalling))).toEqual(["indirect"]);
    for (const name of ["inline", "indirect", "wrapped"]) {
      expect((await client.get(onCalled, `/runs/${home}/${name}`)).status).toBe(403);
      if (!deleted) await api("DELETE", argoPath(home, "workflows", name));
    }
  }
});

test("an app that is deployed from files yields a calling run to the app that a service runs", async () => {
  const folder = folderOf({ "a.yaml": file(caller("by-hand", "library"), template("alone")) });
  expect((await cli(home, ["deploy", "-f", folder, "-a", "files", "--yes"])).status).toBe(0);
  const start = async (name) => (await cli(home, ["run", "start", name, "--wait", "-o", "json"])).json();
  const calling = await start("by-hand");
  expect(calling).toMatchObject({ app: "shop", template: "library", revision: commit });
  expect((await client.get(admin, `/runs/${home}/${calling.name}`)).body.app.name).toBe("shop");
  expect(await start("alone")).toMatchObject({ app: "files", template: "alone" });
  expect(names(await listed(home, "by-hand"))).toEqual([calling.name]);
  expect((await cli(home, ["delete", "-a", "files", "--yes"])).status).toBe(0);
});

describe("a history that someone else has written", () => {
  const result = (name, fields = {}) => {
    const { namespace = home, template = "quick" } = fields;
    const source = `argoproj.io/WorkflowTemplate/${namespace}/${template}`;
    const times = { createdAt: "2026-01-01T00:00:00Z", finishedAt: "2026-01-01T00:01:00Z" };
    const origin = { template, templateKind: "WorkflowTemplate", source };
    return { namespace, name, uid: name, status: "failed", ...origin, ...times, ...fields };
  };
  /** The chart grants ConfigMaps in this way. */
  const rightsByName = () => {
    const resourceNames = ["", ".runs", ".runs-3"].flatMap((end) => [`millrace-shop${end}`, `millrace-other${end}`]);
    const verbs = ["get", "list", "watch"];
    return [
      { apiGroups: [""], resources: ["configmaps"], resourceNames, verbs },
      { apiGroups: ["argoproj.io"], resources: ["*"], verbs },
    ];
  };
  let standby;

  beforeAll(async () => {
    const results = [
      result("text", { message: HOSTILE, failedStep: { id: HOSTILE, message: HOSTILE }, revision: HOSTILE }),
      result("elsewhere", { namespace: foreign }),
      result("once-elsewhere", { namespace: foreign, purpose: "once" }),
      result("their-template", { template: "payroll" }),
      result("behind-a-schedule", { template: "payroll", schedule: "yearly" }),
      result("behind-a-call", { template: "library", ownTemplate: "payroll" }),
      result("wrong-source", { template: "payroll", source: result("").source }),
      result("unfinished", { status: "running" }),
      result("timeless", { createdAt: HOSTILE }),
      result(HOSTILE),
    ];
    await service.stop();
    const app = { namespace: home, name: "shop" };
    const archive = { namespace: home, name: "millrace-shop.runs-3" };
    await cluster.create(await historyConfigMap(app, archive, () => ({ results })));
    const { metadata } = await api("GET", `${configMaps(home)}/millrace-shop.runs`);
    const kept = await readHistory(cluster, app);
    await cluster.update(await historyConfigMap(app, metadata, () => ({ results: kept, archives: [3] })));
    await api("PATCH", `${configMaps(home)}/millrace-other.runs`, { data: { format: "99" } });
    // Another holds the lease, so this service only reads.
    const spec = { holderIdentity: "another", leaseDurationSeconds: 3600, renewTime: "2099-01-01T00:00:00.000000Z" };
    await api("POST", `/apis/coordination.k8s.io/v1/namespaces/${home}/leases`, { metadata: { name: "lead" }, spec });
    await serviceAccount(home, "by-name", rightsByName());
    const rbac = `/apis/rbac.authorization.k8s.io/v1/namespaces/${far}`;
    await api("POST", `${rbac}/roles`, { metadata: { name: "by-name" }, rules: rightsByName() });
    const subjects = [{ kind: "ServiceAccount", name: "by-name", namespace: home }];
    const roleRef = { kind: "Role", name: "by-name" };
    await api("POST", `${rbac}/rolebindings`, { metadata: { name: "by-name" }, roleRef, subjects });
    const common = { namespace: home, repo: "http://127.0.0.1:1/unused", serviceAccount: "by-name" };
    const apps = ["shop", "other"].map((name) => ({ name, ...common }));
    standby = await startService(apps, { config: { leaderElection: { namespace: home, name: "lead" } } });
    client = await apiClient(standby.url, admin);
  });

  test("plants no run in a foreign namespace or under another app's template, also on a standby with few rights", async () => {
    const planted = (runs) => names(runs.filter(({ finishedAt }) => finishedAt === "2026-01-01T00:01:00Z"));
    const foreignAdmin = await newUser(foreign, ADMIN);
    expect(await standby.metric("millrace_leader")).toBe(0);
    expect(planted(await listed(home, "-A"))).toEqual(["text"]);
    for (const query of ["app=shop", ""]) expect(planted(await served(admin, query))).toEqual(["text"]);
    expect([await listed(foreign), await served(foreignAdmin)]).toEqual([[], []]);
    expect((await client.get(admin, `/runs/${home}/their-template`)).status).toBe(404);
    expect((await client.get(foreignAdmin, `/runs/${foreign}/elsewhere`)).status).toBe(404);
  });

  test("stays text in the terminal, and one that cannot be read hides no other run", async () => {
    const { stdout, stderr } = await cli(home, ["run", "get", "text"]);
    expect(stdout).toContain("Failed step <img src=x onerror=alert(1)>\uFFFD[2J second line");
    expect(stdout).not.toContain("\u001b");
    expect(stderr).toMatch(/Runs that Argo has deleted may be missing.* needs a newer millrace/);
  });

  test("stays text on the page, which marks deleted runs and offers no action on them", async () => {
    const browser = await launchBrowser();
    try {
      const { page, faults } = await openPage(browser, `${standby.url}/#token=${admin.token}`);
      const visit = (path) => page.goto(`${standby.url}/#${path}`);
      const row = (name) => page.getByRole("row").filter({ hasText: name });
      await visit(`/apps/${home}/shop/schedules`);
      await row("yearly-1").getByText("deleted", { exact: true }).waitFor();
      await visit(`/templates/${home}/broken`);
      await row("broken-1").getByText("deleted", { exact: true }).waitFor();
      expect(await row("broken-2").getByText("deleted", { exact: true }).count()).toBe(0);
      await row("broken-2").getByRole("link").click();
      await page.getByRole("button", { name: "Relaunch", exact: true }).waitFor();
      await api("DELETE", argoPath(home, "workflows", "broken-2"));
      await page.getByText("Argo has deleted this run").waitFor();
      await page.getByText("Step load failed").waitFor();
      await page.getByTitle(commit).waitFor();
      expect(await page.getByRole("main").getByRole("button").count()).toBe(0);
      // This is the link that a notification has.
      await visit(`/runs/${home}/text`);
      await page.getByText("Step <img src=x onerror=alert(1)>").waitFor();
      expect([await page.locator("body img").count(), faults]).toEqual([0, []]);
    } finally {
      await browser.close();
    }
  });

  test("goes with its app, archives and all", async () => {
    const left = async () => names((await api("GET", configMaps(home))).items.map(({ metadata }) => metadata));
    expect(await left()).toEqual(expect.arrayContaining(["millrace-shop.runs", "millrace-shop.runs-3"]));
    await standby.stop();
    await api("DELETE", argoPath(home, "workflowtemplates", "unmanaged"));
    expect(await cli(home, ["delete", "-a", "other", "--yes"])).toMatchObject({ status: 0 });
    expect(await left()).toContain("millrace-shop.runs");
    expect(await cli(home, ["delete", "-a", "shop", "--yes"])).toMatchObject({ status: 0 });
    expect((await left()).filter((name) => name.startsWith("millrace"))).toEqual([]);
  });
});
