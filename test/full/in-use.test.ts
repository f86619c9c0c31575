import { expect, test } from "vitest";
import { startFaultProxy } from "../../dev/servers/fault-proxy.ts";
import { startGitServer } from "../../dev/servers/git-server.ts";
import { connect } from "../../src/kube/client.ts";
import { findDependents } from "../../src/reconcile/guards/dependents.ts";
import { newApp, opsOf } from "../support/app.ts";
import { eventually, kubeconfig, newNamespace } from "../support/cluster.ts";
import * as make from "../support/objects.ts";
import { startService } from "../support/service.ts";

const kept = make.configMap("kept");

test.concurrent("a StatefulSet that deletes its claims needs consent, and keeps its Secret meanwhile", async () => {
  const app = await newApp();
  const { spec } = make.deployment("db", { container: { envFrom: [{ secretRef: { name: "login" } }] } });
  const set = make.object("apps/v1", "StatefulSet", "db", {
    spec: {
      ...spec,
      persistentVolumeClaimRetentionPolicy: { whenDeleted: "Delete" },
      volumeClaimTemplates: [{ metadata: { name: "data" }, spec: make.claim("data").spec }],
    },
  });
  await app.deploy([kept, make.secret("login", {}), make.annotated(set, { "millrace.dev/wait": "false" })]);
  await eventually(async () => (await app.find(make.claim("data-db-0")))?.metadata.ownerReferences?.length > 0);
  const { held } = await app.deploy([kept]);
  expect(held.map(({ name, reason }) => `${name} ${reason}`).sort()).toEqual(["db needs-consent", "login in-use"]);
  expect(opsOf(await app.deploy([kept], "--confirm-prune"))).toEqual(["delete Secret login", "delete StatefulSet db"]);
});

test.concurrent("a semaphore stays while a template in another namespace takes it", async () => {
  const [app, other] = await Promise.all([newApp(), newNamespace()]);
  await app.deploy([kept, make.configMap("limits", { slots: "2" })]);
  const semaphores = [{ namespace: app.namespace, configMapKeyRef: { name: "limits", key: "slots" } }];
  await app.create(make.inNamespace(make.template("afar", { synchronization: { semaphores } }), other));
  expect((await app.deploy([kept])).held).toMatchObject([{ name: "limits", message: expect.stringContaining("afar") }]);
});

const reading = (name) => ({ envFrom: [{ configMapRef: { name } }] });

/** Checks that the plan and the deploy both hold these objects, and delete the others. */
async function expectPruning(app, objects, held, deleted) {
  const pruningOf = (view) => ({
    held: view.held.map(({ name }) => name),
    deleted: view.changes.filter(({ op }) => op === "delete").map(({ name }) => name),
  });
  expect(pruningOf((await app.plan(objects, "-o", "json")).json())).toEqual({ held, deleted });
  expect(pruningOf(await app.deploy(objects))).toEqual({ held, deleted });
}

test.concurrent("the plan holds what a field added by hand names, and not what git's dropped field did", async () => {
  const app = await newApp();
  const web = (container) => make.deployment("web", { replicas: 0, container });
  const env = (name) => [{ name: "A", valueFrom: { configMapKeyRef: { name, key: "k" } } }];
  await app.deploy([kept, make.configMap("by-hand"), make.configMap("by-git"), web({ env: env("by-git") })]);
  const containers = web({ env: env("by-git"), ...reading("by-hand") }).spec.template.spec.containers;
  await app.patch(web({}), { spec: { template: { spec: { containers } } } });
  await expectPruning(app, [kept, web({ image: "alpine:4" })], ["by-hand"], ["by-git"]);
});

test.concurrent("the plan holds what the rest of an adopted object names", async () => {
  const app = await newApp();
  await app.deploy([kept, make.configMap("old")]);
  await app.create(make.deployment("web", { replicas: 0, container: reading("old") }));
  await expectPruning(app, [kept, make.deployment("web", { replicas: 0 })], ["old"], []);
});

test.concurrent("the plan holds what the old pods of a rollout that is not awaited name", async () => {
  const app = await newApp();
  const web = (name) => make.deployment("web", { container: reading(name) });
  await app.deploy([kept, make.configMap("old"), web("old")]);
  await expectPruning(app, [kept, make.annotated(web("kept"), { "millrace.dev/wait": "false" })], ["old"], []);
});

test.concurrent("templates move both ways between apps whose callers stay, but cannot just go", async () => {
  const [a, git] = await Promise.all([newApp({ name: "a" }), startGitServer()]);
  const [b, repo] = await Promise.all([newApp({ name: "b", namespace: a.namespace }), git.newRepo()]);
  const files = (inA, inB) => ({
    "a/all.yaml": make.file(make.caller("use-one", "one"), ...inA.map((name) => make.template(name))),
    "b/all.yaml": make.file(make.caller("use-two", "two"), ...inB.map((name) => make.template(name))),
  });
  const first = await repo.commit(files(["one"], ["two"]));
  const service = await startService([a, b].map((app) => app.from(repo, { path: app.name, interval: "1s" })));
  await Promise.all([service.result("a", first), service.result("b", first)]);
  const uids = () => Promise.all(["one", "two"].map((name) => a.uid(make.template(name))));
  const before = await uids();
  await service.push("a", repo, files([], ["two"]), "rejected");
  const move = await repo.commit(files(["two"], ["one"]));
  await Promise.all([service.result("a", move), service.result("b", move)]);
  expect(service.logs().filter(({ revision, msg }) => revision === move && msg === "sync rejected")).toEqual([]);
  expect(await uids()).toEqual(before);
  await service.stop();
  await git.close();
});

test.concurrent("the dependents of an object are those that are left with no living owner", async () => {
  const app = await newApp();
  const create = (name, ...owners) => {
    const ownerReferences = owners.map(({ apiVersion, kind, metadata: { name, uid } }) => ({
      apiVersion,
      kind,
      name,
      uid,
    }));
    return app.create(make.object("v1", "ConfigMap", name, {}, { ownerReferences }));
  };
  const [owner, other] = await Promise.all([create("owner"), create("other")]);
  const child = await create("child", owner);
  await create("grandchild", child, owner);
  await create("shared", child, other);
  await create("of-the-cluster", child, await app.find(make.namespace(app.namespace)));
  const dependents = await findDependents(connect({ kubeconfig }), owner);
  expect(dependents.map(({ metadata }) => metadata.name)).toEqual(["child", "grandchild"]);
});

test.concurrent("the service asks only for the user of a held object, and prunes it when that is gone", async () => {
  const [app, git, proxy] = await Promise.all([newApp(), startGitServer(), startFaultProxy()]);
  const repo = await git.newRepo();
  const old = make.configMap("old");
  const first = await repo.commit({ "all.yaml": make.file(kept, old) });
  const service = await startService([app.from(repo, { interval: "1s" })], { kubeconfig: proxy.kubeconfig });
  await service.result(app.name, first);
  const container = { envFrom: [{ configMapRef: { name: "old" } }] };
  const user = await app.create(make.deployment("user", { replicas: 0, container }));
  await service.result(app.name, await repo.commit({ "all.yaml": make.file(kept) }));
  proxy.requests.length = 0;
  const asked = (part) => proxy.requests.filter(({ path }) => path.includes(part));
  await eventually(() => asked("/deployments/user").length >= 3);
  expect([...asked("/statefulsets"), ...asked("/persistentvolumeclaims")]).toEqual([]);
  await app.remove(user);
  await eventually(async () => !(await app.find(old)));
  await service.stop();
  await Promise.all([git.close(), proxy.close()]);
});
