import { describe, expect, test } from "vitest";
import { digestOf } from "../../../src/lib/digest.ts";
import { diffOfWrite } from "../../../src/plan/diff.ts";
import { mayHaveDrifted } from "../../../src/plan/drift.ts";
import { healthOf } from "../../../src/plan/health.ts";
import { lintForSync } from "../../../src/plan/lint.ts";
import * as make from "../../support/objects.ts";
import { desiredOf, liveOf, manifestOf } from "./manifests.ts";

const condition = (type, status, more = {}) => ({ conditions: [{ type, status, ...more }] });

test.each([
  [
    "apps/v1 Deployment",
    { replicas: 2 },
    { observedGeneration: 1, replicas: 2, updatedReplicas: 2, availableReplicas: 2 },
    "progressing",
  ],
  [
    "apps/v1 Deployment",
    { replicas: 2 },
    { observedGeneration: 2, replicas: 3, updatedReplicas: 2, availableReplicas: 2 },
    "progressing",
  ],
  [
    "apps/v1 Deployment",
    { replicas: 2 },
    { observedGeneration: 2, replicas: 2, updatedReplicas: 2, availableReplicas: 2 },
    "healthy",
  ],
  ["apps/v1 Deployment", {}, { observedGeneration: 2, ...condition("Progressing", "False") }, "failed"],
  [
    "apps/v1 StatefulSet",
    { replicas: 3 },
    { observedGeneration: 2, updatedReplicas: 1, readyReplicas: 3 },
    "progressing",
  ],
  [
    "apps/v1 StatefulSet",
    { replicas: 3, updateStrategy: { rollingUpdate: { partition: 2 } } },
    { observedGeneration: 2, updatedReplicas: 1, readyReplicas: 3 },
    "healthy",
  ],
  [
    "apps/v1 DaemonSet",
    {},
    { observedGeneration: 2, desiredNumberScheduled: 2, updatedNumberScheduled: 2, numberAvailable: 1 },
    "progressing",
  ],
  ["batch/v1 Job", {}, { active: 1 }, "progressing"],
  ["batch/v1 Job", { suspend: true }, {}, "healthy"],
  ["v1 Pod", {}, { phase: "Running", ...condition("Ready", "False") }, "progressing"],
  ["v1 Pod", {}, { phase: "Failed" }, "failed"],
  ["v1 Service", { type: "LoadBalancer", clusterIP: "None" }, {}, "progressing"],
  ["v1 Service", { type: "ExternalName" }, {}, "healthy"],
  ["apiextensions.k8s.io/v1 CustomResourceDefinition", {}, condition("NamesAccepted", "False"), "failed"],
  ["apiregistration.k8s.io/v1 APIService", {}, condition("Available", "False"), "progressing"],
  ["argoproj.io/v1alpha1 CronWorkflow", {}, condition("SpecError", "True"), "failed"],
  ["example.com/v1 Widget", {}, undefined, "healthy"],
  ["example.com/v1 Widget", {}, condition("Ready", "True", { observedGeneration: 1 }), "progressing"],
  ["example.com/v1 Widget", {}, condition("Stalled", "True"), "failed"],
  ["argoproj.io/v1alpha1 Workflow", {}, { phase: "Running" }, "progressing"],
  ["argoproj.io/v1alpha1 Workflow", {}, { phase: "Succeeded" }, "healthy"],
  ["argoproj.io/v1alpha1 Workflow", { shutdown: "Stop" }, { phase: "Succeeded" }, "failed"],
  ["v1 constructor", {}, "not a map", "healthy"],
])("a %s with %j and %j is %s", (type, spec, status, state) => {
  expect(healthOf(make.object(...type.split(" "), "name", { spec, status }, { generation: 2 })).state).toBe(state);
});

describe("drift", () => {
  const limited = (cpu, memory) => make.deployment("web", { container: { resources: { limits: { cpu, memory } } } });

  test("is none for a schedule that an operator has resumed, also where the spec is one value", () => {
    const managedFields = [{ manager: "someone", operation: "Update", fieldsV1: { "f:spec": {} } }];
    const resumed = { ...make.schedule("cron", "t", { suspend: false }), metadata: { name: "cron", managedFields } };
    expect(mayHaveDrifted(make.schedule("cron", "t"), resumed)).toBe(false);
  });

  test("is none for equal quantities, and left to the API server for anything else", () => {
    expect(mayHaveDrifted(limited("1000m", "0.5Gi"), limited("1", "512Mi"))).toBe(false);
    expect(mayHaveDrifted(limited(0.1, "1G"), limited("100m", "1Gi"))).toBe(true);
    expect(mayHaveDrifted(make.configMap("a", { cpu: "1000m" }), make.configMap("a", { cpu: "1" }))).toBe(true);
  });
});

test("the digest ignores the order of keys, tells types apart, and is the same in every release", () => {
  expect(digestOf({ a: 1, b: [true, null, "x"] })).toBe(digestOf({ b: [true, null, "x"], a: 1 }));
  expect(digestOf({ a: 1 })).not.toBe(digestOf({ a: "1" }));
  expect(desiredOf(make.configMap("a")).digest).toMatchInlineSnapshot(`"82811f351fd74aae0555af817ae30bdc"`);
});

test("a file saved from the cluster is the same object as the file that made it", () => {
  const labelled = make.object("v1", "ConfigMap", "a", {}, { labels: { a: "b" }, annotations: { c: "d" } });
  expect(desiredOf(liveOf(labelled)).object).toEqual(desiredOf(labelled).object);
});

