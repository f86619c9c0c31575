import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { loadTree, newLoadCache } from "../../../src/render/load.ts";
import { configMap, load, namesOf, placeOf, problemsOf, treeOf } from "./trees.ts";

describe("which files are read", () => {
  const files = {
    "app/a.yaml": `${configMap("a")}---\n---\n${configMap("b")}`,
    "app/deep/C.YML": configMap("c"),
    "app/deep/d.json": '{"apiVersion": "v1", "kind": "ConfigMap", "metadata": {"name": "d"}}',
    "app/.github/ci.yaml": "broken: [",
    "app/._a.yaml": "\0\x05\x16\x07",
    "app/notes.txt": configMap("text"),
    "app/empty.yaml": "# nothing\n",
    "outside.yaml": configMap("outside"),
  };

  it("takes YAML and JSON under the path, but not in hidden folders", async () => {
    const loaded = await load(files, { path: "app" });
    expect(namesOf(loaded)).toEqual(["a", "b", "c", "d"]);
    expect(loaded).toMatchObject({ problems: [], others: [] });
    expect(placeOf(loaded.manifests[1].locate(["metadata", "name"]))).toBe("app/a.yaml:10:9");
  });

  it.each([
    [{ include: ["*.json"] }, "d"],
    [{ include: ["deep"] }, "c d"],
    [{ include: ["./deep/*.YML", "/a.yaml"] }, "a b c"],
    [{ include: ["**/*", "!*.json"] }, "a b c"],
    [{ exclude: ["deep/"] }, "a b"],
    [{ exclude: ["deep/**", "!deep/d.json"] }, "a b d"],
    [{ include: ["deep/**"], exclude: ["*.{json,yaml}"] }, "c"],
  ])("applies %j", async (patterns, names) => {
    expect(namesOf(await load(files, { path: "app", ...patterns })).join(" ")).toBe(names);
  });

  it.each(["gone", "outside.yaml", "../up"])("refuses the path %s", async (path) => {
    expect(problemsOf(await load(files, { path }))).toEqual([`${path}:1:1 unreadable-file`]);
  });

  it("refuses what hides its content, unless excluded", async () => {
    const hidden = {
      sub: { submodule: true },
      "big.yaml": "version https://git-lfs.github.com/spec/v1\noid sha256:0\n",
    };
    expect(problemsOf(await load(hidden))).toEqual(["big.yaml:1:1 unreadable-file", "sub:1:1 unreadable-file"]);
    expect(problemsOf(await load(hidden, { exclude: ["sub", "big.yaml"] }))).toEqual([]);
    expect(problemsOf(await load(hidden, { include: ["other/**"] }))).toEqual([]);
  });
});

describe("what is a manifest", () => {
  it.each([
    "replicas: 1\nreplicas: 2\nlimit: .inf",
    "- hosts: all\n  vars: {a: !vault x, b: {{ c }}}",
    "$ANSIBLE_VAULT;1.1;AES256\n3031",
    "kind: pipeline\nname: ci\nsteps: []",
    "apiVersion: 1\ndatasources: []",
    "apiVersion: v2\nname: chart\nversion: 1.0.0",
  ])("hands on %j", async (text) => {
    expect(await load({ "f.yaml": text })).toEqual({ manifests: [], problems: [], others: [{ file: "f.yaml", text }] });
  });

  it.each([
    [configMap("a").replace("kind: ConfigMap\n", ""), 1, 'no "kind"'],
    [configMap("a").replace("apiVersion: v1\n", ""), 1, 'no "apiVersion"'],
    [configMap("a").replace("apiVersion", "apiversion"), 1, 'Did you mean "apiVersion"'],
    [configMap("a").replace("kind", "knid"), 2, 'Did you mean "kind"'],
    [configMap("a").replace("name", "nmae"), 4, 'Did you mean "name"'],
    [configMap("a").replace("name: a", "labels: {}"), 3, 'no "metadata.name"'],
    [configMap("123"), 4, "read as a number"],
    [configMap("a", "  namespace: no"), 5, "read as a boolean"],
    ["metadata: {name: a}\nspec: {}", 1, 'no "apiVersion"'],
    ["kind: WorkflowTemplate", 1, 'no "apiVersion"'],
    ["apiVersion:v1\nkind:ConfigMap", 1, "space missing"],
    ["- {apiVersion: v1, kind: ConfigMap}", 1, "bare list"],
    ["apiVersion: v1\nkind: List\nitem: []", 1, 'no "metadata.name"'],
    ["apiVersion: v1\nkind: List\nitems:\n- 3", 4, "must be a map"],
    [configMap("a", "---\ndata: {k: v}"), 6, 'stray "---"'],
  ])("refuses %j", async (text, line, words) => {
    const { problems, others } = await load({ "f.yaml": text });
    expect(problems[0]).toMatchObject({ rule: "invalid-manifest", line, message: expect.stringContaining(words) });
    expect(others).toEqual([]);
  });

  it("warns of what only resembles one", async () => {
    const loaded = await load({
      "a.yaml": "spec: {replicas: 1}",
      "b.yaml": "apiVersion: kind.x-k8s.io/v1alpha4\nkind: Cluster",
    });
    expect(problemsOf(loaded)).toEqual(["a.yaml:1:1 passed-over", "b.yaml:1:1 passed-over"]);
  });

  it("opens Lists, and gives a problem to its item", async () => {
    const text = `apiVersion: v1
kind: List
items:
  - {apiVersion: v1, kind: SecretList, items: [{metadata: {name: a}}]}
  - {apiVersion: x.io/v1, kind: AllowList, metadata: {name: b, name: b}}
  - {apiVersion: v1, kind: List, items: null}
  - {apiVersion: v1, kind: Pod, metadata: {name: c}}`;
    const { manifests, problems } = await load({ "f.yaml": text });
    expect(manifests.map(({ object }) => object.kind)).toEqual(["Secret", "AllowList", "Pod"]);
    expect(manifests[2].locate(["kind"]).line).toBe(7);
    expect(problems).toMatchObject([{ rule: "duplicate-key", manifest: manifests[1] }]);
  });

  it("keeps metadata to its types", async () => {
    const run =
      "apiVersion: v1\nkind: Pod\nmetadata: {generateName: a-, namespace: null, labels: null, annotations: {k: null}}";
    const loaded = await load({ "a.yaml": run, "b.yaml": configMap("b", "  labels: {v: 1.0}\n  annotations: [x]") });
    expect(loaded.manifests[0].object.metadata).toEqual({ name: "", generateName: "a-", annotations: { k: "" } });
    expect(problemsOf(loaded)).toEqual(["b.yaml:6:16 invalid-metadata", "b.yaml:5:15 invalid-metadata"]);
    expect(loaded.problems[0].manifest).toBe(loaded.manifests[1]);
  });
});

