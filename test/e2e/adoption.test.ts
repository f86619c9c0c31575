import { describe, expect, test } from "vitest";
import { startFaultProxy } from "../../dev/servers/fault-proxy.ts";
import { newApp, opsOf, pathOf } from "../support/app.ts";
import * as cluster from "../support/cluster.ts";
import * as make from "../support/objects.ts";
import { KAPP_LABELS, TOOLS } from "../support/tools.ts";

const { annotated, configMap } = make;
const kept = configMap("kept");
const web = (container = {}) => make.deployment("web", { replicas: 0, container });
const env = [{ name: "DB_HOST", value: "db" }];
const containerOf = (live) => live.spec.template.spec.containers[0];
const exact = (object) => annotated(object, { "millrace.dev/adopt": "exact" });

async function appWith(tool, objects) {
  const app = await newApp();
  await TOOLS[tool](cluster, app.namespace, objects);
  return app;
}

describe("adoption", () => {
  test("keeps what git does not state, and lets such an object go in the end", async () => {
    const past = [make.secret("login", { word: "made-up" }), configMap("settings", { a: "1", b: "2" }), web({ env })];
    const app = await appWith("kubectl apply --server-side", past);
    const partial = make.object("apps/v1", "Deployment", "web", { spec: { minReadySeconds: 5 } });
    const { changes } = await app.deploy([
      make.object("v1", "Secret", "login"),
      configMap("settings", { a: "3" }),
      partial,
    ]);
    expect(changes).toMatchObject(Array(3).fill({ note: "is adopted", partial: true }));

    expect(opsOf(await app.deploy([kept])).filter((op) => op.startsWith("delete"))).toEqual([]);
    const [login, settings, deployment] = await Promise.all(past.map(app.find));
    expect([login.data, settings.data]).toEqual([{ word: btoa("made-up") }, { a: "3", b: "2" }]);
    expect(containerOf(deployment).env).toEqual(env);
    expect(Object.keys(settings.metadata.annotations ?? {})).toEqual([]);

    // What millrace wrote earlier is not git's any more either.
    await app.deploy([kept, configMap("settings", { c: "4" })]);
    await app.deploy([kept, configMap("settings", { c: "5" })]);
    expect((await app.find(settings)).data).toEqual({ a: "3", b: "2", c: "5" });
  });

  test("prunes what git states whole, whatever defaults and labels it has, or once git states the rest", async () => {
    const past = [web({ env }), make.service("web"), configMap("settings", { a: "1", b: "2" })];
    const app = await appWith("Helm, client-side", past);
    await app.patch(web(), { metadata: { labels: { by: "hand" } } });
    await app.deploy([past[0], past[1], configMap("settings", { a: "1" })]);
    await app.deploy(past);
    expect(opsOf(await app.deploy([kept])).filter((op) => op.startsWith("delete"))).toHaveLength(3);
  });

  test("with adopt: exact removes what the tool set, shows each removal, and sends what it tried", async () => {
    const past = [make.secret("login", { word: "made-up" }), web({ env })];
    const [app, proxy] = [await appWith("kubectl apply", past), await startFaultProxy()];
    await app.patch(web(), { spec: { minReadySeconds: 3 } });
    const files = [make.object("v1", "Secret", "login"), web()].map(exact);
    const version = await app.version(past[0]);
    const { stdout } = await app.plan(files);
    expect(stdout).toMatch(/^- {2}word: \(hidden\)$[\s\S]*^- +- name: DB_HOST$/m);
    expect(stdout).not.toContain("made-up");
    expect(await app.version(past[0])).toBe(version);

    app.kubeconfig = proxy.kubeconfig;
    expect((await app.tryDeploy(files)).stdout).toMatch(
      /Removed fields:[\s\S]*- spec\.template\.spec\.containers\[main\]\.env\n/,
    );
    const [login, deployment] = await Promise.all(past.map(app.find));
    expect([login.data, containerOf(deployment).env, deployment.spec.minReadySeconds]).toEqual([
      undefined,
      undefined,
      3,
    ]);
    const sent = proxy.requests.filter(({ method, path }) => method === "PATCH" && path.includes("/secrets/"));
    const [write] = sent.filter(({ path }) => !path.includes("dryRun"));
    expect(sent.filter(({ body }) => body === write.body)).toHaveLength(2);
    const own = login.metadata.managedFields.filter(({ manager }) => manager === "millrace");
    expect(own.map(({ operation }) => operation)).toEqual(["Apply"]);
    await proxy.close();
  });

  test("makes the spec of a template exact, and shows what goes", async () => {
    const ports = {
      templates: [{ name: "main", container: { image: "a", command: ["true"], ports: [{ containerPort: 80 }] } }],
    };
    const app = await appWith("kubectl apply", [make.template("t", { ...ports, parallelism: 2 })]);
    expect((await app.deploy([make.template("t", ports)])).changes).toMatchObject([{ removes: ["spec.parallelism"] }]);
    expect((await app.find(make.template("t"))).spec.parallelism).toBeUndefined();
    expect(opsOf(await app.deploy([make.template("t", ports)]))).toEqual([]);
  });

  test("lets git resume a schedule that git and the earlier tool both suspended", async () => {
    const files = (suspend) => [make.template("t"), make.schedule("cron", "t", { suspend })];
    const app = await appWith("kubectl apply", files(true));
    await app.deploy(files(true));
    await app.deploy(files(false));
    expect((await app.find(files(false)[1])).spec.suspend).toBe(false);
  });

  test("keeps kapp's labels where they cannot change, and frees a Service from them", async () => {
    const files = (image) => [
      make.statefulSet("db", { replicas: 0, container: { image } }),
      web({ image }),
      make.service("web"),
    ];
    const app = await appWith("kapp", files("a:1"));
    const uids = () => Promise.all(files("").map(app.uid));
    const before = await uids();
    await app.deploy(files("a:1"));
    await app.deploy(files("a:2"));
    const [db, , service] = await Promise.all(files("").map(app.find));
    expect(await uids()).toEqual(before);
    expect(db.spec.volumeClaimTemplates[0].metadata.labels).toEqual(KAPP_LABELS);
    expect(service.spec.selector).toEqual({ app: "web" });
  });

  test("keeps another tool's label in an immutable selector, but not one that git drops", async () => {
    const selecting = (labels) => {
      const object = web();
      for (const map of [object.spec.selector.matchLabels, object.spec.template.metadata.labels])
        Object.assign(map, labels);
      return object;
    };
    const app = await appWith("Helm, server-side", [selecting({ release: "one", tier: "front" })]);
    await app.deploy([selecting({ tier: "front" })]);
    expect((await app.find(web())).spec.selector.matchLabels).toEqual({ app: "web", release: "one", tier: "front" });
    expect((await app.tryDeploy([selecting({})])).stderr).toContain("millrace.dev/update: replace");
  });
});

test("a member from the first release is not rewritten, and still loses a co-owned field that git drops", async () => {
  const app = await newApp();
  const settings = configMap("settings", { a: "1", b: "2" });
  await app.deploy([settings]);
  const { labels, annotations } = (await app.find(settings)).metadata;
  const { "millrace.dev/fields": _, ...earlier } = annotations;
  const apply = (manager, metadata) =>
    cluster.api(
      "PATCH",
      `${pathOf(settings, app.namespace)}?fieldManager=${manager}`,
      { ...settings, metadata: { name: "settings", ...metadata } },
      "application/apply-patch+yaml",
    );
  await apply("millrace", { labels, annotations: earlier });
  await apply("kubectl", {});
  expect(opsOf(await app.deploy([settings]))).toEqual([]);
  await app.deploy([configMap("settings", { a: "1" })]);
  expect((await app.find(settings)).data).toEqual({ a: "1" });
});
