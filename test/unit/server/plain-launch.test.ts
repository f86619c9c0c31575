import { expect, test } from "vitest";
import { isPlainLaunch } from "../../../src/server/api/plain-launch.ts";
import { object, schedule, template } from "../../support/objects.ts";

const workflowTemplateRef = { name: "release" };
const runOf = (spec) => object("argoproj.io/v1alpha1", "Workflow", "run", { spec: { workflowTemplateRef, ...spec } });

test.each([
  [{}, true],
  [{ arguments: {}, shutdown: "Stop", suspend: true }, true],
  [{ arguments: { parameters: [{ name: "a", value: "1" }] } }, true],
  [{ workflowTemplateRef: { name: "release", clusterScope: false } }, true],
  [{ workflowTemplateRef: { name: "release", clusterScope: true } }, false],
  [{ workflowTemplateRef: undefined, templates: [{ name: "own" }] }, false],
  [{ entrypoint: "main" }, true],
  [{ entrypoint: "past-the-gate" }, false],
  [{ serviceAccountName: "powerful" }, false],
  [{ automountServiceAccountToken: false }, false],
  [{ arguments: { parameters: [{ name: "a", valueFrom: { configMapKeyRef: { name: "c", key: "k" } } }] } }, false],
  [{ arguments: { artifacts: [{ name: "a", raw: { data: "x" } }] } }, false],
])("a run with %j is a plain launch: %s", (spec, expected) => {
  expect(isPlainLaunch(runOf(spec), template("release"))).toBe(expected);
});

test("a scheduled run may hold what its schedule sets, and nothing else", () => {
  const nightly = schedule("nightly", "release", {
    workflowSpec: { workflowTemplateRef, serviceAccountName: "night" },
  });
  expect(isPlainLaunch(runOf({ serviceAccountName: "night", arguments: {} }), nightly)).toBe(true);
  expect(isPlainLaunch(runOf({ serviceAccountName: "powerful" }), nightly)).toBe(false);
  expect(isPlainLaunch(runOf({}), undefined)).toBe(false);
});
