import { execFile, spawn } from "node:child_process";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { describe, expect, test } from "vitest";
import { startFaultProxy } from "../../dev/servers/fault-proxy.ts";
import { newApp, opsOf, writesOf } from "../support/app.ts";
import { folderOf, millrace } from "../support/cli.ts";
import { eventually, kubeconfig, serviceAccount, uniqueName } from "../support/cluster.ts";
import * as make from "../support/objects.ts";

const { annotated, configMap, file } = make;
const kept = configMap("kept");

describe("the command line", () => {
  test("plan writes nothing and shows the table, a masked diff and the reach", async () => {
    const [app, proxy] = [await newApp(), await startFaultProxy()];
    const objects = (password, spec) => [
      make.secret("login", { password, user: "same-user" }),
      make.template("base", spec),
      make.caller("report", "base"),
      make.schedule("nightly", "report"),
    ];
    await app.deploy([...objects("first-value", {}), configMap("leaving")]);
    app.kubeconfig = proxy.kubeconfig;
    const next = objects("second-value", { parallelism: 3 });
    const { status, stdout, stderr } = await app.plan(next, "--diff-exit-status");
    expect(status).toBe(3);
    expect(stderr).toContain("on https://127.0.0.1:");
    expect(stdout).toMatch(
      /- {2}password: \(hidden, before\)\n\+ {2}password: \(hidden, after\)\n {3}user: \(hidden\)/,
    );
    expect(stdout).toMatch(/\+ {2}parallelism: 3/);
    expect(stdout).toMatch(/CronWorkflow \S+nightly {2}next fires \d{4}-01-01T03:00:00Z/);
    expect(stdout).toContain("2 to update, 1 to delete, 2 unchanged.");
    const markdown = (await app.plan(next, "-o", "markdown")).stdout;
    expect(markdown).toContain(`| delete | \`ConfigMap ${app.namespace}/leaving\` |`);
    for (const value of ["first-value", "second-value", "same-user"]) {
      for (const form of [value, Buffer.from(value).toString("base64")]) expect(stdout + markdown).not.toContain(form);
    }
    expect(proxy.requests.filter(({ method, path }) => method !== "GET" && !path.includes("dryRun"))).toEqual([]);
    await proxy.close();
  });

  test("deploy asks on a terminal, and without one needs --yes", async () => {
    const app = await newApp();
    const unasked = await app.run("deploy", ["-f-"], file(kept));
    expect([unasked.status, unasked.stderr]).toEqual([1, expect.stringContaining("--yes")]);

    const program = fileURLToPath(new URL("../../dist/main.js", import.meta.url));
    const command = [
      process.execPath,
      program,
      "deploy",
      "-a",
      "app",
      "-n",
      app.namespace,
      "-f",
      folderOf({ "a.yaml": file(kept) }),
    ];
    const answer = (text) =>
      new Promise((resolve) => {
        const onTerminal = "import os, pty, sys; sys.exit(os.waitstatus_to_exitcode(pty.spawn(sys.argv[1:])))";
        const child = spawn("python3", ["-c", onTerminal, ...command], {
          env: { ...process.env, KUBECONFIG: kubeconfig },
        });
        child.stdout.on("data", (chunk) => `${chunk}`.includes("Continue?") && child.stdin.write(`${text}\n`));
        child.on("close", resolve);
      });
    expect(await answer("")).toBe(1);
    expect([await app.find(kept), await app.find(app.recordMap)]).toEqual([undefined, undefined]);
    expect(await answer("y")).toBe(0);
    expect(await app.find(kept)).toBeDefined();
  });

  test("a user with rights in one namespace deploys, lists, inspects, reads logs and deletes", async () => {
    const app = await newApp();
    app.kubeconfig = (
      await serviceAccount(app.namespace, "user", [{ apiGroups: ["*"], resources: ["*"], verbs: ["*"] }])
    ).kubeconfig;
    const web = (word) =>
      make.deployment("web", { container: { command: ["sh", "-c", `echo ${word}; exec sleep 600`] } });
    await app.create(make.job("bystander", "echo not-ours"));
    await app.deploy([web("first"), make.service("web"), make.template("t")]);
    const listed = await millrace(["list", "-n", app.namespace], { env: { KUBECONFIG: app.kubeconfig } });
    expect(listed.stdout).toMatch(/app +succeeded +files-/);
    const tree = (await app.run("inspect", ["--tree"])).stdout;
    expect(tree).toMatch(/Deployment web .*healthy.*\n└─ ReplicaSet web-.*\n {3}└─ Pod web-.*healthy/);
    expect(tree).toMatch(/Service web .*\n└─ EndpointSlice web-/);

    const logs = app.start("logs", ["-f"]);
    await eventually(() => logs.stdout.includes("first"));
    await app.deploy([web("second")]);
    await eventually(() => logs.stdout.includes("second"));
    await logs.stop();
    expect(logs.stdout).not.toContain("not-ours");
    expect((await app.json("history")).history.map(({ counts }) => counts)).toEqual([
      { update: 1, delete: 2 },
      { create: 3 },
    ]);
    expect(opsOf(await app.json("delete", "--yes"))).toEqual(["delete Deployment web"]);
    expect((await app.run("inspect")).stderr).toContain('There is no app "app"');
  });

  test("takes what helm template prints", async () => {
    const app = await newApp();
    const chart = folderOf({
      "Chart.yaml": "apiVersion: v2\nname: chart\nversion: 1.0.0\n",
      "templates/empty.yaml": "# Nothing here.\n",
      "templates/map.yaml": "apiVersion: v1\nkind: ConfigMap\nmetadata:\n  name: {{ .Release.Name }}\n",
    });
    const { stdout } = await promisify(execFile)("helm", ["template", "piped", chart]);
    expect((await app.run("deploy", ["-f-", "--yes"], stdout)).status).toBe(0);
    expect(await app.find(configMap("piped"))).toBeDefined();
  });

  test("wrong usage exits with 2, and empty input deletes nothing", async () => {
    const app = await newApp();
    for (const args of [["deploy"], ["deploy", "-a", "Not_A_Name", "-f", "."], ["nonsense"], []]) {
      expect((await millrace(args)).status).toBe(2);
    }
    expect((await millrace(["--version"])).stdout).toMatch(/^\d+\.\d+\.\d+\n$/);
    await app.deploy([kept]);
    expect((await app.tryDeploy([])).stderr).toContain("--allow-empty");
    expect(opsOf(await app.deploy([], "--allow-empty"))).toEqual(["delete ConfigMap kept"]);
  });
});

