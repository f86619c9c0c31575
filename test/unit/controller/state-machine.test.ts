import fc from "fast-check";
import { describe, expect, test } from "vitest";
import {
  fallbackCommits,
  firstStep,
  INITIAL_STATE,
  reduce,
  wantedCommit,
} from "../../../src/controller/state-machine.ts";

const NOW = 100_000;
const clock = { now: NOW, retryMs: (failures) => 1000 * 2 ** (failures - 1) };
const EMPTY = { scopes: [], history: [] };
const FAILED = { status: { result: "failed", revision: "A", problems: [] } };
const PAUSED = { paused: { at: "noon" } };
const pin = (cause = "rollback", tip = "A") => ({ revision: "OLD", tip, cause });

const git = (tip, trigger = "interval", request = undefined) => ({ type: "git-answered", tip, trigger, request });
const gitDown = (request = undefined) => ({ type: "git-answered", error: "down", trigger: "retry", request });
const record = (fields, isLocked = false) => ({ type: "record-changed", record: { ...EMPTY, ...fields }, isLocked });
const member = (facts) => ({ type: "member-changed", ...facts });
const start = { type: "round-started" };
const end = { type: "round-ended" };
const ended = (result, facts = {}) => ({ type: "sync-ended", result, wasCancelled: false, ...facts });

const synced = [git("A", "startup"), record({}), start, ended("succeeded"), end];
const failed = [...synced, start, ended("failed"), end];
const rejected = [...synced, git("B"), start, ended("rejected", { rejected: "B" }), end];

function play(events) {
  return events.reduce(([state], event) => reduce(state, event, clock), [INITIAL_STATE]);
}

function print({ type, ms, trigger, request }) {
  return [type, ms, trigger, request].filter((part) => part !== undefined).join(" ");
}

describe("the effects of the last event", () => {
  // biome-ignore format: A table reads best with one case on each line.
  test.each([
    ["a new commit is synced, and may end the round in progress", [...synced, git("B")], "cancel-round-if-content-changed, start-round"],
    ["an interval checks an unchanged commit for drift", [...synced, git("A")], "start-round"],
    ["an interval does not cut a backoff short", [...failed, git("A")], "skip"],
    ["a webhook does", [...failed, git("A", "webhook")], "start-round"],
    ["a fetched request ends the round in progress", [...failed, git("A", "request", "r1")], "cancel-round, start-round"],
    ["the same request does so only once", [...synced, git("A", "request", "r1"), git("A", "interval", "r1")], "start-round"],
    ["an outage starts a round, and cancels none", [...synced, gitDown()], "start-round"],

    ["a success leaves no timer", [...synced, start, ended("succeeded")], "set-timer"],
    ["a first failure is retried after a second", [...synced, start, ended("failed")], "set-timer 1005"],
    ["each further failure doubles the wait", [...failed, start, ended("failed"), end, start, ended("failed")], "set-timer 4005"],
    ["a new commit starts the backoff again", [...failed, git("B"), start, ended("failed")], "set-timer 1005"],
    ["a failure of a commit that is no longer the tip is not retried", [...synced, start, git("B"), ended("failed")], "set-timer"],
    ["nor is that of a cancelled round", [...synced, start, ended("failed", { wasCancelled: true })], "set-timer"],
    ["a repair that is due sooner sets the timer", [...synced, start, ended("failed", { nextRepairMs: 200 })], "set-timer 205"],
    ["a fallback keeps the rejected commit's timer", [...rejected, start, { type: "fallback-ended", nextRepairMs: 9000 }], "set-timer 1005"],
    ["during an outage, only git is retried", [...failed, gitDown(), start, { type: "outage-handled" }, { type: "fallback-ended" }], "set-timer"],
    ["a failed verification is rolled back at once", [...synced, start, record({ pin: pin("verification") }, true), ended("failed", { mayNeedRollback: true })], "set-timer 1005, start-round"],
    ["a failed rollback backs off", [...synced, record({ pin: pin("verification") }), start, ended("failed")], "set-timer 1005"],

    ["a request asks git first", [...synced, record({ request: { id: "r1" } })], "ask-git request r1"],
    ["a handled request does not", [...synced, record({ request: { id: "r1" }, handledRequest: "r1" })], "start-round"],
    ["a pause ends the round", [...synced, start, record(PAUSED, true)], "cancel-round, ask-git request"],
    ["so does a resume", [...synced, record(PAUSED), record({})], "cancel-round, ask-git request"],
    ["so does a person who drops the pin", [...synced, record({ pin: pin() }), record({})], "cancel-round, ask-git request"],
    ["a pin that a new commit ends does not", [...synced, record({ pin: pin() }), git("B"), start, record({})], "start-round"],
    ["a standby passes a webhook on", [...synced, record({ fetchRequest: "w1" })], "ask-git webhook"],
    ["a webhook from before the start is not passed on", [git("A"), record({ fetchRequest: "w1" })], "start-round"],
    ["a record that is locked starts nothing", [...synced, record({}, true)], "skip"],
    ["nor does a round's own write", [...synced, start, record({}, true)], ""],
    ["the status of a failure does not cut its backoff short", [...failed, record(FAILED)], "skip"],
    ["a lost record is rebuilt even during a backoff", [...failed, record({})], "start-round"],

    ["a hand edit is repaired", [...synced, member({ isEdited: true })], "start-round"],
    ["unless the app ignores drift", [...synced, member({ isEdited: true, ignoresDrift: true })], "skip"],
    ["an edit retries a failed repair even then", [...synced, member({ isEdited: true, ignoresDrift: true, hasFailedRepair: true })], "start-round"],
    ["a change of health alone starts nothing", [...synced, member({ isHealthChanged: true })], "skip"],
    ["after a failure it does, since the object may have recovered", [...failed, member({ isHealthChanged: true })], "start-round"],
  ])("%s", (_name, events, expected) => {
    const [, ...effects] = play(events);
    expect(effects.map(print).join(", ")).toBe(expected);
  });
});

