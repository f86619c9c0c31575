import { describe, expect, test } from "vitest";
import { compress, nodesOf } from "../../../src/argo/nodes.ts";
import { keptNodes } from "../../../src/runs/actions/kept-nodes.ts";
import { markAnnotations } from "../../../src/runs/mark.ts";
import { summarise } from "../../../src/runs/run.ts";
import { allSteps, stepsOf } from "../../../src/runs/steps.ts";
import { revisionAt, startMs } from "../../../src/runs/trace.ts";
import { eventsOf } from "../../../src/runs/watch/run-events.ts";
import { at, dag, workflow } from "./workflows.ts";

const app = { namespace: "ns", name: "etl" };

describe("the step tree", () => {
  test("follows the flow, whatever the order of Argo's nodes", () => {
    const steps = stepsOf(dag("Running", "a Pending c b", "b Succeeded z", "c Omitted z", "z Succeeded"));
    expect(steps.map(({ id, status, after }) => `${id} ${status} ${after}`)).toEqual([
      "z successful ",
      "b successful z",
      "c skipped z",
      "a pending b,c",
    ]);
  });

  test("hides step groups, and nests attempts under their step", () => {
    const inside = { boundaryID: "run" };
    const run = workflow("Running", [
      ["run Steps Running", { children: ["run[0]"] }],
      ["run[0] StepGroup Succeeded", { ...inside, children: ["run[0].z(0:x)"] }],
      ["run[0].z(0:x) Retry Succeeded", { ...inside, children: ["run[0].z(0:x)(0)"] }],
      ["run[0].z(0:x)(0) Pod Succeeded", { ...inside, children: ["run[1]"] }],
      ["run[1] StepGroup Running", { ...inside, children: ["run[1].a"] }],
      ["run[1].a Suspend Running", inside],
    ]);
    expect(stepsOf(run)).toMatchObject([
      { id: "z(0)", name: "z(0:x)", children: [{ id: "z(0)(0)" }] },
      { id: "a", status: "waiting", after: ["z(0)"] },
    ]);
    const packed = workflow("Running", [], { status: { compressedNodes: compress(nodesOf(run)) } });
    expect(stepsOf(packed)).toEqual(stepsOf(run));
  });

  test.each([
    ["workflow shutdown with strategy:  Stop", "canceled"],
    ["main: Error (exit code 143)", "canceled"],
    ["main: Error (exit code 1)", "failed"],
  ])("in a canceled run, a pod that ended with %s is %s", (message, status) => {
    const run = workflow("Failed", [["run Pod Failed", { message }]], { spec: { shutdown: "Stop" } });
    expect(stepsOf(run)[0].status).toBe(status);
  });

  test("survives nodes that point in a circle", () => {
    const nodes = [
      ["run.a Pod Running", { boundaryID: "run.b", children: ["run.b"] }],
      ["run.b Pod Running", { boundaryID: "run.a", children: ["run.a"] }],
    ];
    expect(allSteps(stepsOf(workflow("Running", nodes)))).toHaveLength(2);
  });

  test.each([
    ["Succeeded", "30s", 31, "", "timed-out"],
    ["Succeeded", "{{workflow.parameters.wait}}", 31, "", "timed-out"],
    ["Error", "30", 31, "raw output parameter 'x' has not been set", "timed-out"],
    ["Failed", undefined, 31, "Step exceeded its deadline", "timed-out"],
    ["Succeeded", "30s", 10, "", "approved"],
    ["Succeeded", undefined, 9000, "", "approved"],
    ["Failed", undefined, 10, "stopped by hand", "denied"],
    ["Succeeded", "0", 1, "", undefined],
  ])("a suspend step that is %s, with duration %s, after %i s", (phase, duration, end, message, state) => {
    const spec = {
      templates: [{ name: "gate", suspend: { duration } }],
      arguments: { parameters: [{ name: "wait", value: "30" }] },
    };
    const run = workflow(
      "Running",
      [[`run Suspend ${phase}`, { templateName: "gate", finishedAt: at(end), message }]],
      { spec },
    );
    expect(stepsOf(run)[0].approval?.state).toBe(state);
  });
});

