import { describe, expect, test } from "vitest";
import { fieldTableOf } from "../../../src/argo/field-table.ts";
import { checkManifests, needsClusterSchema } from "../../../src/check/check.ts";
import { keyOf } from "../../../src/model/object.ts";
import { argo, check, cluster, container, cron, loadText, summarize } from "./commit.ts";

const byKey = (...objects) => new Map(objects.map((object) => [keyOf(object), object]));
const outputs = { parameters: [{ name: "url", valueFrom: { path: "/url" } }] };
const library = (upload = {}, namespace = "etl") =>
  argo("WorkflowTemplate", "shared", { templates: [{ name: "upload", container, outputs, ...upload }] }, namespace);
const templateRef = { name: "shared", template: "upload" };
const steps = [
  [{ name: "a", templateRef }],
  [{ name: "b", templateRef, when: "'{{steps.a.outputs.parameters.url}}' != ''" }],
];
const caller = cron("nightly", { entrypoint: "main", templates: [{ name: "main", steps }] });
const distinct = (problems) => [...new Set(summarize(problems))];

describe("a template outside the commit", () => {
  test("is a warning offline, and without the right to look", () => {
    const blind = cluster({ unknown: new Set([keyOf(library())]) });
    expect(distinct(check([caller]))).toEqual(["warning external-template in nightly"]);
    expect(distinct(check([caller], { cluster: blind }))).toEqual(["warning external-template in nightly"]);
  });

  test("is an error when the cluster lacks it, or when the commit removes it", () => {
    expect(distinct(check([caller], { cluster: cluster({ previous: byKey(library()) }) }))).toEqual([
      "error unknown-template in nightly",
    ]);
  });

  test("is checked against the call, but its own faults are not this commit's", () => {
    const judge = (upload) => distinct(check([caller], { cluster: cluster({ templates: byKey(library(upload)) }) }));
    expect(judge({ timeout: "soon" })).toEqual([]);
    expect(judge({ inputs: { parameters: [{ name: "path" }] } })).toEqual(["error missing-argument in nightly"]);
  });

  test("cannot be looked up for a cluster template, whose runs may be in any namespace", () => {
    const global = argo("ClusterWorkflowTemplate", "global", caller.spec.workflowSpec);
    expect(distinct(check([global], { cluster: cluster() }))).toEqual(["warning external-template in global"]);
  });
});

test("an absent namespace matches any, and another namespace does not", () => {
  expect(check([caller, library({}, "")])).toEqual([]);
  expect(check([{ ...caller, metadata: { name: "nightly" } }, library()])).toEqual([]);
  expect(check([caller, library({}, "other")])[0].message).toContain('namespace "other"');
});

test("a mismatch within the commit names both sides", () => {
  const [problem] = check([caller, library({ name: "put" })]);
  expect([problem.manifest.object.metadata.name, problem.callee.object.metadata.name]).toEqual(["nightly", "shared"]);
});

describe("another app's schedule", () => {
  const judge = (now, before = library(), object = caller) =>
    check(now, { cluster: cluster({ previous: byKey(before), dependents: [{ object, app: "reports" }] }) }).filter(
      ({ severity }) => severity === "error",
    );

  test.each([
    ["a renamed template", { name: "put" }],
    ["a new required input", { inputs: { parameters: [{ name: "path" }] } }],
    ["a removed output", { outputs: {} }],
    ["a new workflow parameter", { container: { ...container, args: ["{{workflow.parameters.bucket}}"] } }],
    ["a new mount", { container: { ...container, volumeMounts: [{ name: "work", mountPath: "/work" }] } }],
  ])("is broken by %s", (_, upload) => {
    const problems = judge([library(upload)]);
    expect(distinct(problems)).toEqual(["error breaks-dependent in shared"]);
    expect(problems[0].message).toContain('CronWorkflow etl/nightly of the app "reports"');
  });

  test("is not broken by a new input with a default, or by a removal that pruning will hold back", () => {
    expect(judge([library({ inputs: { parameters: [{ name: "path", default: "a" }] } })])).toEqual([]);
    expect(judge([])).toEqual([]);
  });

  test("cannot keep a template from being hardened", () => {
    const open = { ...library(), spec: { ...library().spec, entrypoint: "upload" } };
    const user = cron("nightly", { workflowTemplateRef: { name: "shared" }, serviceAccountName: "admin" });
    expect(judge([{ ...open, spec: { ...open.spec, serviceAccountName: "reader" } }], open, user)).toEqual([]);
  });

  test("does not hold a commit up when it was broken before", () => {
    expect(judge([library({ name: "uplod" })], library({ name: "put" }))).toEqual([]);
  });
});

describe("a cluster's schema", () => {
  const crd = (spec) => ({
    spec: { versions: [{ name: "v1alpha1", schema: { openAPIV3Schema: { properties: { spec } } } }] },
  });
  const newer = argo("WorkflowTemplate", "job", { executorPlugins: [], templates: [{ name: "a", wasm: {} }] });

  test("admits a newer Argo's fields", () => {
    const table = fieldTableOf(
      crd({ type: "object", properties: { executorPlugins: { type: "array" }, templates: { type: "array" } } }),
      "WorkflowTemplate",
    );
    expect(needsClusterSchema(check([newer]))).toBe(true);
    expect(check([newer], { cluster: cluster({ schemas: new Map([["WorkflowTemplate", table]]) }) })).toEqual([]);
  });

  test("is not taken from a minimal CRD", () => {
    expect(
      fieldTableOf(crd({ type: "object", "x-kubernetes-preserve-unknown-fields": true }), "Workflow"),
    ).toBeUndefined();
  });

  test("is not needed for other problems", () => {
    expect(needsClusterSchema(check([caller]))).toBe(false);
  });
});

describe("levels", () => {
  test("can be raised, lowered and turned off", () => {
    expect(distinct(check([caller], { rules: { "external-template": "error" } }))).toEqual([
      "error external-template in nightly",
    ]);
    expect(check([caller], { rules: { "external-template": "off" } })).toEqual([]);
  });

  test("cannot be lowered for a file that was not read", () => {
    expect(checkManifests(loadText("a: [b"), { rules: { "yaml-syntax": "off" } })).toMatchObject([
      { severity: "error" },
    ]);
  });

  test("a misspelt field that is let through is not judged as if it were right", () => {
    const typo = argo("WorkflowTemplate", "job", {
      hostNetwork: true,
      podSpecPach: "hostNetwork: false",
      templates: [{ name: "a", container }],
    });
    expect(distinct(check([typo], { policy: "baseline", rules: { "unknown-field": "off" } }))).toEqual([
      "error pod-security in job",
    ]);
  });
});
