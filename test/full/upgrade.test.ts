// The first release syncs some apps, and today's build takes them over. The tests are steps, and run in order.
import { createServer } from "node:http";
import { json } from "node:stream/consumers";
import { afterAll, afterEach, beforeAll, describe, expect, test } from "vitest";
import { listenOnLoopback } from "../../dev/cluster/ports.ts";
import { startFaultProxy } from "../../dev/servers/fault-proxy.ts";
import { startGitServer } from "../../dev/servers/git-server.ts";
import { newApp, opsOf, writesOf } from "../support/app.ts";
import { folderOf, millrace } from "../support/cli.ts";
import { eventually, kubectl } from "../support/cluster.ts";
import { buildFirstRelease, lacksFirstRelease } from "../support/first-release.ts";
import * as make from "../support/objects.ts";
import { startService } from "../support/service.ts";

const { annotated, configMap, file } = make;
const isSkipped = lacksFirstRelease();

const KINDS = [
  "configmaps,secrets,services,persistentvolumeclaims,deployments,jobs",
  "workflowtemplates,cronworkflows,workflows",
].join();

const settings = (value) => configMap("settings", { value });
const nightly = make.schedule("nightly", "report");
const volume = make.claim("scratch");
const obsolete = configMap("obsolete");
const migrate = annotated(make.workflow("migrate", "extract"), { "millrace.dev/run": "once" });
const smoke = annotated(make.workflow("smoke", "report"), { "millrace.dev/run": "verify" });
const warmUp = make.job("warm-up", "true");
warmUp.spec.ttlSecondsAfterFinished = 1;

const awxDefinition = (repoUrl) => `
controller_projects: [{name: Shop, scm_type: git, scm_url: "${repoUrl}"}]
controller_inventories: [{name: Servers}]
controller_hosts: [{name: web, inventory: Servers}]
controller_templates: [{name: Install, project: Shop, playbook: site.yml, inventory: Servers}]
controller_workflows:
  - name: Release
    survey_enabled: true
    survey_spec: {name: Release, spec: [{question_name: Version, variable: version, type: text, default: "1"}]}
    simplified_workflow_nodes:
      - {identifier: approve, approval_node: {name: Go ahead}, success_nodes: [install]}
      - {identifier: install, unified_job_template: Install}
controller_schedules:
  - {name: Yearly, unified_job_template: Release, rrule: "DTSTART:20240101T030000Z RRULE:FREQ=YEARLY;INTERVAL=1"}
`;

const etlFiles = (repoUrl) => ({
  "etl/templates.yaml": file(make.template("extract"), make.caller("report", "extract"), nightly),
  "etl/settings.yaml": file(settings("1")),
  "etl/secret.yaml": file(make.secret("login", { password: "open sesame" })),
  "etl/web.yaml": file(make.deployment("web"), make.service("web")),
  "etl/runs.yaml": file(migrate, smoke),
  "etl/jobs.yaml": file(make.job("seed", "true"), warmUp),
  "etl/volume.yaml": file(volume),
  "etl/obsolete.yaml": file(obsolete),
  "etl/awx.yaml": awxDefinition(repoUrl),
  "etl/chart/Chart.yaml": "{apiVersion: v2, name: cache, version: 1.0.0}",
  "etl/chart/values.yaml": "size: 64",
  "etl/chart/templates/cache.yaml": `
apiVersion: v1
kind: ConfigMap
metadata: {name: {{ .Release.Name }}-cache}
data: {size: {{ .Values.size | quote }}}`,
  "etl/overlay/kustomization.yaml": `
namePrefix: eu-
resources: [load.yaml]
configMapGenerator: [{name: region, literals: [zone=a]}]`,
  "etl/overlay/load.yaml": file(make.template("load")),
});

/** The verification run passes unless the template's one step outlasts a deadline. */
const verifiedFiles = (spec = {}) => ({ "unverified/report.yaml": file(make.template("report", spec), smoke) });
const TIMES_OUT = { activeDeadlineSeconds: 1, templates: [{ name: "main", suspend: {} }] };

const deployedObjects = (value) => [
  settings(value),
  make.secret("login", { password: "open sesame" }),
  make.template("extract"),
  make.job("seed", "true"),
  warmUp,
  migrate,
];

