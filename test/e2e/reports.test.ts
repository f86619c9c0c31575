// Twenty ways in which reconcilers have hurt their users, and what millrace does in the same spot.
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { startFaultProxy } from "../../dev/servers/fault-proxy.ts";
import { startGitServer } from "../../dev/servers/git-server.ts";
import { newApp, opsOf } from "../support/app.ts";
import { eventually, kubectl, privateApiServer, uniqueName } from "../support/cluster.ts";
import * as make from "../support/objects.ts";
import { startService } from "../support/service.ts";

const { annotated, configMap, file, inNamespace } = make;
const kept = configMap("kept");
const many = (count) => Array.from({ length: count }, (_, index) => configMap(`item-${index}`));

let git;
beforeAll(async () => {
  git = await startGitServer();
});
afterAll(() => git.close());

describe("data loss", () => {
  test("1. nothing is pruned when the source cannot be loaded, and drift is still repaired", async () => {
    const server = await startGitServer();
    const [app, repo] = [await newApp(), await server.newRepo()];
    const revision = await repo.commit({ "a.yaml": file(kept, configMap("other")) });
    const service = await startService([app.from(repo)]);
    await service.result("app", revision);
    const uid = await app.uid(kept);
    await service.push("app", repo, { "a.yaml": "kind: [unclosed" }, "rejected");
    await server.stop();
    await service.hook("app");
    await service.result("app", undefined, "failed");
    await app.remove(configMap("other"));
    await eventually(async () => (await app.find(configMap("other"))) !== undefined);
    expect(await app.uid(kept)).toBe(uid);
    await Promise.all([service.stop(), server.close()]);
  });

  test("2. an emptied folder is refused, and a mass deletion waits for consent to that commit", async () => {
    const [app, repo] = [await newApp(), await git.newRepo()];
    const revision = await repo.commit({ "a.yaml": file(...many(12)), "b.yaml": file(kept), "README.md": "" });
    const service = await startService([app.from(repo)]);
    await service.result("app", revision);
    await service.push("app", repo, { "a.yaml": null, "b.yaml": null }, "rejected");
    await service.push("app", repo, { "b.yaml": file(kept) });
    expect(await service.metric('millrace_held_objects{app="app"}')).toBe(12);
    expect((await app.run("inspect")).stdout).toContain("12 of the app's 13 objects would be deleted");
    expect(await app.find(configMap("item-0"))).toBeDefined();

    await app.json("sync", "--confirm-prune", "--wait");
    expect(await app.find(configMap("item-0"))).toBeUndefined();
    await eventually(async () => (await service.metric('millrace_held_objects{app="app"}')) === 0);
    await service.push("app", repo, { "a.yaml": file(...many(12)) });
    await service.push("app", repo, { "a.yaml": null });
    expect(await app.find(configMap("item-0"))).toBeDefined();
    await service.stop();
  });

  test("3. an object that stays in git survives renames and pushes that land during a sync", async () => {
    const [app, repo] = [await newApp(), await git.newRepo()];
    let revision = await repo.commit({ "0/a.yaml": file(kept, ...many(3)) });
    const service = await startService([app.from(repo)]);
    await service.result("app", revision);
    const uid = await app.uid(kept);
    for (let round = 1; round <= 6; round++) {
      revision = await repo.commit({
        [`${round - 1}/a.yaml`]: null,
        [`${round}/a.yaml`]: file(kept, configMap(`round-${round}`)),
      });
      await service.hook("app");
    }
    await service.result("app", revision);
    expect(await app.uid(kept)).toBe(uid);
    expect((await app.json("inspect")).objects.map(({ name }) => name)).toEqual(["kept", "round-6"]);
    await service.stop();
  });

  test("4. deleting an app leaves a namespace that holds others' objects, unless told otherwise", async () => {
    const app = await newApp();
    const shared = make.namespace(uniqueName("shared"));
    const theirs = inNamespace(configMap("theirs"), shared.metadata.name);
    await app.deploy([shared, inNamespace(kept, shared.metadata.name)]);
    await app.create(theirs);
    const first = await app.run("delete", ["--yes"]);
    expect([first.status, first.stdout]).toEqual([1, expect.stringContaining("holds others' objects: ConfigMap")]);
    expect((await app.find(shared)).metadata.deletionTimestamp).toBeUndefined();
    expect(opsOf(await app.json("delete", "--yes", "--confirm-prune"))).toEqual([
      `delete Namespace ${shared.metadata.name}`,
    ]);
    expect(await app.find(app.recordMap)).toBeUndefined();
  });

  test.each(["left", "right"])(
    "5. an object moves between two apps in place, when %s hears of it first",
    async (first) => {
      const left = await newApp({ name: "left" });
      const right = await newApp({ name: "right", namespace: left.namespace });
      const [repo, moved] = [await git.newRepo(), make.template("moved")];
      const revision = await repo.commit({
        "left/m.yaml": file(moved),
        "left/a.yaml": file(configMap("a")),
        "right/b.yaml": file(configMap("b")),
      });
      const service = await startService([left.from(repo, { path: "left" }), right.from(repo, { path: "right" })]);
      await Promise.all(["left", "right"].map((name) => service.result(name, revision)));
      const uid = await left.uid(moved);
      const move = await service.push(first, repo, { "left/m.yaml": null, "right/m.yaml": file(moved) });
      await Promise.all(["left", "right"].map((name) => service.hook(name).then(() => service.result(name, move))));
      expect((await left.find(moved)).metadata).toMatchObject({ uid, labels: { "millrace.dev/app": "right" } });
      await eventually(async () => (await left.record()).held === undefined);
      await service.stop();
    },
  );

  test("6. asking for replacement never recreates a claim, and leaving git does not delete it", async () => {
    const app = await newApp();
    const claim = (spec) => annotated(make.claim("data", spec), { "kustomize.toolkit.fluxcd.io/force": "enabled" });
    await app.deploy([claim({}), kept]);
    const uid = await app.uid(claim({}));
    expect(opsOf(await app.deploy([claim({}), kept]))).toEqual([]);
    expect((await app.tryDeploy([claim({ accessModes: ["ReadWriteMany"] }), kept])).stderr).toContain(
      "would delete what it holds",
    );
    expect((await app.deploy([kept])).held).toMatchObject([{ name: "data", reason: "needs-consent" }]);
    expect((await app.find(claim({}))).metadata).toMatchObject({ uid });
    expect(opsOf(await app.deploy([kept], "--confirm-prune"))).toEqual(["delete PersistentVolumeClaim data"]);
  });
});

