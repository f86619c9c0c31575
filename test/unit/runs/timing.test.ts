import { describe, expect, test } from "vitest";
import { Journal } from "../../../src/runs/history/journal.ts";
import { Results } from "../../../src/runs/history/results.ts";
import { progressOf, withObservedTimes } from "../../../src/runs/progress.ts";
import { summarise } from "../../../src/runs/run.ts";
import { statesOf, timingOf } from "../../../src/runs/watch/run-states.ts";
import { at, workflow } from "./workflows.ts";

const ms = (seconds) => Date.parse(at(seconds));
const root = ["run Steps Running"];
const locked = ["a Pod Pending", { synchronizationStatus: { waiting: "ns/Mutex/m" } }];

describe("a run's progress", () => {
  test.each([
    ["a lock", [root, locked], { workMs: undefined, stuckMs: undefined }],
    ["a pod that cannot start", [root, ["a Pod Pending"]], { workMs: undefined, stuckMs: ms(1) }],
    ["a pod that was stopped before it ran", [root, ["a Pod Failed"]], { workMs: undefined }],
    ["a pod that ran", [root, ["a Pod Failed", { startedAt: at(3), outputs: { exitCode: "1" } }]], { workMs: ms(3) }],
    ["a step that was kept", [root, ["a Pod Succeeded", { startedAt: at(-9) }], locked], { workMs: undefined }],
    ["pods that take turns", [["a Pod Succeeded", { finishedAt: at(90) }], ["b Pod Pending"]], { stuckMs: ms(90) }],
  ])("allows for %s", (_, nodes, expected) => {
    expect(progressOf(workflow("Running", nodes))).toMatchObject(expected);
  });

  test("is stuck while Argo has not picked it up", () => {
    expect([undefined, "Pending"].map((phase) => progressOf(workflow(phase)).stuckMs)).toEqual([ms(0), undefined]);
  });

  test("dates the end of a wait to when it was seen", () => {
    const seen = (before, node, second) =>
      withObservedTimes(progressOf(workflow("Running", [root, node])), before, ms(second));
    const starting = seen(progressOf(workflow("Running", [root, locked])), ["a Pod Pending"], 600);
    const working = seen(starting, ["a Pod Running"], 605);
    expect([starting.stuckMs, working.workMs]).toEqual([ms(600), ms(605)]);
    expect(seen(working, ["a Pod Succeeded"], 700).workMs).toBe(ms(605));
  });
});

const [source, cron] = ["argoproj.io/WorkflowTemplate/ns/job", "argoproj.io/CronWorkflow/ns/nightly"];
const resultOf = (index, fields) => ({ namespace: "ns", uid: `${index}`, template: "job", source, ...fields });

function factsOf(results, definitions = [], record = undefined) {
  const history = { results: new Results(), journal: new Journal(undefined, 0, () => {}) };
  for (const [index, fields] of results.entries()) history.results.add(resultOf(index, fields));
  const known = new Map(definitions);
  return {
    definitions: known,
    find: (key) => known.get(key),
    history,
    active: new Map(),
    initContainers: { workedUntilMs: () => 0 },
    record,
    now: ms(3600),
  };
}

describe("a run's limit", () => {
  function timing({ minutes = [], nodes = [root], onTemplate, onSchedule }) {
    const took = (each) => ({ status: "successful", schedule: "nightly", startedAt: at(0), finishedAt: at(each * 60) });
    const stating = (value) => ({ metadata: { annotations: { "millrace.dev/expect-within": value } } });
    const facts = factsOf(minutes.map(took), [
      [source, stating(onTemplate)],
      [cron, stating(onSchedule)],
    ]);
    facts.active.set("9", summarise(workflow("Running", nodes)));
    const { expectedMs, stuckMs } = timingOf(facts, resultOf(9, { schedule: "nightly", queuedAt: at(0) }));
    return [expectedMs / 60_000, stuckMs > 0];
  }

  const [pending, gate] = [["run Pod Pending"], ["run Suspend Running"]];
  test.each([
    ["is 4 hours until three runs have succeeded", { minutes: [1, 1] }, [240, false]],
    ["is at least 15 minutes", { minutes: [1, 1, 2] }, [15, false]],
    ["is three times the longest success", { minutes: [10, 30, 20] }, [90, false]],
    ["is a day longer while an approval waits", { nodes: [gate] }, [1680, false]],
    ["leaves out a wait that is over", { nodes: [["run Suspend Succeeded", { finishedAt: at(601) }]] }, [250, false]],
    ["is what the template states", { minutes: [90], onTemplate: "30m", nodes: [gate] }, [30, false]],
    ["is what the schedule states, above all", { onTemplate: "30m", onSchedule: "1h30m" }, [90, false]],
    ["ignores what is no duration", { onTemplate: "soon", nodes: [pending] }, [240, true]],
    ["excuses a pending pod within a stated time", { onTemplate: "2h", nodes: [pending] }, [120, false]],
    ["excuses none beyond it", { onTemplate: "30m", nodes: [pending] }, [30, true]],
  ])("%s", (_, given, expected) => expect(timing(given)).toEqual(expected));
});

test.each([
  ["stands while the app is rolled back", { pin: {}, history: [{ revision: "a", result: "succeeded" }] }, "failed"],
  ["stands while its sync is the last", { history: [{ revision: "b" }, { result: "succeeded" }] }, "failed"],
  ["is over once a later sync succeeds", { history: [{ revision: "c", result: "succeeded" }] }, undefined],
])("the failure of a sync's own run %s", (_, record, status) => {
  const failure = { status: "failed", source: "verify", purpose: "verify", revision: "b", finishedAt: at(1) };
  const [state] = statesOf(factsOf([failure], [], record), []).templates;
  expect([state.template, state.last?.status]).toEqual(["verify", status]);
});
