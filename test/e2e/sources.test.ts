import { execFileSync } from "node:child_process";
import { chmodSync, readFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { afterAll, afterEach, describe, expect, it, vi } from "vitest";
import { runTool } from "../../src/render/build/tool.ts";
import { newLoadCache } from "../../src/render/load.ts";
import { loadPaths } from "../../src/render/load-paths.ts";
import { readYaml } from "../../src/yaml/read.ts";
import { folderOf, millrace } from "../support/cli.ts";
import { lacksShared, sharedPath } from "../support/shared.ts";
import { configMap, load, namesOf, placeOf, problemsOf } from "../unit/render/trees.ts";

const requests = [];
const server = createServer((request, response) => {
  requests.push(request.url);
  response.end("{}");
});
await new Promise((resolve) => server.listen(0, "127.0.0.1", resolve));
const url = `http://127.0.0.1:${server.address().port}`;

afterAll(() => server.close());
afterEach(() => {
  vi.unstubAllEnvs();
  expect(requests.splice(0)).toEqual([]);
});

const cron = `apiVersion: argoproj.io/v1alpha1
kind: CronWorkflow
metadata:
  name: nightly
spec:
  workflowSpec:
    entrypoint: main
  schedule: "0 2 * * *"
`;

describe("a kustomization", () => {
  const files = {
    "app/plain.yaml": configMap("plain"),
    "app/prod/kustomization.yaml": `namePrefix: prod-
resources: [../../shared]
configMapGenerator:
  - {name: settings, files: [key=settings.ini], options: {disableNameSuffixHash: true}}
patches:
  - path: patch.yaml
transformers: [labels.yaml]`,
    "app/prod/settings.ini": "a=1",
    "app/prod/patch.yaml": configMap("one", "data: {k: patched}"),
    "app/prod/labels.yaml":
      "apiVersion: builtin\nkind: LabelTransformer\nmetadata: {name: l}\nlabels: {env: prod}\nfieldSpecs: [{path: metadata/labels, create: true}]",
    "app/prod/unlisted.yaml": "broken: [",
    shared: { link: "lib/base" },
    "lib/base/kustomization.yml": "resources: [all.yaml]",
    "lib/base/all.yaml": Buffer.from(`\ufeff${configMap("one")}---\n${cron}`, "utf16le"),
  };

  it("is built from bases elsewhere in the repository, and leads back to the source", async () => {
    const loaded = await load(files, { path: "app" });
    const named = (name) => loaded.manifests.find(({ object }) => object.metadata.name === name);
    expect(namesOf(loaded).sort()).toEqual(["plain", "prod-nightly", "prod-one", "prod-settings"]);
    expect(named("prod-one").object).toEqual({
      apiVersion: "v1",
      kind: "ConfigMap",
      metadata: { name: "prod-one", labels: { env: "prod" } },
      data: { k: "patched" },
    });
    expect(problemsOf(loaded)).toEqual(["lib/base/all.yaml:13:3 argo3-field"]);
    expect(placeOf(named("prod-nightly").locate(["spec", "workflowSpec", "entrypoint"]))).toBe(
      "lib/base/all.yaml:12:17",
    );
    expect(placeOf(named("prod-settings").locate(["data"]))).toBe("app/prod/kustomization.yaml:4:5");
  });

  it("runs the transformer that was vetted, however its keys merge", async () => {
    const merged = `{apiVersion: builtin, kind: PatchTransformer, metadata: {name: p}, path: "${url}/patch", <<: {path: patch.yaml}}`;
    const common = { "a.yaml": configMap("a"), "patch.yaml": configMap("a", "data: {k: v}"), "merged.yaml": merged };
    for (const transformer of ["merged.yaml", merged]) {
      const loaded = await load({
        ...common,
        "kustomization.yaml": `resources: [a.yaml]\ntransformers: ['${transformer}']`,
      });
      expect(loaded).toMatchObject({ manifests: [{ object: { data: { k: "v" } } }], problems: [] });
    }
  });

  it("is not built by itself when it is another's base", async () => {
    expect(namesOf(await load(files)).sort()).toEqual(["plain", "prod-nightly", "prod-one", "prod-settings"]);
  });

  it("is built again only when a file that it reads has changed", async () => {
    const cache = newLoadCache();
    const options = { path: "app/prod", cache };
    const first = await load(files, options);
    const same = await load({ ...files, "app/prod/unlisted.yaml": "edited" }, options);
    expect(same.manifests[0]).toBe(first.manifests[0]);
    expect(namesOf(await load({ ...files, "lib/base/all.yaml": configMap("one") }, options))).not.toContain(
      "prod-nightly",
    );
  });

  const outside = folderOf({ "kustomization.yaml": "resources: [a.yaml]", "a.yaml": configMap("outside") });
  const patcher = `{apiVersion: builtin, kind: PatchTransformer, metadata: {name: p}, path: "${url}/patch"}`;

  it.each([
    [`resources: ["${url}/a.yaml"]`, "not fetched"],
    [`Resources: ["git::${url}/repo.git"]`, "not fetched"],
    [`resources: ["file://${outside}"]`, "not fetched"],
    [`configMapGenerator: [{name: a, files: ["k=${url}/a"]}]`, "not fetched"],
    [`openapi: {path: "${url}/a"}`, "not fetched"],
    ["transformers: [patcher.yaml]", "not fetched"],
    ["transformers: [../plugins]", "not fetched"],
    [`transformers: ['${patcher}']`, "not fetched"],
    [`resources: ["${outside}"]`, "outside the repository"],
    [`resources: ["../../../../..${outside}"]`, "outside the repository"],
    ["resources: [link.yaml]", "outside the repository"],
    ["resources: [gone.yaml]", "does not exist"],
    ["resources: [.]", "leads back"],
    ["generators: [exec.yaml]", "Plug-ins are not run"],
    ["helmCharts: [{name: a}]", "not built within"],
  ])("refuses %s", async (kustomization, words) => {
    const loaded = await load(
      {
        "app/kustomization.yaml": kustomization,
        "app/patcher.yaml": patcher,
        "app/link.yaml": { link: join(outside, "a.yaml") },
        "app/exec.yaml": "apiVersion: example.com/v1\nkind: Maker\nmetadata: {name: m}",
        "plugins/kustomization.yaml": "resources: [patcher.yaml]",
        "plugins/patcher.yaml": patcher,
      },
      { path: "app" },
    );
    expect(loaded).toMatchObject({
      manifests: [],
      problems: [{ rule: "build-failed", message: expect.stringContaining(words) }],
    });
  });

  it.each([
    ["resources: [a.yaml]", "kind: Secret\nstringData: {p: hunter2: x}", "a.yaml:2:24 yaml-syntax"],
    ["resources: [a.yaml]", "apiVersion: v1\nkind: Secret\nstringData: {p: hunter2}", "a.yaml:1:1 invalid-manifest"],
    [
      "resources: [a.yaml]",
      configMap("a", "data: {k: hunter2, k: b}").replace("ConfigMap", "Secret"),
      "a.yaml:5:20 build-failed",
    ],
    ["resources: [a.yaml, a.yaml]", configMap("a"), "kustomization.yaml:1:1 build-failed"],
    ["secretGenerator: [{name: s, literals: [hunter2]}]", "", "kustomization.yaml:1:1 build-failed"],
  ])("reports the failure of %s with no secret and no temporary path", async (kustomization, text, problem) => {
    const loaded = await load({ "kustomization.yaml": kustomization, "a.yaml": text });
    expect(problemsOf(loaded)).toEqual([problem]);
    expect(JSON.stringify(loaded.problems)).not.toMatch(/hunter2|millrace-build/);
  });

  it.skipIf(lacksShared("corpus/downscale-cmip6"))(
    "leads back to the same lines as its files, in a real repository",
    async () => {
      const folder = sharedPath("corpus/downscale-cmip6");
      const [built, plain] = [
        await loadPaths([folder]),
        await loadPaths([folder], { exclude: ["kustomization.yaml"] }),
      ];
      const summary = ({ manifests }) =>
        Object.fromEntries(
          manifests.map(({ object, locate }) => [
            object.metadata.name,
            [object.metadata, locate(["spec", "templates", 0])],
          ]),
        );
      expect(built.manifests).toHaveLength(19);
      expect(summary(built)).toEqual(summary(plain));
      expect(problemsOf(built).sort()).toEqual(problemsOf(plain).sort());
    },
  );
});

describe("a chart", () => {
  const chart = (name, more = "") => `apiVersion: v2\nname: ${name}\nversion: 1.0.0\n${more}`;
  const hook = (name, events) => configMap(name, `  annotations:\n    helm.sh/hook: ${events}\n`);
  const files = {
    "app/chart/Chart.yaml": chart(
      "etl",
      "dependencies: [{name: common, version: 1.0.0, repository: 'file://../../common'}]",
    ),
    "app/chart/values.yaml": "size: small\nhour: 1",
    "app/chart/crds/crd.yaml":
      "apiVersion: apiextensions.k8s.io/v1\nkind: CustomResourceDefinition\nmetadata: {name: crd}\n",
    "app/chart/templates/map.yaml": configMap("{{ .Release.Name }}-{{ .Release.Namespace }}-{{ .Values.size }}"),
    "app/chart/templates/cron.yaml": `{{- /* a\ncomment */ -}}\n${cron.replace("2 *", "{{ .Values.hour }} *")}`,
    "app/chart/templates/hooks.yaml": [
      hook("migrate", "pre-upgrade"),
      hook("wipe", "pre-delete"),
      hook("probe", "test"),
    ].join("---\n"),
    "app/prod.yaml": "size: large",
    "common/Chart.yaml": chart("common"),
    "common/templates/map.yaml": configMap("common"),
  };
  const helm = { releaseName: "web", namespace: "team", valuesFiles: ["prod.yaml"] };

  it("is rendered with the app's values, its CRDs, local dependencies and install hooks", async () => {
    const loaded = await load(files, { path: "app", helm });
    expect(namesOf(loaded).sort()).toEqual(["common", "crd", "migrate", "nightly", "web-team-large"]);
    expect(problemsOf(loaded).sort()).toEqual([
      "app/chart/templates/cron.yaml:10:3 argo3-field",
      "app/chart/templates/hooks.yaml:13:19 helm-hook",
      "app/chart/templates/hooks.yaml:6:19 helm-hook",
    ]);
    expect(loaded.manifests.map(({ file }) => file)).toEqual(
      expect.arrayContaining(["common/templates/map.yaml", "app/chart/crds/crd.yaml"]),
    );
    expect(loaded.others).toEqual([]);
  });

  it("is rendered again only when it or its values have changed", async () => {
    const options = { path: "app", helm, cache: newLoadCache() };
    const first = await load(files, options);
    expect((await load({ ...files, "app/README.md": "new" }, options)).manifests[0]).toBe(first.manifests[0]);
    expect(namesOf(await load({ ...files, "app/prod.yaml": "size: huge" }, options))).toContain("web-team-huge");
  });

  it.each([
    [{ "app/chart/files/key": { link: "/etc/hostname" } }, "app/chart/files/key:1:1 build-failed"],
    [{ "app/chart/files/loop": { link: ".." } }, "app/chart/files/loop:1:1 build-failed"],
    [{ "app/prod.yaml": { link: "../../up.yaml" } }, "app/prod.yaml:1:1 unreadable-file"],
    [{ "app/prod.yaml": "size: [" }, "app/prod.yaml:1:8 yaml-syntax"],
    [{ "app/chart/templates/map.yaml": "a: 1\nb: {{ nope }}" }, "app/chart/templates/map.yaml:2:1 build-failed"],
    [
      { "app/chart/Chart.yaml": chart("etl", `dependencies: [{name: far, version: 1.0.0, repository: "${url}"}]`) },
      "app/chart/Chart.yaml:1:1 build-failed",
    ],
    [
      { "app/prod.yaml": "key: hunter2", "app/chart/values.schema.json": '{"properties": {"key": {"pattern": "^x"}}}' },
      "app/chart/Chart.yaml:1:1 build-failed",
    ],
  ])("reports %j", async (change, problem) => {
    const loaded = await load({ ...files, ...change }, { path: "app", helm });
    expect(problemsOf(loaded)).toEqual([problem]);
    expect(loaded.manifests).toEqual([]);
    expect(loaded.problems[0].message).not.toMatch(/hunter2|millrace-build/);
  });

  it("fetches no schema, packed or not", async () => {
    const schema = JSON.stringify({ $ref: `${url}/schema.json` });
    const packed = (content) => {
      const folder = folderOf({
        "sub/Chart.yaml": chart("sub"),
        "sub/values.schema.json": content,
        "sub/templates/a.yaml": configMap("sub"),
      });
      return execFileSync("tar", ["-czf", "-", "-C", folder, "sub"]);
    };
    const loaded = await load({
      "Chart.yaml": chart("top"),
      "values.schema.json": schema,
      "charts/sub-1.0.0.tgz": packed(schema),
      "safe/other.tgz": packed('{"$ref": "#/$defs/a", "$defs": {"a": {}}}'),
    });
    expect(namesOf(loaded)).toEqual(["sub"]);
    expect(problemsOf(loaded)).toEqual(["charts/sub-1.0.0.tgz:1:1 helm-schema", "values.schema.json:1:1 helm-schema"]);
  });
});

describe("a tool", () => {
  const folder = folderOf();

  it("sees none of the service's environment", async () => {
    const bin = folderOf({ kustomize: `#!/bin/sh\nenv > ${folder}/env\n` });
    chmodSync(join(bin, "kustomize"), 0o755);
    vi.stubEnv("PATH", `${bin}:${process.env.PATH}`);
    vi.stubEnv("GIT_TOKEN", "hunter2");
    expect(problemsOf(await load({ "kustomization.yaml": "resources: []" }))).toEqual([]);
    expect(readFileSync(join(folder, "env"), "utf8")).not.toContain("hunter2");
  });

  it("is ended at the time limit, at the output limit and on abort", async () => {
    expect((await runTool([["sleep", "60"]], { folder, timeLimitMs: 50 })).failure).toContain("time limit");
    expect((await runTool([["yes", "x".repeat(1000)]], { folder })).failure).toContain("limit of 64 MB");
    await expect(runTool([["sleep", "60"]], { folder, signal: AbortSignal.timeout(50) })).rejects.toThrow("aborted");
  });

  it("is named when it is missing", async () => {
    vi.stubEnv("PATH", folder);
    const { problems } = await load({ "kustomization.yaml": "resources: []" });
    expect(problems[0].message).toContain("no kustomize or kubectl on the PATH");
  });
});

describe("millrace render", () => {
  it("prints YAML or a List, with warnings apart", async () => {
    const cwd = folderOf({ "dir/cron.yaml": cron, "dir/skip.yaml": "broken: [" });
    const input =
      "apiVersion: argoproj.io/v1alpha1\nkind: Workflow\nmetadata: {generateName: a-}\nspec: {n: 9007199254740993}";
    const args = ["render", "dir", "-", "--exclude", "skip.yaml"];
    const [yaml, json] = await Promise.all([
      millrace(args, { cwd, input }),
      millrace([...args, "-o", "json"], { cwd, input }),
    ]);
    expect([yaml.status, json.status]).toEqual([0, 0]);
    expect(yaml.stderr).toContain("dir/cron.yaml:8:3 warning argo3-field");
    expect(json.stdout).toContain("9007199254740993");
    expect(json.json()).toMatchObject({
      apiVersion: "v1",
      kind: "List",
      items: [{ spec: { schedules: ["0 2 * * *"] } }, {}],
    });
    expect(json.json().items[1].metadata).toEqual({ generateName: "a-" });
    expect(readYaml(yaml.stdout, "").documents.map(({ value }) => value)).toEqual(
      readYaml(json.stdout, "").documents[0].value.items,
    );
  });

  it("prints no object when there is an error", async () => {
    const cwd = folderOf({ "good.yaml": configMap("a") });
    const result = await millrace(["render", "good.yaml", "gone.yaml"], { cwd });
    expect(result).toMatchObject({
      status: 1,
      stdout: "",
      stderr: expect.stringContaining("gone.yaml:1:1 error unreadable-file"),
    });
  });
});