describe("inherited labels", () => {
  async function withCopy(metadata = {}) {
    const app = await newApp();
    await app.deploy([kept, configMap("original")]);
    const { labels, annotations } = (await app.find(configMap("original"))).metadata;
    const copy = make.object("v1", "ConfigMap", "copy", {}, { labels, annotations, ...metadata });
    await app.create(copy);
    return { app, copy };
  }

  test("7. a copy that inherited the marks is no member, and is not pruned", async () => {
    const { app, copy } = await withCopy();
    expect(opsOf(await app.deploy([kept]))).toEqual(["delete ConfigMap original"]);
    expect(await app.find(copy)).toBeDefined();
  });

  test("8. deleting an app does not wait for such a copy", async () => {
    const { app, copy } = await withCopy({ finalizers: ["example.com/never"] });
    expect(await app.json("delete", "--yes")).toMatchObject({ deleted: true });
    expect((await app.find(copy)).metadata.deletionTimestamp).toBeUndefined();
    await app.patch(copy, { metadata: { finalizers: null } });
  });

  test("9. selectors and pod templates stay as written", async () => {
    const app = await newApp();
    const [service, deployment] = [make.service("web"), make.deployment("web", { replicas: 0 })];
    await app.deploy([service, deployment]);
    expect((await app.find(service)).spec.selector).toEqual({ app: "web" });
    const { selector, template } = (await app.find(deployment)).spec;
    expect([selector.matchLabels, template.metadata]).toEqual([{ app: "web" }, { labels: { app: "web" } }]);
  });
});