describe("links", () => {
  it("are followed inside the repository, and what is reached twice counts once", async () => {
    const loaded = await load(
      {
        current: { link: "app" },
        "app/a.yaml": configMap("a"),
        "app/again.yaml": { link: "a.yaml" },
        "app/b.yaml": { link: "../lib/b.txt" },
        "app/more": { link: "../lib/folder/" },
        "lib/b.txt": configMap("b"),
        "lib/folder/c.yaml": configMap("c"),
        "lib/folder/back": { link: "../../app" },
      },
      { path: "current" },
    );
    expect(namesOf(loaded)).toEqual(["a", "b", "c"]);
    expect(problemsOf(loaded)).toEqual(["lib/folder/back:1:1 passed-over"]);
  });

  it.each([
    ["a.yaml", "/etc/hostname", "error", "outside"],
    ["a.yaml", "../up.yaml", "error", "outside"],
    ["a.yaml", "a.yaml", "error", "loop"],
    ["folder", "renamed", "error", "does not exist"],
    ["README.md", "renamed.md", "warning", "does not exist"],
  ])("%s to %s is reported", async (name, link, severity, words) => {
    const { problems } = await load({ [name]: { link } });
    expect(problems).toMatchObject([{ file: name, severity, message: expect.stringContaining(words) }]);
  });

  it("end when they multiply", async () => {
    const links = Array.from({ length: 60 }, (_, at) => [`d${at >> 1}/l${at}`, { link: `../d${(at >> 1) + 1}` }]);
    const { problems } = await load({ ...Object.fromEntries(links), "d30/a.yaml": configMap("a") }, { path: "d0" });
    expect(problems).toMatchObject([{ rule: "limit-exceeded" }]);
  });
});

describe("the cache", () => {
  const files = { "a/1.yaml": configMap("a1"), "a/2.yaml": configMap("a2"), "b/1.yaml": configMap("b1") };

  it("reads only what changed, and gives the same instances", async () => {
    const cache = newLoadCache();
    const first = await loadTree(treeOf(files), { cache });
    const tree = treeOf({ ...files, "a/2.yaml": configMap("new") });
    const second = await loadTree(tree, { cache });
    expect(tree.calls).toEqual(["list ", "list a", "read a/2.yaml"]);
    expect(second.manifests.map((manifest) => first.manifests.includes(manifest))).toEqual([true, false, true]);
  });

  it("forgets what the last load did not use", async () => {
    const cache = newLoadCache();
    await loadTree(treeOf(files), { cache });
    await loadTree(treeOf({ "b/1.yaml": files["b/1.yaml"] }), { cache });
    const tree = treeOf(files);
    await loadTree(tree, { cache });
    expect(tree.calls).toEqual(["list ", "list a", "read a/1.yaml", "read a/2.yaml"]);
  });

  it("always agrees with a load from scratch", async () => {
    const path = fc.constantFrom("a/x.yaml", "a/y.yaml", "a/b/x.yaml", "a/link", "c/x.yaml", "c/link", "x.yaml");
    const links = ["x.yaml", "../c", "../a", "../x.yaml", "b"].map((link) => ({ link }));
    const content = fc.constantFrom(configMap("one"), configMap("two"), "broken: [", "other: 1", "x.yaml", ...links);
    const options = fc.constantFrom({}, {}, { path: "a" }, { path: "a" }, { exclude: ["b"] });
    const summary = (loaded) => JSON.stringify(loaded);
    const steps = fc.array(fc.tuple(path, fc.option(content), options), { minLength: 5, maxLength: 15 });
    const property = fc.asyncProperty(steps, async (changes) => {
      const [cache, current] = [newLoadCache(), {}];
      for (const [name, value, chosen] of changes) {
        if (value === null) delete current[name];
        else current[name] = value;
        expect(summary(await load(current, { ...chosen, cache }))).toBe(summary(await load(current, chosen)));
      }
    });
    await fc.assert(property, { seed: 1, numRuns: 100 });
  });
});

it("lets other work run during a long load, and stops when aborted", async () => {
  const controller = new AbortController();
  setImmediate(() => controller.abort(new Error("a newer commit")));
  const long = Array(50_000).fill(configMap("a")).join("---\n");
  await expect(load({ "a.yaml": long }, { signal: controller.signal })).rejects.toThrow("a newer commit");
});
