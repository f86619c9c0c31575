import { describe, expect, test } from "vitest";
import { newApp, opsOf } from "../support/app.ts";
import * as cluster from "../support/cluster.ts";
import * as make from "../support/objects.ts";
import { coOwn, editByHand } from "../support/tools.ts";

const { annotated, configMap } = make;
const web = (settings = {}) => make.deployment("web", { replicas: 0, ...settings });
const podOf = async (app) => (await app.find(web())).spec.template.spec;

async function deployed(objects, ...args) {
  const app = await newApp();
  await app.deploy(objects, ...args);
  return app;
}

async function installed(crd) {
  await cluster.api("POST", "/apis/apiextensions.k8s.io/v1/customresourcedefinitions", crd);
  await cluster.eventually(() => cluster.find(`/apis/${crd.spec.group}/v1/widgets`));
  return () => cluster.api("DELETE", `/apis/apiextensions.k8s.io/v1/customresourcedefinitions/${crd.metadata.name}`);
}

describe("a field that git drops", () => {
  test.each([[[]], [["--no-dry-run"]]])("goes although someone co-owns or changed it, with %j", async (flags) => {
    const before = [web({ container: { env: [{ name: "A", value: "1" }] } }), configMap("c", { a: "1", b: "1" })];
    const app = await deployed(before);
    await coOwn(cluster, app.namespace, before);
    await app.patch(before[1], { data: { b: "by hand", theirs: "x" } });
    await app.deploy([web(), configMap("c", {})], ...flags);
    expect([(await podOf(app)).containers[0].env, (await app.find(before[1])).data]).toEqual([
      undefined,
      { theirs: "x" },
    ]);
  });

  test("takes the server's alias with it", async () => {
    const app = await deployed([web({ pod: { serviceAccountName: "one" } })]);
    await app.deploy([web()]);
    expect(Object.keys(await podOf(app)).filter((key) => key.startsWith("serviceAccount"))).toEqual([]);
    for (const serviceAccount of ["two", "three"]) await app.deploy([web({ pod: { serviceAccount } })]);
    expect((await podOf(app)).serviceAccountName).toBe("three");
  });

  test("takes the defaults within it, and not what a person put there", async () => {
    const group = `${cluster.uniqueName("defaults")}.example.com`;
    const part = make.schemaOf({
      when: { type: "string" },
      by: { type: "string" },
      keep: { type: "integer", default: 3 },
    });
    const remove = await installed(
      make.crdWith(group, { v1: { size: { type: "integer" }, backup: part, report: part } }),
    );
    const widget = (spec) => make.widget(group, "w", { spec: { size: 1, ...spec } });
    const [app, whole] = [await newApp(), widget({ backup: { when: "daily" }, report: { when: "daily" } })];
    await app.create(whole, "kubectl-create");
    await app.deploy([whole]);
    await app.patch(whole, { spec: { report: { by: "hand" } } });
    await app.deploy([widget({})]);
    expect((await app.find(whole)).spec).toEqual({ size: 1, report: { by: "hand", keep: 3 } });
    await remove();
  });

  test("needs a replacement where the server would keep its value, and says so", async () => {
    const app = await deployed([make.service("web", { clusterIP: "None" })]);
    expect((await app.tryDeploy([make.service("web")])).stderr).toMatch(/headless.*millrace\.dev\/update: replace/);
    const result = await app.deploy([annotated(make.service("web"), { "millrace.dev/update": "replace" })]);
    expect(opsOf(result)).toEqual(["replace Service web"]);
    expect((await app.find(make.service("web"))).spec.clusterIP).toMatch(/^\d/);
  });

  test("is the replica count, which stays with an autoscaler and returns to git without one", async () => {
    const autoscaler = make.object("autoscaling/v2", "HorizontalPodAutoscaler", "web", {
      spec: {
        minReplicas: 3,
        maxReplicas: 6,
        scaleTargetRef: { apiVersion: "apps/v1", kind: "Deployment", name: "web" },
      },
    });
    const unplaced = (replicas, image = "a:1") => {
      const object = web({ container: { image }, pod: { nodeSelector: { no: "such-node" } } });
      return { ...object, spec: { ...object.spec, replicas } };
    };
    const app = await deployed([unplaced(3)], "--no-wait");
    const replicasAfter = async (...objects) => {
      const { changes } = await app.deploy(objects, "--no-wait", "-c");
      return changes.flatMap(({ diff = [] }) => diff.filter((line) => /^\+ {2}replicas/.test(line)));
    };
    expect(await replicasAfter(unplaced(undefined), autoscaler)).toEqual([]);
    expect(await replicasAfter(unplaced(undefined, "a:2"), autoscaler)).toEqual([]);
    expect(await replicasAfter(unplaced(2))).toEqual(["+  replicas: 2"]);

    const other = await newApp();
    await other.create(unplaced(3), "kubectl-create");
    const { stdout } = await other.plan([
      annotated(unplaced(undefined), { "millrace.dev/adopt": "exact" }),
      autoscaler,
    ]);
    expect(stdout).not.toMatch(/^[-+] {2}replicas/m);
  });
});