describe("the first step of a round", () => {
  const request = { id: "r1" };
  // biome-ignore format: A table reads best with one case on each line.
  test.each([
    ["the tip is synced", synced, {}, 0, { type: "sync", tip: "A" }],
    ["a paused app is left alone", synced, PAUSED, 0, { type: "skip", reason: "the app is paused" }],
    ["a rejected commit waits for its retry", rejected, {}, 999, { type: "fall-back", rejected: "B" }],
    ["and is then tried again", rejected, {}, 1000, { type: "sync", tip: "B" }],
    ["or at once after a webhook", [...rejected, git("B", "webhook")], {}, 0, { type: "sync", tip: "B" }],
    ["a commit that was partly applied is never left for an older one", failed, {}, 0, { type: "sync", tip: "A" }],
    ["an outage falls back", [...synced, gitDown()], {}, 0, { type: "fall-back" }],
    ["an outage answers a request", [...synced, gitDown("r1")], { request }, 0, { type: "fall-back", request }],
    ["a request is not served before git was asked", synced, { request }, 0, { type: "sync", tip: "A" }],
    ["it is served afterwards", [...synced, git("A", "request", "r1")], { request }, 0, { type: "sync", tip: "A", request }],
    ["and only once", [...synced, git("A", "request", "r1")], { request, handledRequest: "r1" }, 0, { type: "sync", tip: "A" }],
  ])("%s", (_name, events, fields, laterMs, expected) => {
    const [state] = play([...events, start]);
    expect(firstStep(state, { ...EMPTY, ...fields }, NOW + laterMs)).toEqual(expected);
  });

  test("a round that started in an outage leaves git's first answer to the next round", () => {
    expect(firstStep(play([gitDown(), start, git("A")])[0], EMPTY, NOW).type).toBe("skip");
  });
});

test.each([
  [[git("A", "webhook"), git("A"), member({ isEdited: true })], "webhook"],
  [[member({ isEdited: true }), git("A", "webhook")], "webhook"],
  [[git("A", "webhook"), start, member({ isEdited: true })], "drift"],
])("a round is put down to its most telling cause: %#", (events, trigger) => {
  expect(play([...synced, ...events])[0].trigger).toBe(trigger);
});

test.each([
  ["without a pin", "A", undefined, { revision: "A" }],
  ["with a pin on this tip", "A", pin(), { revision: "OLD", pin: pin() }],
  ["with a pin on an earlier tip", "B", pin(), { revision: "B", endsPin: pin() }],
])("the wanted commit %s", (_name, tip, given, expected) => {
  expect(wantedCommit(tip, given)).toEqual(expected);
});

test.each([
  ["the last good commit", undefined, "GOOD", "B", ["GOOD"]],
  ["the pinned commit comes first", pin(), "GOOD", "B", ["OLD", "GOOD"]],
  ["an outage keeps only what is live", pin(), "GOOD", undefined, ["GOOD"]],
  ["a rejected pin is left out", pin(), "GOOD", "OLD", ["GOOD"]],
  ["a rejected last good commit is left out", undefined, "GOOD", "GOOD", []],
  ["there may be none", undefined, undefined, "B", []],
])("fallbacks: %s", (_name, given, lastGood, rejectedCommit, expected) => {
  expect(fallbackCommits(given, lastGood, rejectedCommit).map(({ revision }) => revision)).toEqual(expected);
});

test("whatever came before, a new commit starts a round that syncs it", () => {
  const anyEvent = fc.constantFrom(
    ...rejected,
    ...[gitDown(), git("A", "request", "r1"), record(FAILED), record(PAUSED), record({ pin: pin() }), ended("failed")],
    member({ isEdited: true }),
    { type: "outage-handled" },
  );
  const property = fc.property(fc.array(anyEvent, { maxLength: 30 }), (events) => {
    const [, ...effects] = play([...events, git("NEW")]);
    expect(effects).toContainEqual({ type: "start-round" });
    const [state] = play([...events, git("NEW"), end, start]);
    expect(firstStep(state, EMPTY, NOW)).toEqual({ type: "sync", tip: "NEW" });
  });
  fc.assert(property, { seed: 1, numRuns: 500 });
});