describe.skipIf(isSkipped)("an upgrade from the first release", () => {
  const notifications = [];
  const receiver = createServer(async (request, response) => {
    notifications.push(await json(request));
    response.end();
  });
  const commits = { etl: [], pinned: [], paused: [], unverified: [] };
  let git, proxy, repos, apps, startWith, service, before;

  const eachApp = async (read) =>
    Object.fromEntries(await Promise.all(Object.values(apps).map(async (app) => [app.name, await read(app)])));
  const valueIn = async (app) => (await app.find(settings())).data.value;
  const change = (name, value) => ({ [`${name}/settings.yaml`]: file(settings(value)) });
  const push = async (name, files, result = undefined) =>
    commits[name].push(await service.push(name, repos[name], files, result));

  /** Returns the resourceVersion of everything in the app's namespace but its record, by kind and name. */
  async function versionsIn(app) {
    const { items } = JSON.parse(await kubectl("get", KINDS, "-n", app.namespace, "-o", "json"));
    return Object.fromEntries(
      items
        .filter(
          ({ metadata }) => !["", ".runs"].some((suffix) => metadata.name === app.recordMap.metadata.name + suffix),
        )
        .map(({ kind, metadata }) => [`${kind} ${metadata.name}`, metadata.resourceVersion]),
    );
  }

  /** Waits until the controllers have stopped writing to the objects that the first release made. */
  async function settle() {
    for (const app of [apps.etl, apps.manual]) await eventually(async () => !(await app.find(warmUp)));
    let last;
    const isQuiet = async () => {
      const previous = last;
      last = JSON.stringify(await eachApp(versionsIn));
      return last === previous;
    };
    await eventually(isQuiet, { interval: 2000 });
  }

  async function syncWithFirstRelease(program) {
    for (const app of Object.values(apps)) app.program = program;
    commits.etl.push(await repos.etl.commit(etlFiles(repos.etl.url)));
    for (const name of ["pinned", "paused"]) commits[name].push(await repos[name].commit(change(name, "1")));
    commits.unverified.push(await repos.unverified.commit(verifiedFiles()));
    service = await startWith(program);
    await Promise.all([
      apps.manual.deploy(deployedObjects("1")),
      ...Object.keys(repos).map((name) => service.result(name, commits[name][0])),
    ]);

    await apps.etl.patch(nightly, { spec: { suspend: true } });
    await push("etl", { ...change("etl", "2"), "etl/volume.yaml": null });
    // The first release runs a Job that has deleted itself again at each commit.
    await eventually(async () => !(await apps.etl.find(warmUp)));
    await push("etl", change("etl", "3"));

    await push("pinned", change("pinned", "2"));
    await apps.pinned.json("rollback", "--wait");

    await push("unverified", verifiedFiles(TIMES_OUT), "failed");
    await eventually(async () => (await apps.unverified.json("inspect")).status === "rolled-back");

    await apps.paused.json("pause");
    commits.paused.push(await repos.paused.commit(change("paused", "2")));
    await service.hook("paused");

    await settle();
    await service.stop();
    for (const app of Object.values(apps)) app.program = undefined;
  }

  async function expectNothingDone() {
    expect(writesOf(proxy).map(({ method, path }) => `${method} ${path}`)).toEqual([]);
    expect(await eachApp(versionsIn)).toEqual(before.versions);
  }

  beforeAll(async () => {
    const program = await buildFirstRelease();
    [git, proxy] = await Promise.all([startGitServer(), startFaultProxy()]);
    [repos, apps] = [{}, {}];
    for (const name of Object.keys(commits)) repos[name] = await git.newRepo();
    for (const name of [...Object.keys(repos), "manual"]) {
      apps[name] = Object.assign(await newApp({ name }), { kubeconfig: proxy.kubeconfig });
    }
    const notify = [{ type: "webhook", url: `http://127.0.0.1:${await listenOnLoopback(receiver)}` }];
    const entries = Object.entries(repos).map(([name, repo]) => apps[name].from(repo, { path: name, notify }));
    const folder = folderOf();
    startWith = (release) => startService(entries, { program: release, folder, kubeconfig: proxy.kubeconfig });

    await syncWithFirstRelease(program);
    before = {
      versions: await eachApp(versionsIn),
      records: await eachApp((app) => app.record()),
      writes: writesOf(proxy),
      notifications: notifications.splice(0),
    };
    proxy.requests.length = 0;
  });

  afterAll(async () => {
    await service?.stop();
    receiver.close();
    await Promise.all([git?.close(), proxy?.close()]);
  });

  test("starts from apps with a past", () => {
    const { versions, records, writes, notifications: sent } = before;
    expect(Object.keys(versions.etl)).toEqual(
      expect.arrayContaining([
        "ConfigMap etl-cache",
        "WorkflowTemplate eu-load",
        "WorkflowTemplate release",
        "Job seed",
        expect.stringMatching(/^CronWorkflow .*yearly/),
        expect.stringMatching(/^Workflow migrate/),
        expect.stringMatching(/^Workflow smoke/),
      ]),
    );
    expect(records.etl.history.map(({ revision }) => revision)).toEqual(commits.etl.toReversed());
    expect(records.etl.held.objects).toMatchObject([{ name: "scratch" }]);
    expect(records.pinned.pin).toMatchObject({ revision: commits.pinned[0] });
    expect(records.unverified.pin).toMatchObject({ revision: commits.unverified[0], cause: "verification" });
    expect(records.paused.paused).toBeDefined();
    // The two observers that must see nothing after the upgrade did see the first release at work.
    expect(writes.map(({ path }) => path)).toContainEqual(expect.stringContaining("/jobs/warm-up"));
    expect(sent.map(({ type }) => type)).toEqual(expect.arrayContaining(["sync-succeeded", "run-succeeded"]));
  });

  // The second start reads the records as the first has left them.
  test.each(["first", "second"])("writes, runs and announces nothing at the %s start", async () => {
    service = await startWith(undefined);
    await service.result("etl", commits.etl.at(-1));
    await service.result("pinned", commits.pinned[0]);
    await service.result("unverified", commits.unverified[0]);
    await eventually(async () => (await service.metric('millrace_app_paused{app="paused"}')) === 1);
    await service.stop();
    await expectNothingDone();
    expect(notifications).toEqual([]);
    expect(service.logs().filter(({ level, msg }) => level !== "info" && !/ is held: /.test(msg))).toEqual([]);
  });

  test("keeps each app's history, pin, pause and held objects", async () => {
    const records = await eachApp((app) => app.record());
    for (const [name, { history, pin, paused, held, once, revision }] of Object.entries(before.records)) {
      const now = records[name];
      expect([now.history, now.pin, now.paused, now.held, now.once, now.revision], name).toEqual([
        history,
        pin,
        paused,
        held,
        once,
        revision,
      ]);
    }
    expect(await eachApp((app) => app.json("inspect"))).toMatchObject({
      etl: { status: "succeeded", revision: commits.etl.at(-1), held: [{ name: "scratch" }] },
      pinned: { status: "rolled-back", revision: commits.pinned[0], tip: commits.pinned[1] },
      unverified: { status: "rolled-back", revision: commits.unverified[0], tip: commits.unverified[1] },
      paused: { paused: expect.anything(), revision: commits.paused[0] },
      manual: { status: "succeeded" },
    });
  });

  test("takes a commit that leaves the objects alone for no change", async () => {
    service = await startWith(undefined);
    await push("etl", { "README.md": "Loads the warehouse." });
    for (const name of ["pinned", "unverified"]) {
      const tip = await repos[name].commit({ "README.md": "Stays rolled back." });
      await service.hook(name);
      await eventually(async () => (await apps[name].record()).tip === tip);
      expect((await apps[name].record()).pin).toMatchObject({ revision: commits[name][0] });
    }
    await expectNothingDone();
  });

  test("rolls back to a commit that only the first release has synced", async () => {
    expect(await apps.etl.json("rollback", "--wait")).toMatchObject({ revision: commits.etl[1] });
    expect(await valueIn(apps.etl)).toBe("2");
  });

  test("applies and prunes only what a later push changes", async () => {
    await push("etl", { ...change("etl", "4"), "etl/obsolete.yaml": null });
    const [{ changes }] = (await apps.etl.record()).history;
    // A Job that has deleted itself runs again at each change of the app.
    expect(opsOf({ changes }).filter((op) => !/warm-up|smoke/.test(op))).toEqual([
      "delete ConfigMap obsolete",
      "update ConfigMap settings",
    ]);
    const { "ConfigMap obsolete": _pruned, "ConfigMap settings": _changed, ...untouched } = before.versions.etl;
    const versions = await versionsIn(apps.etl);
    expect(versions).toMatchObject(untouched);
    expect(Object.keys(versions).filter((name) => name.startsWith("Workflow migrate"))).toHaveLength(1);
    expect([await valueIn(apps.etl), await apps.etl.find(obsolete)]).toEqual(["4", undefined]);
  });

  test("deletes the held object with consent", async () => {
    await apps.etl.json("sync", "--confirm-prune", "--wait");
    await eventually(async () => !(await apps.etl.find(volume)));
  });

  test("removes a field that the first release wrote, and keeps an operator's suspension", async () => {
    await push("etl", {
      "etl/secret.yaml": file(make.secret("login", { token: "abc" })),
      "etl/templates.yaml": file(make.template("extract"), make.caller("report", "extract"), {
        ...nightly,
        spec: { ...nightly.spec, timezone: "UTC" },
      }),
    });
    expect(Object.keys((await apps.etl.find(make.secret("login"))).data)).toEqual(["token"]);
    expect((await apps.etl.find(nightly)).spec).toMatchObject({ timezone: "UTC", suspend: true });
  });

  test("ends a pin at a push, and the pause at a resume", async () => {
    await push("unverified", verifiedFiles({ parallelism: 2 }));
    expect((await apps.unverified.record()).pin).toBeUndefined();
    await push("pinned", change("pinned", "3"));
    expect([await valueIn(apps.pinned), await valueIn(apps.paused)]).toEqual(["3", "1"]);
    await apps.paused.json("resume");
    await service.result("paused", commits.paused[1]);
    expect(await valueIn(apps.paused)).toBe("2");
  });

  test("deploys over an app that the first release deployed", async () => {
    const { manual } = apps;
    // Every deploy is a requested sync, which runs a Job that has deleted itself again.
    const opsBesideWarmUp = async (objects) => opsOf(await manual.deploy(objects)).filter((op) => !/warm-up/.test(op));
    expect(await opsBesideWarmUp(deployedObjects("1"))).toEqual([]);
    const { "Job warm-up": _rerun, ...versions } = await versionsIn(manual);
    expect(versions).toEqual(before.versions.manual);
    expect(await opsBesideWarmUp(deployedObjects("2").filter(({ kind }) => kind !== "Secret"))).toEqual([
      "delete Secret login",
      "update ConfigMap settings",
    ]);
  });
});