describe("a hand edit", () => {
  test("that clashes with git loses, and others beside it stay", async () => {
    const container = { env: [{ name: "A", value: "1" }], livenessProbe: { httpGet: { port: 80 } } };
    const files = [make.service("web", { ports: [{ name: "http", port: 80 }] }), web({ container })];
    const app = await deployed(files);
    await editByHand(cluster, app.namespace, files[0], ({ spec }) => {
      spec.ports = [
        { name: "http", port: 8080 },
        { name: "debug", port: 9000 },
      ];
    });
    await editByHand(cluster, app.namespace, files[1], ({ spec }) =>
      Object.assign(spec.template.spec.containers[0], {
        env: [
          { name: "A", valueFrom: { fieldRef: { fieldPath: "metadata.name" } } },
          { name: "B", value: "2" },
        ],
        livenessProbe: { tcpSocket: { port: 80 }, periodSeconds: 99 },
      }),
    );
    await app.deploy(files);
    expect((await app.find(files[0])).spec.ports.map(({ port }) => port).sort()).toEqual([80, 9000]);
    const { env, livenessProbe } = (await podOf(app)).containers[0];
    expect(env).toEqual([...container.env, { name: "B", value: "2" }]);
    expect(livenessProbe).toMatchObject({ ...container.livenessProbe, periodSeconds: 99 });
    expect(opsOf(await app.deploy(files))).toEqual([]);
  });

  test("within a list or a selector that is one value is drift", async () => {
    const spec = { podSelector: {}, ingress: [{ from: [{ podSelector: {} }] }] };
    const policy = make.object("networking.k8s.io/v1", "NetworkPolicy", "closed", { spec });
    const app = await deployed([policy]);
    const opened = [{ from: [{ podSelector: {}, namespaceSelector: {} }] }];
    for (const edit of [{ ingress: opened }, { podSelector: { matchLabels: { only: "some" } } }]) {
      await app.patch(policy, { spec: edit });
      expect(opsOf(await app.deploy([policy]))).toEqual(["update NetworkPolicy closed"]);
      expect((await app.find(policy)).spec).toEqual({ ...spec, policyTypes: ["Ingress"] });
    }
  });

  test("that adds to a Service's selector stays, and one that changes it is undone whole", async () => {
    const service = (port) => make.service("web", { ports: [{ port }] });
    const app = await deployed([service(80)]);
    await app.patch(service(80), { spec: { selector: { rollout: "blue" } } });
    await app.deploy([service(81)]);
    expect((await app.find(service(81))).spec.selector).toEqual({ app: "web", rollout: "blue" });
    await app.patch(service(80), { spec: { selector: { app: null } } });
    await app.deploy([service(81)]);
    expect((await app.find(service(81))).spec.selector).toEqual({ app: "web" });
  });

  test("that cannot be undone is reported by itself, and the rest of a commit goes through", async () => {
    const app = await deployed([configMap("frozen"), configMap("note", { release: "1" })]);
    await app.patch(configMap("frozen"), { data: { key: "by hand" }, immutable: true });
    const result = await app.tryDeploy([configMap("frozen"), configMap("note", { release: "2" })]);
    expect(result.stderr).toMatch(/ConfigMap \S+frozen has drifted, and cannot be repaired: .*immutable/);
    expect((await app.find(configMap("note"))).data.release).toBe("2");
  });
});

test("an object moves to another API version in place, whoever else has written it", async () => {
  const group = `${cluster.uniqueName("versions")}.example.com`;
  const size = { type: "integer" };
  const colour = { type: "string", default: "grey" };
  const remove = await installed(make.crdWith(group, { v1: { size, colour }, v1beta1: { size } }));
  const widget = (version, spec) => ({ ...make.widget(group, "w", { spec }), apiVersion: `${group}/${version}` });
  const app = await newApp();
  await app.create(annotated(widget("v1beta1", { size: 1 }), { by: "hand" }));
  const uid = await app.uid(widget("v1"));
  for (const next of [
    widget("v1beta1", { size: 1 }),
    widget("v1", { size: 1 }),
    widget("v1", { size: 2, colour: "red" }),
  ]) {
    await app.deploy([next]);
  }
  expect(await app.find(widget("v1"))).toMatchObject({
    metadata: { uid, annotations: { by: "hand" } },
    spec: { size: 2, colour: "red" },
  });
  await remove();
});