describe("the lock", () => {
  test("makes a second deploy wait, and plan again", async () => {
    const app = await newApp();
    const gate = make.deployment("slow", { pod: { nodeSelector: { no: "such-node" } } });
    const first = app.start("deploy", ["-f-", "--yes"], file(gate, kept));
    await eventually(() => first.stderr.includes("0 of 1 replicas available"));
    const second = app.start("deploy", ["-f-", "--yes"], file(configMap("second")));
    await eventually(() => second.stderr.includes("the app's lock: held by a command"));
    expect(await app.find(configMap("second"))).toBeUndefined();
    expect(await first.stop("SIGINT")).toBe(130);
    expect(await second.exited).toBe(0);
    expect((await app.json("inspect")).objects.map(({ name }) => name)).toEqual(["second"]);
  });

  test("of a writer that died on another machine frees itself 15 seconds after its last renewal", async () => {
    const app = await newApp();
    await app.deploy([kept]);
    const renewed = Date.now() - 10_000;
    const lock = { id: "x", holder: "someone elsewhere", renewedAt: new Date(renewed).toISOString() };
    await app.patch(app.recordMap, { data: { "record.json": JSON.stringify({ ...(await app.record()), lock }) } });
    await app.deploy([kept, configMap("next")]);
    expect(Date.parse((await app.record()).revisionSince) - renewed).toBeGreaterThanOrEqual(15_000);
  });
});

