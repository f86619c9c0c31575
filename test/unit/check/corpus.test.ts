import { readFileSync } from "node:fs";
import { basename } from "node:path";
import { describe, expect, test } from "vitest";
import { checkManifests } from "../../../src/check/check.ts";
import { isError } from "../../../src/model/problem.ts";
import { loadPaths } from "../../../src/render/load-paths.ts";
import { readYaml } from "../../../src/yaml/read.ts";
import { lacksShared, readCases, sharedPath } from "../../support/shared.ts";
import { check, container, cron } from "./commit.ts";

async function errorsIn(...paths) {
  const loaded = await loadPaths(paths.map((path) => sharedPath("corpus", path)));
  expect(loaded.manifests.length).toBeGreaterThan(0);
  return checkManifests(loaded)
    .filter(isError)
    .map(({ file, line, rule }) => `${basename(file)}:${line} ${rule}`);
}

function mutated({ file, patch: { op, path, from, value } }) {
  const object = readYaml(readFileSync(sharedPath("corpus/argo-examples", file), "utf8"), file).documents[0].value;
  const slotOf = (pointer) => {
    const steps = pointer
      .split("/")
      .slice(1)
      .map((step) => step.replaceAll("~1", "/").replaceAll("~0", "~"));
    return [steps.slice(0, -1).reduce((holder, step) => holder[step], object), steps.at(-1)];
  };
  const [source, name] = slotOf(from ?? path);
  const [target, key] = slotOf(path);
  const moved = from ? source[name] : value;
  if (op === "remove" || op === "move") Array.isArray(source) ? source.splice(name, 1) : delete source[name];
  if (op !== "remove") target[key === "-" ? target.length : key] = moved;
  return object;
}

describe.skipIf(lacksShared("cases") || lacksShared("corpus"))("real workflows", () => {
  test("have no errors where Argo accepts them", async () => {
    expect(await errorsIn(...readCases("argo-valid.txt").map((file) => `argo-examples/${file}`))).toEqual([]);
    expect(await errorsIn("diamond")).toEqual([]);
    expect(await errorsIn("understack")).toEqual([]);
    expect(await errorsIn("pipekit-ci/nfs", "pipekit-ci/common")).toEqual([]);
  });

  test("have their real faults found at the source", async () => {
    expect(await errorsIn("pipekit-ci/minio")).toEqual([
      "ci-rollouts-s3.yml:67 unknown-field",
      "ci-workflow-s3.yml:67 unknown-field",
      "container-build-kaniko-s3 copy.yml:18 missing-argument",
      "container-build-s3.yml:18 missing-argument",
      "container-build-s3.yml:38 duplicate-name",
      "html-modifier-s3.yml:18 missing-argument",
    ]);
    const { manifests } = await loadPaths([sharedPath("corpus/downscale-cmip6")], { exclude: ["kustomization.yaml"] });
    const errors = checkManifests({ manifests, problems: [] }).filter(isError);
    expect(errors.map(({ rule, manifest }) => `${manifest.object.metadata.name} ${rule}`)).toEqual([
      "biascorrectdownscale-precipitation unknown-variable",
      "biascorrectdownscale-precipitation unknown-variable",
      "biascorrectdownscale unknown-variable",
    ]);
  });

  test("with one mistake, get an error whenever Argo or the API server gives one, and as often beyond as the docs say", () => {
    const cases = readCases("argo-mistakes.jsonl").map((line) => ({
      ...line,
      caught: check([mutated(line)]).some(isError),
    }));
    const passed = cases.filter(({ lint, server }) => !lint && !server);
    expect(cases.filter(({ lint, server, caught }) => (lint || server) && !caught)).toEqual([]);
    const docs = readFileSync(new URL("../../../docs/checks.md", import.meta.url), "utf8").replace(/\s+/g, " ");
    expect(docs).toContain(`${passed.filter(({ caught }) => caught).length} of the ${passed.length}`);
  });

  test("get an error for exactly the schedules that Argo refuses or never fires", () => {
    for (const { schedule, timezone, next = [] } of readCases("cron.jsonl")) {
      const object = cron(
        "a",
        { entrypoint: "a", templates: [{ name: "a", container }] },
        { schedules: [schedule], timezone },
      );
      expect(check([object]).some(isError), schedule).toBe(next.length === 0);
    }
  });
});