describe("orphans", () => {
  async function behindProxy() {
    const [app, proxy] = [await newApp(), await startFaultProxy()];
    app.kubeconfig = proxy.kubeconfig;
    return { app, proxy };
  }

  test("10. an object whose deletion was denied stays tracked until it is gone", async () => {
    const { app, proxy } = await behindProxy();
    await app.deploy([kept, make.template("leaving")]);
    proxy.inject(({ method }) => (method === "DELETE" ? { status: 403 } : undefined));
    expect((await app.tryDeploy([kept])).status).toBe(1);
    proxy.inject();
    expect(opsOf(await app.deploy([kept]))).toEqual(["delete WorkflowTemplate leaving"]);
    const { preconditions } = JSON.parse(proxy.requests.findLast(({ method }) => method === "DELETE").body);
    expect(preconditions.uid).toMatch(/^[0-9a-f-]{36}$/);
    await proxy.close();
  });

  test("11. what a killed deploy created is known to the next one", async () => {
    const { app, proxy } = await behindProxy();
    await app.deploy([kept]);
    const half = make.object("v1", "ServiceAccount", "half");
    proxy.inject(({ path }) =>
      /workflowtemplates\/never\?(?!.*dryRun).*fieldManager/.test(path) ? "stall" : undefined,
    );
    const killed = app.start("deploy", ["-f-", "--yes"], file(kept, half, make.template("never")));
    await eventually(async () => (await app.find(half)) !== undefined);
    await killed.stop("SIGKILL");
    proxy.inject();
    expect(opsOf(await app.deploy([kept]))).toEqual(["delete ServiceAccount half"]);
    await proxy.close();
  });
});

describe("wrong diffs", () => {
  test("12. defaults and normalised values, claim templates included, are no change", async () => {
    const app = await newApp();
    const container = {
      resources: { limits: { cpu: "1000m", memory: "1024Mi" } },
      env: [{ name: "EMPTY", value: "" }],
    };
    const { spec } = make.deployment("db", { replicas: 0, container, pod: { hostNetwork: false, volumes: [] } });
    const { metadata, spec: claimSpec } = make.claim("data");
    const set = make.object("apps/v1", "StatefulSet", "db", {
      spec: { ...spec, volumeClaimTemplates: [{ metadata, spec: claimSpec }] },
    });
    await app.deploy([set]);
    expect((await app.plan([set], "--diff-exit-status")).status).toBe(2);
  });

  test("13. a field that kubectl applied is removed once it leaves git", async () => {
    const app = await newApp();
    await kubectl("apply", "-n", app.namespace, "-f-", { input: file(configMap("a", { stays: "1", goes: "2" })) });
    await app.patch(configMap("a"), { metadata: { labels: { theirs: "yes" } } });
    const uid = await app.uid(configMap("a"));
    await app.deploy([configMap("a", { stays: "1", goes: "2" })]);
    await app.deploy([configMap("a", { stays: "1" })]);
    const { data, metadata } = await app.find(configMap("a"));
    expect([data, metadata.uid, metadata.labels.theirs]).toEqual([{ stays: "1" }, uid, "yes"]);
    expect(Object.keys(metadata.annotations).join()).not.toContain("last-applied");
  });

  test("14. a key that leaves stringData leaves the Secret", async () => {
    const app = await newApp();
    await app.deploy([make.secret("login", { user: "ü", password: "old" })]);
    await app.deploy([make.secret("login", { user: "ü" })]);
    expect((await app.find(make.secret("login", {}))).data).toEqual({ user: Buffer.from("ü").toString("base64") });
  });

  test("15. an autoscaler keeps its replica count, through a rollout too", async () => {
    const app = await newApp();
    const web = (image) => make.deployment("web", { container: { image } });
    const scaleTargetRef = { apiVersion: "apps/v1", kind: "Deployment", name: "web" };
    const scaler = make.object("autoscaling/v2", "HorizontalPodAutoscaler", "web", {
      spec: { scaleTargetRef, minReplicas: 2, maxReplicas: 3 },
    });
    await app.deploy([web("alpine:3"), scaler], "--no-wait");
    await eventually(async () => (await app.find(web(""))).spec.replicas === 2);
    expect(opsOf(await app.deploy([web("alpine:3"), scaler], "--no-wait"))).toEqual([]);
    await app.deploy([web("alpine:4"), scaler], "--no-wait");
    expect((await app.find(web(""))).spec).toMatchObject({
      replicas: 2,
      template: { spec: { containers: [{ image: "alpine:4" }] } },
    });
  });
});

