import { describe, expect, it } from "vitest";
import { allSteps, stepsOf } from "../../../src/runs/steps.ts";
import { compile, job, node, workflow } from "./definitions.ts";

const { spec } = compile({
  "a.yml": {
    controller_templates: [job("J")],
    controller_workflows: [
      workflow("W", [node("Main job", "J", { failure_nodes: ["handler"] }), node("handler", "J")]),
    ],
  },
}).object("w");

/** A canceled run whose job ended with this message and report, and whose handler Argo cut short. */
function statusesAfterCancel(message, report) {
  const pod = (name, fields) => ({
    name: `r.${name}`,
    displayName: name,
    type: "Pod",
    phase: "Failed",
    boundaryID: "r",
    ...fields,
  });
  const nodes = {
    r: { name: "r", type: "DAG", phase: "Failed", children: ["a"] },
    a: pod("main-job", { message, children: ["b"] }),
    b: pod("handler", { message: "workflow shutdown with strategy:  Terminate" }),
  };
  const outputs = { parameters: report ? [{ name: "main-job", value: JSON.stringify(report) }] : [] };
  const status = { phase: "Failed", nodes, outputs, storedWorkflowTemplateSpec: spec };
  return allSteps(stepsOf({ metadata: { name: "r" }, spec: { shutdown: "Terminate" }, status })).map(
    (step) => step.status,
  );
}

describe("in a canceled run", () => {
  it.each([
    ["workflow shutdown with strategy:  Terminate", undefined],
    ["main: Error (exit code 137)", undefined],
    ["main: Error (exit code 1)", { error: "The job was stopped.", stopped: true }],
  ])("a job that ends with %j is canceled, and its handler never ran", (message, report) => {
    expect(statusesAfterCancel(message, report)).toEqual(["canceled", "skipped"]);
  });

  it("a job that had failed by itself stays failed", () => {
    expect(statusesAfterCancel("main: Error (exit code 1)", { error: "The playbook failed." })).toEqual([
      "failed",
      "canceled",
    ]);
  });
});
