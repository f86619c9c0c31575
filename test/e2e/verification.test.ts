import { afterAll, beforeAll, expect, test } from "vitest";
import { startFaultProxy } from "../../dev/servers/fault-proxy.ts";
import { startGitServer } from "../../dev/servers/git-server.ts";
import { newApp } from "../support/app.ts";
import { api, argoPath, eventually } from "../support/cluster.ts";
import * as make from "../support/objects.ts";
import { startService } from "../support/service.ts";

const { annotated, configMap, file } = make;
const hook = (when, name, called) => annotated(make.workflow(name, called), { "millrace.dev/run": when });
const exiting = (code) =>
  make.template("job", {
    templates: [{ name: "main", container: { image: "alpine:3", command: ["sh", "-c", `exit ${code}`] } }],
  });
const runsOf = async (app) => (await api("GET", argoPath(app.namespace, "workflows"))).items;

let git;
beforeAll(async () => {
  git = await startGitServer();
});
afterAll(() => git.close());

test("a commit that fails verification is rolled back with nothing pruned, across a crash, and tried again on request", async () => {
  const [app, repo] = [await newApp(), await git.newRepo()];
  const good = await repo.commit({
    "job.yaml": file(exiting(0), hook("verify", "smoke", "job")),
    "old.yaml": file(configMap("old")),
  });
  const first = await startService([app.from(repo)]);
  await first.result("app", good);
  const uid = await app.uid(configMap("old"));

  const bad = await repo.commit({
    "job.yaml": file(exiting(1), hook("verify", "smoke", "job")),
    "old.yaml": null,
    "new.yaml": file(configMap("new")),
  });
  await first.hook("app");
  await eventually(async () => (await runsOf(app)).length === 2);
  await first.stop("SIGKILL");
  const second = await startService([app.from(repo)]);
  expect((await second.result("app", bad, "failed")).cause).toMatch(
    /Verification failed\. Workflow \S+smoke-\w+ failed: step main: .*exit code 1/,
  );
  await second.result("app", good);
  expect((await app.find(exiting(0))).spec.templates[0].container.command).toContain("exit 0");
  expect(await app.uid(configMap("old"))).toBe(uid);
  expect(await app.json("inspect")).toMatchObject({ status: "rolled-back", revision: good, held: [{ name: "new" }] });
  await second.stop("SIGKILL");

  const third = await startService([app.from(repo)]);
  await third.result("app", good);
  expect([(await runsOf(app)).length, await third.metric('millrace_app_ready{app="app"}')]).toEqual([2, 0]);
  expect((await app.run("sync", ["--wait"])).stderr).toContain("Verification failed");
  expect(await runsOf(app)).toHaveLength(3);
  await third.push("app", repo, { "broken.yaml": "kind: [" }, "rejected");
  await eventually(async () => /newest commit/.test((await app.record()).held.objects[0].message));
  await third.push("app", repo, {
    "broken.yaml": null,
    "job.yaml": file(make.template("job"), hook("verify", "smoke", "job")),
  });
  expect(await app.find(configMap("old"))).toBeUndefined();
  await third.push("app", repo, { "README.md": "No object changes, so nothing is verified." });
  expect(await runsOf(app)).toHaveLength(4);
  await third.stop();
});

test("a once run happens once for each content, across a crash, and waits for confirmation if the record was lost", async () => {
  const app = await newApp();
  const gate = make.template("job", { templates: [{ name: "main", suspend: { duration: "2" } }] });
  const objects = (priority) => {
    const migration = hook("once", "migrate", "job");
    return [gate, make.workflow("bare", "job"), { ...migration, spec: { ...migration.spec, priority } }];
  };
  const killed = app.start("deploy", ["-f-", "--yes"], file(...objects(1)));
  await eventually(async () => (await runsOf(app)).length === 1);
  await killed.stop("SIGKILL");
  expect((await app.deploy(objects(1))).problems).toMatchObject([{ rule: "bare-workflow", severity: "warning" }]);
  const [run, ...others] = await runsOf(app);
  expect([run.status.phase, others]).toEqual(["Succeeded", []]);

  await app.remove(run);
  await app.deploy(objects(1));
  await app.remove(app.recordMap);
  expect((await app.deploy(objects(1))).held).toMatchObject([{ name: "migrate", reason: "unconfirmed-run" }]);
  expect(await runsOf(app)).toEqual([]);
  await app.deploy(objects(1), "--confirm-runs");
  await app.deploy(objects(2));
  await app.deploy([gate]);
  expect(await runsOf(app)).toHaveLength(2);
});

test("a failed once run stops what is ordered after it, and is not repeated unasked", async () => {
  const app = await newApp();
  const objects = [
    exiting(1),
    hook("once", "migrate", "job"),
    annotated(configMap("after"), { "argocd.argoproj.io/sync-wave": "1" }),
  ];
  for (let attempt = 0; attempt < 2; attempt++)
    expect((await app.tryDeploy(objects)).stderr).toMatch(
      /Workflow \S*migrate-\w+ failed: step main: .*exit code 1\)\. Change it in git/,
    );
  expect([(await runsOf(app)).length, await app.find(configMap("after"))]).toEqual([1, undefined]);
  objects[0] = make.template("job");
  await app.deploy(objects, "--confirm-runs");
  expect([(await runsOf(app)).length, (await app.find(configMap("after"))).kind]).toEqual([2, "ConfigMap"]);
});

test("a run that the API server would refuse stops the deploy before anything is written", async () => {
  const [app, proxy] = [await newApp(), await startFaultProxy()];
  const [migrate, smoke] = [hook("once", "migrate", "job"), hook("verify", "smoke", "fine")];
  await app.deploy([make.template("fine"), smoke]);
  expect((await app.tryDeploy([make.template("fine"), smoke, exiting(1), migrate])).status).toBe(1);
  app.kubeconfig = proxy.kubeconfig;
  proxy.inject(({ method, path }) => (method === "POST" && path.includes("/workflows?") ? { status: 422 } : undefined));

  // A failed run that is confirmed is tried again, so it is asked about like the verification.
  const mended = [make.template("fine"), smoke, make.template("job"), migrate];
  const { problems } = (await app.tryDeploy(mended, "--confirm-runs", "-o", "json")).json();
  expect(problems.map(({ rule }) => rule)).toEqual(["dry-run", "dry-run"]);
  expect((await app.find(exiting(1))).spec).toMatchObject(exiting(1).spec);
  await proxy.close();
});

test("a once run that could not be submitted is submitted the next time", async () => {
  const [app, proxy] = [await newApp(), await startFaultProxy()];
  const objects = [make.template("job"), hook("once", "migrate", "job")];
  app.kubeconfig = proxy.kubeconfig;
  proxy.inject(({ method, path }) =>
    method === "POST" && /\/workflows\?(?!.*dryRun)/.test(path) ? { status: 503 } : undefined,
  );
  expect((await app.tryDeploy(objects)).status).toBe(1);
  proxy.inject();
  expect((await app.deploy(objects)).held).toEqual([]);
  expect(await runsOf(app)).toHaveLength(1);
  await proxy.close();
});