describe("a run's summary", () => {
  const stopped = { spec: { shutdown: "Stop" } };
  test.each([
    ["pending", workflow(undefined)],
    ["running", dag("Running", "a Running")],
    ["waiting", workflow("Running", [["run Suspend Running"]])],
    ["waiting", workflow("Running", [], { spec: { suspend: true } })],
    ["failed", workflow("Error")],
    ["canceled", workflow("Failed", [], stopped)],
    ["canceled", workflow("Succeeded", [], stopped)],
    ["successful", workflow("Succeeded", [["run Pod Succeeded"]], stopped)],
    ...[
      ["canceled", "Stopped with strategy 'Stop'"],
      ["successful", "Error (exit code 1)"],
    ].map(([status, message]) => [
      status,
      workflow("Succeeded", [["run Steps Succeeded"], ["run[0].a Pod Failed", { message }]], stopped),
    ]),
  ])("is %s", (status, run) => expect(summarise(run).status).toBe(status));

  test("stays small however large the run", () => {
    const large = dag("Failed", ...Array.from({ length: 500 }, (_, index) => `t${index} Failed`));
    large.status.message = "x".repeat(100_000);
    expect(JSON.stringify(summarise(large)).length).toBeLessThan(1500);
  });

  test("does not believe a commit that was copied from another run", () => {
    const marked = (name) =>
      summarise(workflow("Running", [], { metadata: { annotations: markAnnotations(name, app, "abc") } }));
    expect([marked("run").mark?.revision, marked("earlier").mark]).toEqual(["abc", undefined]);
  });

  test("is tied to the commit that was live when Argo started it", () => {
    const history = [{ revision: "rejected" }, { revision: "b", liveAt: at(20.5) }, { revision: "a", liveAt: at(10) }];
    const record = { revision: "c", revisionSince: at(30), history };
    const commit = (started, now = 1000) =>
      revisionAt(
        record,
        startMs(summarise(workflow("Running", [], { status: { startedAt: at(started) } })), Date.parse(at(now))),
      );
    expect([5, 15, 25, 35].map((started) => commit(started))).toEqual([undefined, "a", "b", "c"]);
    expect([commit(20, 20.2), commit(20, 20.7)]).toEqual(["a", "b"]);
  });
});

test("events tell each change once, with who decided and every step's result", () => {
  const gated = (phase, gate, message) => workflow(phase, [[`run Suspend ${gate}`, { templateName: "gate", message }]]);
  const denial = `Denied by ops at ${at(5)}: too late`;
  const waiting = gated("Running", "Running");
  const versions = [workflow(undefined), waiting, waiting, gated("Failed", "Failed", denial)];
  const stateOf = (version) => ({ ...summarise(version), waiting: summarise(version).waiting.map(({ id }) => id) });
  const events = versions.flatMap((version, index) =>
    eventsOf(versions[index - 1] && stateOf(versions[index - 1]), stateOf(version), () => stepsOf(version)),
  );
  expect(events).toMatchObject([
    { type: "run-started" },
    { type: "approval-waiting", step: { id: "gate" } },
    { type: "approval-denied", step: { id: "gate", by: "ops", comment: "too late" } },
    { type: "run-failed", steps: [{ id: "gate", status: "failed" }] },
  ]);
});

test.each([
  ["what comes before and beside a failure", ["a Succeeded", "b Failed a", "c Succeeded a", "d Omitted b c"], "a c"],
  ["a failure that was tolerated", ["a Failed", "b Succeeded a", "c Failed b", "d Failed a"], "a b"],
  ["no handler of a failure that held something up", ["a Failed", "handler Succeeded a", "b Omitted a"], ""],
  ["no failure whose handler failed too", ["a Failed", "handler Failed a"], ""],
  ["a branch that was not taken", ["a Succeeded", "handler Omitted a", "b Running a"], "a handler"],
])("taking up a failed run keeps %s", (_, tasks, kept) => {
  const nodes = keptNodes(nodesOf(dag("Failed", ...tasks)), "run", "next", at(9));
  const { next: root, ...rest } = nodes;
  expect(
    Object.values(rest)
      .map(({ displayName }) => displayName)
      .join(" "),
  ).toBe(kept);
  expect(root.phase).toBe("Running");
  for (const { children } of Object.values(nodes)) expect(children.filter((id) => !nodes[id])).toEqual([]);
});

test.each([
  ["the failure that held the rest up", ["a Failed", "b Succeeded a", "c Failed b", "d Omitted c"], "c"],
  ["the failure whose clean-up failed too", ["a Failed", "clean Failed a", "b Omitted a"], "a"],
  ["a failure whose handler ran", ["a Succeeded", "b Failed a", "handler Succeeded b"], "b"],
  ["no exit handler, if a step failed before it", ["onExit Failed", "a Failed", "handler Succeeded a"], "a"],
])("the failed step of a run is %s", (_, tasks, id) => {
  expect(summarise(dag("Failed", ...tasks)).failedStep.id).toBe(id);
});

test("the failed step of a run is the last attempt", () => {
  const run = workflow("Failed", [
    ["run DAG Failed", { children: ["run.a"] }],
    ["run.a Retry Failed", { boundaryID: "run", children: ["run.a(0)", "run.a(1)"] }],
    ["run.a(0) Pod Failed", { boundaryID: "run", message: "evicted" }],
    ["run.a(1) Pod Failed", { boundaryID: "run", message: "no disk" }],
  ]);
  expect(summarise(run).failedStep).toEqual({ id: "a(1)", message: "no disk" });
});
