import { randomInt } from "node:crypto";
import { describe, expect, test } from "vitest";
import { newApp } from "../support/app.ts";
import { eventually, uniqueName } from "../support/cluster.ts";
import * as make from "../support/objects.ts";

const { annotated, configMap } = make;
const note = configMap("note");

/** Returns the errors, after making sure that nothing of the commit was applied. */
async function refusalsOf(app, objects, ...args) {
  const result = await app.tryDeploy([note, ...objects], "-o", "json", ...args);
  expect([result.status, await app.find(note)], result.stderr).toEqual([1, undefined]);
  return result
    .json()
    .problems.filter(({ severity }) => severity === "error")
    .map(({ rule, message }) => `${rule}: ${message}`);
}

describe("the gate refuses what a single dry run passes:", () => {
  test("an object that etcd would not store, by the size that it has there", async () => {
    const app = await newApp();
    const script = (source) =>
      make.template("big", { templates: [{ name: "main", script: { image: "a", command: ["sh"], source } }] });
    expect(await refusalsOf(app, [script("a>b ".repeat(200_000))])).toEqual([expect.stringMatching(/^too-large/)]);
    await app.deploy([configMap("large", { text: '"<'.repeat(450_000) })]);
  });

  test("two Services with one node port or cluster IP", async () => {
    const spec = {
      type: "NodePort",
      clusterIP: `10.96.0.${randomInt(20, 200)}`,
      ports: [{ port: 80, nodePort: randomInt(30_000, 30_080) }],
    };
    expect(await refusalsOf(await newApp(), [make.service("one", spec), make.service("two", spec)])).toEqual([
      expect.stringMatching(/^object-clash: .*two and Service \S+one cannot both have node port/),
      expect.stringMatching(/^object-clash: .*cluster IP/),
    ]);
  });

  test("objects that exceed a quota only together", async () => {
    const app = await newApp();
    const hard = { "requests.storage": "1500Mi", "count/deployments.apps": "1" };
    const quota = await app.create(make.object("v1", "ResourceQuota", "small", { spec: { hard } }));
    await eventually(async () => (await app.find(quota)).status.used !== undefined);
    const objects = ["a", "b"].flatMap((name) => [make.claim(name), make.deployment(name)]);
    expect(await refusalsOf(app, objects)).toEqual([
      expect.stringContaining("limits requests.storage to 1500Mi"),
      expect.stringContaining("limits count/deployments.apps to 1"),
    ]);
  });

  test("a resource that its CRD refuses, whether the commit brings, changes or only touches the CRD", async () => {
    const [app, group] = [await newApp(), `${uniqueName("touched")}.example.com`];
    const crd = (more = {}) =>
      make.crdWith(group, { v1: { size: { type: "integer" }, code: { type: "string", pattern: "^a" }, ...more } });
    const widget = (spec) => make.widget(group, "w", { spec });
    expect(await refusalsOf(app, [crd(), widget({ size: "large", cdoe: "a" })])).toEqual([
      expect.stringMatching(/^crd-schema: .*spec\.size must be of type integer/),
      expect.stringMatching(/^crd-schema: .*Did you mean "code"/),
    ]);
    expect(await refusalsOf(app, [crd(), widget({ code: "b" })])).toEqual([expect.stringContaining("must match ^a")]);
    const { changes } = await app.deploy([crd(), widget({ size: 1 })]);
    expect(changes.filter(({ untried }) => untried)).toMatchObject([{ kind: "Widget" }]);
    const touched = annotated(crd(), { chart: "two" });
    expect(await refusalsOf(app, [touched, widget({ code: "b" })])).toEqual([
      expect.stringMatching(/^dry-run: .*match/),
    ]);
    const extended = crd({ colour: { type: "string", enum: ["red"] } });
    expect(await refusalsOf(app, [extended, widget({ colour: "blue" })])).toEqual([
      expect.stringContaining("one of: red"),
    ]);
    await app.deploy([extended, widget({ colour: "red" })]);
    await app.json("delete", "--yes", "--confirm-prune");
  });

  test("a repeated list key, also for a replacement and in a namespace that does not exist yet", async () => {
    const ports = ["http", "metrics"].map((name) => ({ name, containerPort: 9000 }));
    const web = (container) =>
      annotated(make.deployment("web", { replicas: 0, container }), { "millrace.dev/update": "always-replace" });
    const app = await newApp();
    await app.deploy([web({})]);
    for (const each of [app, await newApp({ namespace: uniqueName("missing") })]) {
      expect(await refusalsOf(each, [web({ ports })])).toEqual([expect.stringContaining("duplicate entries")]);
    }
  });
});

describe("the gate's messages", () => {
  test("ask for a name in place of generateName, and advise no replacement for a value that says immutable", async () => {
    const app = await newApp();
    const job = { ...make.job("", "true"), metadata: { generateName: "migrate-" } };
    await app.deploy([configMap("labelled")]);
    const labelled = make.object("v1", "ConfigMap", "labelled", {}, { labels: { state: "is immutable" } });
    const refusals = await refusalsOf(app, [job, labelled]);
    expect(refusals[0]).toMatch(/^missing-name: This Job has generateName/);
    expect([refusals.length, refusals[1]]).toEqual([2, expect.not.stringContaining("replace")]);
  });

  test("show the server's warning at the object's line", async () => {
    const { problems } = await (await newApp()).deploy([
      note,
      make.service("web", { clusterIP: "None", sessionAffinity: "ClientIP" }),
    ]);
    expect(problems).toMatchObject([
      { rule: "server-warning", message: expect.stringMatching(/Service \S+web: .*headless/) },
    ]);
  });
});
