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
  ["constructor", "", undefined],
])("the annotation %s: %j gives %s", (name, value, rule) => {
  const problems = lintForSync([manifestOf(make.annotated(make.configMap("a"), { [name]: value }))]);
  expect(problems.map((problem) => problem.rule)).toEqual(rule ? [rule] : []);
});