describe("order and waiting", () => {
  test("a migration finishes before the Deployment is written, and a failed one stops it", async () => {
    const app = await newApp();
    const migration = (name, script) => annotated(make.job(name, script), { "kapp.k14s.io/change-group": "db" });
    const web = (image) =>
      annotated(make.deployment("web", { replicas: 0, container: { image } }), {
        "kapp.k14s.io/change-rule": "upsert after upserting db",
      });
    const { stderr } = await app.tryDeploy([web("alpine:3"), migration("one", "sleep 1")]);
    expect(stderr).toMatch(/waiting {2}Job \S+one[\s\S]*done {5}Job \S+one\ncreated {2}Deployment/);

    const failed = await app.tryDeploy([web("alpine:4"), migration("two", "exit 1")]);
    expect([failed.status, failed.stderr]).toEqual([1, expect.stringMatching(/Job \S+two failed/)]);
    expect((await app.find(web(""))).spec.template.spec.containers[0].image).toBe("alpine:3");
    expect(await app.find(migration("one", ""))).toBeDefined();
    expect((await app.tryDeploy([web("alpine:4"), migration("two", "exit 1")])).status).toBe(1);
  });

  test("waves and references decide the order of writes, and its reverse that of deletions", async () => {
    const [app, proxy] = [await newApp(), await startFaultProxy()];
    app.kubeconfig = proxy.kubeconfig;
    const wave = (name, number) => annotated(configMap(name), { "argocd.argoproj.io/sync-wave": number });
    const names = () => writesOf(proxy).map(({ path }) => /([^/?]+)(\?|$)/.exec(path)[1]);
    await app.deploy([
      wave("last", "10"),
      make.schedule("cron", "middle"),
      make.caller("middle", "base"),
      make.template("base"),
      wave("first", "-1"),
    ]);
    expect(names()).toEqual(["first", "base", "middle", "cron", "last"]);
    proxy.requests.length = 0;
    await app.json("delete", "--yes");
    expect(names()).toEqual(["last", "cron", "middle", "base", "first", "millrace-app"]);
    await proxy.close();
  });

  test("a wait has a time limit and says what it is for; conditions of any kind count", async () => {
    const [app, group] = [await newApp(), `${uniqueName("waits")}.example.com`];
    const pending = make.claim("data", { storageClassName: "no-such-class" });
    const late = await app.tryDeploy([pending], "--timeout", "1s");
    expect(late.stderr).toMatch(/Gave up on PersistentVolumeClaim \S+data after 1 s: not bound/);

    const widget = make.widget(group, "w", {
      status: { conditions: [{ type: "Ready", status: "False", message: "warming up" }] },
    });
    const unawaited = annotated(pending, { "kapp.k14s.io/disable-wait": "" });
    const deploy = app.start("deploy", ["-f-", "--yes"], file(make.crd(group), widget, unawaited));
    await eventually(() => deploy.stderr.includes("not Ready: warming up"));
    await app.patch(widget, { status: { conditions: [{ type: "Ready", status: "True" }] } });
    expect(await deploy.exited).toBe(0);
    await app.json("delete", "--yes", "--confirm-prune");
  });
});

