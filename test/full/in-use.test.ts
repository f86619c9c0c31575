import { expect, test } from "vitest";
import { connect } from "../../src/kube/client.ts";
import { findDependants } from "../../src/sync/dependants.ts";
import { newApp, opsOf } from "../support/app.ts";
import { eventually, kubeconfig, newNamespace } from "../support/cluster.ts";
import { startFaultProxy } from "../support/fault-proxy.ts";
import { startGitServer } from "../support/git-server.ts";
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

test.concurrent("the dependants of an object are those that are left with no living owner", async () => {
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
  const dependants = await findDependants(connect({ kubeconfig }), owner);
  expect(dependants.map(({ metadata }) => metadata.name)).toEqual(["child", "grandchild"]);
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