describe.skipIf(isSkipped)("an upgrade from the first release, of one app", () => {
  let git, program, service;

  beforeAll(async () => {
    [program, git] = await Promise.all([buildFirstRelease(), startGitServer()]);
  });
  afterEach(() => service?.stop());
  afterAll(() => git?.close());

  /** Starts the first release on these files. `upgrade` stops it, and starts today's build in its place. */
  async function startFirstRelease(files) {
    const [app, repo, folder] = [await newApp(), await git.newRepo(), folderOf()];
    const commit = await repo.commit(files);
    service = await startService([app.from(repo)], { program, folder });
    const upgrade = async () => {
      await service.stop();
      service = await startService([app.from(repo)], { folder });
    };
    return { app, commit, upgrade };
  }

  test("waits for the runs that are in progress, and submits none again", async () => {
    const gate = make.template("report", { templates: [{ name: "main", suspend: {} }] });
    const { app, commit, upgrade } = await startFirstRelease({
      "app.yaml": file(gate, make.template("extract"), settings("1"), migrate, smoke),
    });
    const runs = async () => JSON.parse(await kubectl("get", "workflows", "-n", app.namespace, "-o", "json")).items;
    const isWaiting = ({ metadata, status }) => metadata.name.startsWith("smoke") && status?.phase === "Running";
    const verification = await eventually(async () => (await runs()).find(isWaiting) ?? false);
    const snapshot = async () => ({
      runs: (await runs()).map(({ metadata }) => metadata.uid),
      versions: [await app.version(gate), await app.version(settings())],
    });
    const before = await snapshot();
    expect(before.runs).toHaveLength(2);

    await upgrade();
    const approval = await millrace(["run", "approve", verification.metadata.name, "-n", app.namespace], {
      env: { KUBECONFIG: app.kubeconfig },
    });
    expect(approval.status, approval.stderr).toBe(0);
    await service.result("app", commit);
    expect((await app.record()).verified).toMatchObject({ revision: commit });
    expect(await snapshot()).toEqual(before);
  });

  // The first release gave such an object a new digest at each start, so its marks have to change once more.
  test("keeps a password that a chart generated", async () => {
    const { app, commit, upgrade } = await startFirstRelease({
      "chart/Chart.yaml": "{apiVersion: v2, name: db, version: 1.0.0}",
      "chart/templates/secret.yaml": `
apiVersion: v1
kind: Secret
metadata: {name: db}
data: {password: {{ randAlphaNum 16 | b64enc | quote }} }`,
    });
    await service.result("app", commit);
    const { data } = await app.find(make.secret("db"));

    await upgrade();
    await service.result("app", commit);
    const upgraded = await app.find(make.secret("db"));
    expect(upgraded.data).toEqual(data);

    await upgrade();
    await service.result("app", commit);
    expect(await app.find(make.secret("db"))).toEqual(upgraded);
  });
});