describe("strategies and guards", () => {
  test("never prune, orphan and create only, in each tool's words", async () => {
    const app = await newApp();
    const marked = (name, key, value, data = undefined) => annotated(configMap(name, data), { [key]: value });
    const seeded = (value) => marked("seed", "kustomize.toolkit.fluxcd.io/ssa", "IfNotPresent", { value });
    const { problems } = await app.deploy([
      marked("flux", "kustomize.toolkit.fluxcd.io/prune", "disabled"),
      marked("argo", "argocd.argoproj.io/sync-options", "Validate=false, Prune=false"),
      marked("kapp", "kapp.k14s.io/delete-strategy", "orphan"),
      configMap("protected-later"),
      seeded("1"),
    ]);
    expect(problems).toMatchObject([
      { rule: "ignored-annotation", message: expect.stringContaining("Validate=false") },
    ]);
    await app.patch(configMap("protected-later"), { metadata: { annotations: { "millrace.dev/prune": "nevr" } } });
    const second = await app.deploy([seeded("2")]);
    expect(second.held.map(({ name }) => name).sort()).toEqual(["argo", "flux", "protected-later"]);
    expect((await app.find(configMap("kapp"))).metadata.labels).toBeUndefined();
    expect((await app.find(seeded(""))).data).toEqual({ value: "1" });
  });

  test("a create-only object that exists keeps its content, yet git's wish never to prune it arrives", async () => {
    const app = await newApp();
    const seed = annotated(configMap("seed", { value: "placeholder" }), { "millrace.dev/update": "create-only" });
    await app.create(configMap("seed", { value: "real", more: "real" }), "kubectl-create");
    await app.deploy([seed, kept]);
    await app.deploy([annotated(seed, { "kustomize.toolkit.fluxcd.io/prune": "disabled" }), kept]);
    expect((await app.deploy([kept])).held).toMatchObject([{ name: "seed", reason: "never" }]);
    expect((await app.find(seed)).data).toEqual({ value: "real", more: "real" });

    await app.deploy([configMap("seed", { value: "git", more: "git" }), kept]);
    expect(opsOf(await app.deploy([kept]))).toEqual(["delete ConfigMap seed"]);
  });

  test("a default that nobody owns does not block the change that forbids it", async () => {
    const app = await newApp();
    const web = make.deployment("web", { replicas: 0 });
    await app.deploy([web]);
    await app.deploy([{ ...web, spec: { ...web.spec, strategy: { type: "Recreate" } } }]);
    expect((await app.find(web)).spec.strategy).toEqual({ type: "Recreate" });
  });

  test("of two apps that create one object at once, the second is refused", async () => {
    const [app, proxy] = [await newApp(), await startFaultProxy()];
    const other = await newApp({ name: "other", namespace: app.namespace });
    app.kubeconfig = proxy.kubeconfig;
    proxy.inject(async ({ method, path }) => {
      if (method === "PATCH" && !path.includes("dryRun")) await other.deploy([kept]);
    });
    expect((await app.tryDeploy([kept])).stderr).toContain(`now belongs to app ${app.namespace}/other`);
    await proxy.close();
  });

  test("renaming most of an app is a mass deletion, however often it is deployed", async () => {
    const app = await newApp();
    const maps = (prefix) => Array.from({ length: 11 }, (_, index) => configMap(`${prefix}-${index}`));
    await app.deploy(maps("old"));
    for (let attempt = 0; attempt < 2; attempt++) expect((await app.deploy(maps("new"))).held).toHaveLength(11);
    expect(opsOf(await app.deploy(maps("new"), "--confirm-prune"))).toHaveLength(11);
  });

  test("an immutable field replaces the object only on request, and never for an invalid manifest", async () => {
    const app = await newApp();
    const web = (label, more = {}) => make.deployment("web", { replicas: 0, label, ...more });
    const replaceable = (object) => annotated(object, { "kapp.k14s.io/update-strategy": "fallback-on-replace" });
    await app.deploy([web("one")]);
    const uid = await app.uid(web("one"));
    expect((await app.tryDeploy([web("two")])).stderr).toContain("millrace.dev/update: replace");
    expect((await app.tryDeploy([replaceable(web("two", { replicas: -1 }))], "--no-dry-run")).status).toBe(1);
    expect(await app.uid(web("one"))).toBe(uid);
    expect(opsOf(await app.deploy([replaceable(web("two"))]))).toEqual(["replace Deployment web"]);
    expect(await app.uid(web("one"))).not.toBe(uid);
  });

  test("nothing is deleted for a replacement that is refused without a cause", async () => {
    const [app, proxy] = [await newApp(), await startFaultProxy()];
    const web = (label) =>
      annotated(make.deployment("web", { replicas: 0, label }), { "millrace.dev/update": "replace" });
    await app.deploy([web("one")]);
    const uid = await app.uid(web("one"));
    app.kubeconfig = proxy.kubeconfig;
    proxy.inject(({ method, path }) =>
      method === "POST" && path.includes("/deployments") ? { status: 422 } : undefined,
    );
    expect((await app.tryDeploy([web("two")])).stderr).toContain("injected 422");
    expect(await app.uid(web("one"))).toBe(uid);
    await proxy.close();
  });

  test("a template stays while a schedule or an unfinished run needs it, and a pruned schedule leaves its runs", async () => {
    const app = await newApp();
    const gate = make.template("gate", { templates: [{ name: "main", suspend: {} }] });
    const ours = make.schedule("ours", "gate");
    await app.deploy([kept, gate, make.template("base"), make.caller("middle", "base"), ours]);
    const theirs = await app.create(make.schedule("theirs", "middle"));
    const ownerReferences = [
      { apiVersion: ours.apiVersion, kind: ours.kind, name: "ours", uid: await app.uid(ours), controller: true },
    ];
    const run = await app.create({ ...make.workflow("run", "gate"), metadata: { name: "run", ownerReferences } });
    expect((await app.run("inspect", ["--tree"])).stdout).toMatch(/CronWorkflow ours.*\n└─ Workflow run/);

    const first = await app.deploy([kept]);
    expect(opsOf(first)).toEqual(["delete CronWorkflow ours"]);
    expect(first.held.map(({ name, reason }) => `${name} ${reason}`).sort()).toEqual([
      "base in-use",
      "gate in-use",
      "middle in-use",
    ]);
    await app.remove(theirs);
    await app.patch(run, { spec: { shutdown: "Terminate" } });
    await eventually(async () => (await app.find(run)).status.phase === "Failed");
    expect(opsOf(await app.deploy([kept]))).toHaveLength(3);
    expect(await app.uid(run)).toBe(run.metadata.uid);
  });

  test("another app's object, an app's record, and a namesake's members are left alone", async () => {
    const app = await newApp();
    const other = await newApp({ name: "other", namespace: app.namespace });
    const namesake = await newApp();
    await app.deploy([kept]);
    expect((await other.tryDeploy([kept])).stderr).toContain(`belongs to app ${app.namespace}/app`);
    expect((await other.tryDeploy([configMap("millrace-app")])).stderr).toContain("reserved-name");
    const { stderr } = await other.tryDeploy([configMap("millrace-other.runs"), configMap("millrace-other.runs-8")]);
    expect(stderr.match(/has the name of the app's history of runs/g)).toHaveLength(2);
    await namesake.deploy([make.inNamespace(configMap("visitor"), app.namespace)]);
    expect(opsOf(await app.deploy([kept]))).toEqual([]);
  });
});
