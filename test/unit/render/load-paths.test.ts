import { symlinkSync, truncateSync } from "node:fs";
import { basename, join } from "node:path";
import { Readable } from "node:stream";
import { describe, expect, it } from "vitest";
import { isError } from "../../../src/model/problem.ts";
import { loadPaths } from "../../../src/render/load-paths.ts";
import { folderOf } from "../../support/cli.ts";
import { lacksShared, sharedPath } from "../../support/shared.ts";
import { configMap, namesOf, problemsOf } from "./trees.ts";

describe("loadPaths", () => {
  it("reads folders, files of any name and standard input, each once", async () => {
    const root = folderOf({ "dir/a é.yaml": configMap("a"), "b.txt": configMap("b") });
    const paths = [`${root}/dir/`, `${root}/dir/../dir/a é.yaml`, `${root}/b.txt`, "-", root, "-"];
    const loaded = await loadPaths(paths, { stdin: Readable.from([Buffer.from(configMap("c"))]) });
    expect(namesOf(loaded)).toEqual(["a", "b", "c"]);
    expect(loaded.manifests.map(({ file }) => file)).toEqual([`${root}/dir/a é.yaml`, `${root}/b.txt`, "<stdin>"]);
  });

  it("keeps links inside the checkout, or outside git inside the folder named", async () => {
    const root = folderOf({
      "repo/.git/a.yaml": configMap("git"),
      "repo/app/x": "",
      "repo/b.yaml": configMap("b"),
      "plain/x": "",
      "out.yaml": configMap("out"),
    });
    const links = {
      "repo/app/b.yaml": "../b.yaml",
      "repo/app/git.yaml": "../.git/a.yaml",
      "repo/app/out.yaml": "../../out.yaml",
      "plain/out.yaml": "../out.yaml",
    };
    for (const [link, target] of Object.entries(links)) symlinkSync(target, join(root, link));
    const loaded = await loadPaths([`${root}/repo/app`, `${root}/plain`]);
    expect(namesOf(loaded)).toEqual(["b"]);
    expect(problemsOf(loaded)).toEqual(
      Object.keys(links)
        .slice(1)
        .map((link) => `${root}/${link}:1:1 unreadable-file`),
    );
    expect(problemsOf(await loadPaths([`${root}/repo/app/out.yaml`]))).toEqual([
      `${root}/repo/app/out.yaml:1:1 unreadable-file`,
    ]);
  });

  it("refuses a huge file and endless input without reading them through", async () => {
    const root = folderOf({ "huge.yaml": "" });
    truncateSync(join(root, "huge.yaml"), 3e9);
    async function* endless() {
      for (;;) yield Buffer.alloc(1e6, "#");
    }
    expect(problemsOf(await loadPaths([root, "-"], { stdin: endless() }))).toEqual([
      `${root}/huge.yaml:1:1 limit-exceeded`,
      "<stdin>:1:1 limit-exceeded",
    ]);
  });

  it.skipIf(lacksShared("corpus"))("finds only the three true faults in real repositories", async () => {
    const { manifests, problems } = await loadPaths([sharedPath("corpus")], { exclude: ["downscale-cmip6"] });
    expect(manifests.length).toBeGreaterThan(250);
    expect(problems.filter(isError).map(({ file, rule }) => `${basename(file)} ${rule}`)).toEqual([
      "fun-with-gifs.yaml invalid-manifest",
      "k8s-jobs.yaml invalid-manifest",
      "k8s-patch-json-workflow.yaml duplicate-key",
    ]);
  });
});