test("a diff hides a Secret's values, and the copies that other tools keep of them", () => {
  const copies = {
    "kubectl.kubernetes.io/last-applied-configuration": "old-value",
    "example.com/copy": '{"key":"old-value"}',
  };
  const live = liveOf(make.annotated(make.secret("s", { key: "old-value" }), copies));
  const desired = desiredOf(make.secret("s", { key: "new-value" }));
  for (const write of [{ op: "create" }, { op: "update", live }, { op: "update", live, predicted: desired.object }]) {
    const text = diffOfWrite({ desired, ...write }).join("\n");
    expect(text).toContain("+  key: (hidden");
    expect(text).not.toMatch(/-value|LXZhbHVl/);
  }
});

test.each([
  ["kapp.k14s.io/versioned", "", "ignored-annotation"],
  ["argocd.argoproj.io/hook", "PreSync", "ignored-annotation"],
  ["kapp.k14s.io/change-rule", "upsert after deleting old", "ignored-annotation"],
  ["millrace.dev/prun", "never", "ignored-annotation"],
  ["kapp.k14s.io/change-rule.x", "upsert afterwards", "invalid-annotation"],
  ["argocd.argoproj.io/sync-wave", "soon", "invalid-annotation"],
  ["millrace.dev/prune", "no", "invalid-annotation"],
  ["millrace.dev/run", "once", "invalid-annotation"],
  ["kapp.k14s.io/change-rule", "delete after upserting new", undefined],
  ["argocd.argoproj.io/sync-options", "Prune=false,ServerSideApply=true", undefined],
  ["millrace.dev/expect-within", "2h", "ignored-annotation"],
  ["constructor", "", undefined],
])("the annotation %s: %j gives %s", (name, value, rule) => {
  const problems = lintForSync([manifestOf(make.annotated(make.configMap("a"), { [name]: value }))]);
  expect(problems.map((problem) => problem.rule)).toEqual(rule ? [rule] : []);
});

const EXPECT_WITHIN = "millrace.dev/expect-within";
const lint = (object) => lintForSync([manifestOf(object)]).map(({ rule, message }) => `${rule}: ${message}`);

test.each(["90m", "2h30m", " 1.5h ", "45s"])("expect-within may be %j on a template or a schedule", (value) => {
  const kinds = [
    make.template("a"),
    { ...make.template("a"), kind: "ClusterWorkflowTemplate" },
    make.schedule("a", "b"),
  ];
  expect(kinds.flatMap((object) => lint(make.annotated(object, { [EXPECT_WITHIN]: value })))).toEqual([]);
});

test.each([
  ["1d", 'Write "24h".'],
  ["1d12h", 'Write "36h".'],
  ["1 week", 'Write "168h".'],
  ["2 hours", 'Write "2h".'],
  ["1H 30min", 'Write "1h30m".'],
  ["90", 'Add a unit, such as "90m" or "90s".'],
  ...["0", "0s", "-5m", "", "soon", "1,5h"].map((value) => [value, 'Write one such as "90m" or "2h30m".']),
])("expect-within: %j is an error that says: %s", (value, advice) => {
  expect(lint(make.annotated(make.template("a"), { [EXPECT_WITHIN]: value }))).toEqual([
    `invalid-annotation: ${EXPECT_WITHIN} must be a positive duration in h, m or s. ${advice}`,
  ]);
});

test("expect-within is reported where it does nothing", () => {
  const annotations = { [EXPECT_WITHIN]: "2h" };
  const misplaced = [
    make.template("a", { workflowMetadata: { annotations } }),
    make.template("a", { podMetadata: { annotations } }),
    make.template("a", { templates: [{ name: "main", metadata: { annotations } }] }),
    make.template("a", { templates: [{ name: "main", annotations }] }),
    make.schedule("a", "b", { workflowMetadata: { annotations } }),
    make.schedule("a", "b", { workflowSpec: { workflowMetadata: { annotations } } }),
    { ...make.template("a"), metadata: { name: "a", labels: annotations } },
  ];
  for (const object of misplaced) {
    expect(lint(object)).toEqual([
      `ignored-annotation: ${EXPECT_WITHIN} does nothing here. Move it to the ${object.kind}'s own metadata.annotations.`,
    ]);
  }
  const run = make.annotated(make.workflow("a", "b"), { ...annotations, "millrace.dev/run": "once" });
  expect(lint(run)).toEqual([expect.stringMatching(/^ignored-annotation: .* works only on a WorkflowTemplate/)]);
});

test.each([
  "millrace.dev/expected-within",
  "millrace.dev/expectWithin",
  "millrace.dev/expect_withn",
  "millrace.io/expect-within",
  "milrace.dev/expect-within",
  "expect-within",
])("%s is taken for a misspelling", (name) => {
  expect(lint(make.annotated(make.template("a"), { [name]: "2h" }))).toEqual([
    `ignored-annotation: millrace does not honour ${name}. Did you mean "${EXPECT_WITHIN}"?`,
  ]);
});

test.each(["millrace.dev/record", "millrace.dev/run-history"])("the label %s is reserved on a ConfigMap", (label) => {
  const labelled = { ...make.configMap("a"), metadata: { name: "a", labels: { [label]: "app" } } };
  expect(lint(labelled)).toEqual([expect.stringContaining(`reserved-name: The label ${label} marks`)]);
});