describe("stuck syncs", () => {
  test("16. the fixing commit ends the wait for the broken one, and drift is repaired meanwhile", async () => {
    const [app, repo] = [await newApp(), await git.newRepo()];
    const revision = await repo.commit({ "a.yaml": file(kept), "b.yaml": file(configMap("leaving")) });
    const service = await startService([app.from(repo, { timeout: "1h" })]);
    await service.result("app", revision);
    await repo.commit({ "b.yaml": file(make.deployment("web", { pod: { nodeSelector: { no: "such-node" } } })) });
    await service.hook("app");
    await eventually(() => service.logs().some(({ state }) => state === "0 of 1 replicas available"));
    await app.remove(kept);
    await eventually(async () => (await app.find(kept)) !== undefined);
    expect(await app.find(configMap("leaving"))).toBeDefined();
    await service.push("app", repo, { "b.yaml": file(make.deployment("web")) });
    expect((await app.record()).history.map(({ result }) => result)).toEqual(["succeeded", "superseded", "succeeded"]);
    await service.stop();
  });

  test("17. a resource waits for its CRD, also for a field that the same commit adds", async () => {
    const [app, group] = [await newApp(), `${uniqueName("late")}.example.com`];
    const crd = (...fields) => {
      const spec = {
        type: "object",
        properties: Object.fromEntries(fields.map((name) => [name, { type: "integer" }])),
      };
      const schema = { openAPIV3Schema: { type: "object", properties: { spec } } };
      return make.crd(group, { versions: [{ name: "v1", served: true, storage: true, schema }] });
    };
    await app.deploy([make.widget(group, "w"), crd("size")]);
    await app.deploy([make.widget(group, "w", { spec: { size: 1, weight: 2 } }), crd("size", "weight")]);
    expect((await app.find(make.widget(group, "w"))).spec).toEqual({ size: 1, weight: 2 });
    await app.json("delete", "--yes");
  });

  test("18. members whose CRD someone removed count as deleted", async () => {
    const [owner, app, group] = [await newApp(), await newApp(), `${uniqueName("gone")}.example.com`];
    await owner.deploy([make.crd(group), kept]);
    await app.deploy([make.widget(group, "w"), kept]);
    expect((await owner.deploy([kept])).held).toMatchObject([
      { kind: "CustomResourceDefinition", reason: "needs-consent" },
    ]);
    await owner.deploy([kept], "--confirm-prune");
    expect(await app.deploy([kept])).toMatchObject({ result: "succeeded", held: [] });
    expect((await app.record()).scopes.map(({ kind }) => kind)).toEqual(["ConfigMap"]);
  });
});

describe("broken API groups", () => {
  let cluster;
  beforeAll(async () => {
    cluster = await privateApiServer({ crds: "none" });
  });
  afterAll(() => cluster.close());

  test("19. a dead APIService blocks no one else, and never counts as empty", async () => {
    const app = await newApp({ cluster });
    const spec = {
      group: "dead.example.com",
      version: "v1",
      groupPriorityMinimum: 100,
      versionPriority: 1,
      insecureSkipTLSVerify: true,
    };
    const dead = make.object("apiregistration.k8s.io/v1", "APIService", "v1.dead.example.com", {
      spec: { ...spec, service: { namespace: app.namespace, name: "missing" } },
    });
    await app.create(dead);
    await eventually(async () => JSON.stringify(await cluster.api("GET", "/apis")).includes("dead.example.com"));
    await app.deploy([kept, make.namespace("spare")]);
    expect((await app.deploy([kept])).held).toMatchObject([
      { name: "spare", message: expect.stringContaining("dead.example.com") },
    ]);
    await app.remove(dead);
  });

  test("20. a dead conversion webhook fails only the app that uses its kind", async () => {
    const [user, other] = [await newApp({ name: "user", cluster }), await newApp({ name: "other", cluster })];
    const group = "converted.example.com";
    const [v1] = make.crd(group).spec.versions;
    const webhook = {
      conversionReviewVersions: ["v1"],
      clientConfig: { service: { namespace: user.namespace, name: "missing" } },
    };
    const versions = [v1, { ...v1, name: "v2", storage: false }];
    await other.deploy([kept, make.crd(group, { versions, conversion: { strategy: "Webhook", webhook } })]);
    await user.create(make.widget(group, "stored"));

    const repo = await git.newRepo();
    const needsConversion = { ...make.widget(group, "stored"), apiVersion: `${group}/v2` };
    const revision = await repo.commit({ "user/a.yaml": file(needsConversion), "third/a.yaml": file(kept) });
    const third = await newApp({ name: "third", cluster });
    const service = await startService(
      [user.from(repo, { path: "user" }), third.from(repo, { path: "third" })],
      cluster,
    );
    await service.result("third", revision);
    expect((await service.result("user", revision, "failed")).cause).toContain("conversion webhook");
    await service.push("third", repo, { "third/b.yaml": file(configMap("later")) });
    expect(await service.metric('millrace_app_ready{app="third"}')).toBe(1);
    await service.stop();
  });
});
