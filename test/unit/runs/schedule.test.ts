import { describe, expect, test } from "vitest";
import { evaluateWhen } from "../../../src/argo/cron-when.ts";
import { Journal } from "../../../src/runs/history/journal.ts";
import { Results } from "../../../src/runs/history/results.ts";
import { statesOf } from "../../../src/runs/watch/run-states.ts";
import { Schedule } from "../../../src/runs/watch/schedule.ts";
import { Schedules } from "../../../src/runs/watch/schedules.ts";
import { at } from "./workflows.ts";

const HOUR = 3600;
const ms = (seconds) => Date.parse(at(seconds));
const neverEnds = () => Number.POSITIVE_INFINITY;

/** Hourly, and made at half past midnight on Thursday, 1 January 2026. */
const cron = (spec = {}, status = {}, metadata = {}) => ({
  apiVersion: "argoproj.io/v1alpha1",
  kind: "CronWorkflow",
  metadata: { name: "hourly", namespace: "ns", uid: "1", creationTimestamp: at(1800), ...metadata },
  spec: { schedules: ["0 * * * *"], ...spec },
  status,
});

const overdue = (object, seconds, endOf = neverEnds) =>
  new Schedule(object, ms(seconds)).state(ms(seconds), endOf).overdueSeconds;

describe("a schedule", () => {
  test("is overdue from the first firing that it missed, after a short grace", () => {
    expect([10, 20, 2 * HOUR].map((late) => overdue(cron(), HOUR + late))).toEqual([0, 20, 2 * HOUR]);
    expect(overdue(cron({}, { lastScheduledTime: at(HOUR) }), HOUR + 20)).toBe(0);
    expect(new Schedule(cron(), ms(0)).state(ms(HOUR + 20), neverEnds).nextAt).toBe(at(2 * HOUR));
  });

  test("is neither due nor overdue while suspended or stopped", () => {
    for (const off of [cron({ suspend: true }), cron({}, { phase: "Stopped" })]) {
      expect(new Schedule(off, ms(0)).state(ms(9 * HOUR), neverEnds)).toMatchObject({
        overdueSeconds: 0,
        nextAt: undefined,
      });
    }
  });

  test("owes nothing from before it was resumed or changed, also after a restart", () => {
    const schedule = new Schedule(cron({ suspend: true }), ms(0));
    schedule.update(cron(), ms(5.5 * HOUR));
    expect([5.9, 6.5].map((hours) => schedule.state(ms(hours * HOUR), neverEnds).overdueSeconds)).toEqual([0, 1800]);
    const managedFields = [{ time: at(5.5 * HOUR), fieldsV1: { "f:spec": {} } }];
    expect(overdue(cron({}, {}, { managedFields }), 5.9 * HOUR)).toBe(0);
  });

  test("under Forbid owes only the firings after its run ended", () => {
    const status = { lastScheduledTime: at(HOUR), active: [{ uid: "r" }] };
    const busy = cron({ concurrencyPolicy: "Forbid" }, status);
    expect(overdue(busy, 9 * HOUR)).toBe(0);
    expect([3.9, 4.5].map((hours) => overdue(busy, hours * HOUR, () => ms(3.5 * HOUR)))).toEqual([0, 1800]);
    expect(overdue(cron({}, status), 2.5 * HOUR)).toBe(1800);
    const managedFields = [{ time: at(3.5 * HOUR), fieldsV1: { "f:status": {} } }];
    expect(overdue(cron(busy.spec, { lastScheduledTime: at(HOUR) }, { managedFields }), 3.9 * HOUR)).toBe(0);
  });

  test("owes only the firings for which its condition holds", () => {
    const when =
      "{{= cronworkflow.lastScheduledTime == nil || (now() - cronworkflow.lastScheduledTime).Hours() >= 3 }}";
    const spaced = cron({ when }, { lastScheduledTime: at(HOUR) });
    expect([3.9, 4.5].map((hours) => overdue(spaced, hours * HOUR))).toEqual([0, 1800]);
  });

  test("that Argo refuses is overdue, although it has no firing", () => {
    const conditions = [{ type: "SpecError", status: "True", message: "unknown time zone" }];
    const refused = (spec) => overdue(cron({ timezone: "Mars/Olympus", ...spec }, { conditions }), HOUR);
    expect([refused({}), refused({ suspend: true })]).toEqual([1800, 0]);
  });

  test("with a condition that is not understood is overdue only if Argo complains", () => {
    const when = "{{= sprig.now() != nil }}";
    const conditions = [{ type: "SubmissionError", status: "True", message: "no quota" }];
    expect([{}, { conditions }].map((status) => overdue(cron({ when }, status), 1.5 * HOUR))).toEqual([0, 1800]);
  });
});

describe("the schedules of an app", () => {
  const [key, source] = ["argoproj.io/CronWorkflow/ns/hourly", "argoproj.io/WorkflowTemplate/ns/job"];
  const runsJob = { workflowSpec: { workflowTemplateRef: { name: "job" } } };

  /** One leader's view. `earlier` is the leader before it. */
  function leaderOf(object, earlier = undefined) {
    const history = earlier?.history ?? { results: new Results(), journal: new Journal(undefined, 0, () => {}) };
    const facts = {
      definitions: new Map([[key, object]]),
      find: () => {},
      initContainers: { workedUntilMs: () => 0 },
      history,
      active: new Map(),
      now: earlier?.facts.now ?? 0,
    };
    const told = [];
    let live;
    const schedules = new Schedules({
      app: { namespace: "ns", name: "etl" },
      client: { get: async () => live },
      outbox: { send: ({ schedule, message }) => told.push([schedule.dueAt, message].filter(Boolean).join(" ")) },
      facts: () => facts,
      seesAllRuns: () => true,
    });
    schedules.set(key, object);
    const stateAt = async (hours, read) => {
      [facts.now, live] = [ms(hours * HOUR), read];
      await schedules.check();
      return statesOf(facts, schedules.states()).schedules[0];
    };
    const checkAt = async (hours, read) => (await stateAt(hours, read)).overdueSeconds;
    return { schedules, history, facts, told, stateAt, checkAt };
  }

  const runAt = (hours, fields) => {
    const times = { createdAt: at(hours * HOUR), startedAt: at(hours * HOUR), finishedAt: at(hours * HOUR + 60) };
    return { namespace: "ns", name: "run", uid: `${hours}`, status: "successful", source, ...times, ...fields };
  };

  test("report each streak of misses once, and only if a fresh read bears it out", async () => {
    const { schedules, told, checkAt } = leaderOf(cron());
    const fired = cron({}, { lastScheduledTime: at(3 * HOUR) });
    const edited = cron({}, {}, { managedFields: [{ time: at(5.2 * HOUR), fieldsV1: { "f:spec": {} } }] });
    expect(await checkAt(1.2, undefined)).toBe(0);
    expect([await checkAt(1.5, cron()), await checkAt(2.5, cron())]).toEqual([1800, 5400]);
    schedules.set(key, fired);
    expect([await checkAt(3.5, fired), await checkAt(5.5, edited), await checkAt(6.5, edited)]).toEqual([0, 0, 1800]);
    expect(told).toEqual([at(HOUR), at(6 * HOUR)]);
  });

  test("stay overdue through a commit and a new leader, unless their timing changed", async () => {
    const first = leaderOf(cron());
    await first.checkAt(1.5, cron());
    const managedFields = [{ time: at(1.6 * HOUR), fieldsV1: { "f:spec": {} } }];
    const [edited, moved] = [runsJob, { schedules: ["5 * * * *"] }].map((spec) => cron(spec, {}, { managedFields }));
    const second = leaderOf(edited, first);
    expect([second.schedules.states()[0].missedAt, await second.checkAt(2, edited)]).toEqual([at(HOUR), HOUR]);
    expect(second.told).toEqual([]);
    expect(await leaderOf(moved, second).checkAt(2, moved)).toBe(0);
  });

  const withArguments = { workflowSpec: { ...runsJob.workflowSpec, arguments: { parameters: [] } } };
  test.each([
    ["a run of the schedule", runsJob, { schedule: "hourly" }, true],
    ["a run by hand of the template that it only names", runsJob, { startedBy: "ops" }, true],
    ["no such run if the schedule passes arguments", withArguments, { startedBy: "ops" }, false],
    ["no run that something else started", runsJob, {}, false],
    ["no run of another schedule", runsJob, { schedule: "other", startedBy: "ops" }, false],
  ])("have a missed firing made up by %s", async (_, spec, fields, isMadeUp) => {
    const first = leaderOf(cron(spec));
    await first.checkAt(1.25, cron(spec));
    first.history.results.add(runAt(1.4, fields));
    expect(await first.checkAt(1.5, cron(spec))).toBe(isMadeUp ? 0 : 1800);
    const second = leaderOf(cron(spec), first);
    expect(await second.checkAt(1.75, cron(spec))).toBe(isMadeUp ? 0 : 2700);
    expect(await second.checkAt(2.5, cron(spec))).toBe(isMadeUp ? 1800 : 5400);
  });

  test("tell once of a run that blocks one for too long, and excuse no run that is gone", async () => {
    const busy = cron({ concurrencyPolicy: "Forbid" }, { lastScheduledTime: at(HOUR), active: [{ uid: "1" }] });
    const { history, facts, told, stateAt } = leaderOf(busy);
    history.journal.open.set("1", runAt(1, { schedule: "hourly", status: "running", queuedAt: at(HOUR), waiting: [] }));
    facts.active.set("1", { status: "running", progress: { suspendedMs: 0 } });
    expect((await stateAt(1.9, busy)).blockedSeconds).toBe(0);
    expect([await stateAt(3, busy), told]).toMatchObject([{ blockedSeconds: HOUR, overdueSeconds: 0 }, []]);
    await stateAt(5.5, busy);
    await stateAt(6.5, busy);
    expect(told).toEqual([`${at(2 * HOUR)} Run run blocks it under Forbid, and should end within 4h.`]);
    history.journal.open.delete("1");
    expect(await stateAt(7, busy)).toMatchObject({ blockedSeconds: 0, overdueSeconds: 5 * HOUR });
  });

  test.each([
    ["by hand while the app is paused is overdue, until it is resumed", { paused: {} }, 1800],
    ["by a deploy is gone", { paused: {}, lock: {} }, undefined],
    ["from an app that is not paused is left to the repair of drift", {}, undefined],
  ])("know that one that is deleted %s", async (_, record, seconds) => {
    const { schedules, facts, stateAt } = leaderOf(cron());
    await stateAt(0.75);
    facts.record = record;
    schedules.set(key, undefined);
    expect((await stateAt(1.5))?.overdueSeconds).toBe(seconds);
    facts.record = {};
    expect(await stateAt(1.6)).toBeUndefined();
  });

  test("owe no firing under Forbid that a deleted run covered", async () => {
    const object = cron({ concurrencyPolicy: "Forbid" }, { lastScheduledTime: at(HOUR) });
    const { history, checkAt } = leaderOf(object);
    history.results.add(runAt(1, { schedule: "hourly", finishedAt: at(2.5 * HOUR) }));
    expect([await checkAt(2.75, object), await checkAt(3.5, object)]).toEqual([0, 1800]);
  });

  describe("with a condition that is not understood", () => {
    const failing = (when, message) =>
      cron({ when: `{{= sprig.${when}() }}` }, { conditions: [{ type: "SubmissionError", status: "True", message }] });

    test("take an error for over once the condition is changed, also after a restart", async () => {
      const [broken, mended] = ["a", "b"].map((when) => failing(when, "run policy error: a"));
      const first = leaderOf(broken);
      expect(await first.checkAt(1.5, broken)).toBe(1800);
      first.schedules.set(key, mended);
      expect(await first.checkAt(2.5, mended)).toBe(0);
      const second = leaderOf(mended, first);
      expect(await second.checkAt(3.5, mended)).toBe(0);
      const brokenAgain = failing("b", "run policy error: b");
      second.schedules.set(key, brokenAgain);
      expect(await second.checkAt(4.5, brokenAgain)).toBe(1800);
    });

    test.each([
      ["Failed to submit Workflow: no quota", 0],
      ["run policy error: a", 1800],
    ])("after a run by hand and the error %s, are overdue by %i", async (message, seconds) => {
      const object = failing("a", message);
      const { history, checkAt } = leaderOf(object);
      await checkAt(1.25, object);
      history.results.add(runAt(1.4, { schedule: "hourly" }));
      expect([await checkAt(1.5, object), await checkAt(2.5, object)]).toEqual([0, seconds]);
    });
  });

  test.each([
    ["cronworkflow.failed >= 2", { failed: 2, succeeded: 9 }, true],
    ["cronworkflow.succeeded >= 1", { failed: 2, succeeded: 1 }, false],
    ["cronworkflow.succeeded >= 1 || cronworkflow.failed >= 3", { failed: 2, succeeded: 1 }, false],
    ["cronworkflow.succeeded >= 1 || cronworkflow.failed >= 3", { failed: 3 }, true],
  ])("stopped by %s at %j have given up: %s", async (expression, counts, hasGivenUp) => {
    const { schedules, stateAt } = leaderOf(cron({ stopStrategy: { expression } }, { phase: "Stopped", ...counts }));
    expect(await stateAt(5.5)).toMatchObject({ hasGivenUp, overdueSeconds: 0 });
    const restarted = cron({ stopStrategy: { expression } }, { phase: "Active" });
    schedules.set(key, restarted);
    expect(await stateAt(5.9, restarted)).toMatchObject({ hasGivenUp: false, overdueSeconds: 0 });
  });

  test("count the runs in a row that Replace ended, but not those that a person did", async () => {
    const replacedWith = async (spec, ...fields) => {
      const { history, stateAt } = leaderOf(cron(spec));
      for (const [hours, each] of fields.entries()) history.results.add(runAt(hours, { schedule: "hourly", ...each }));
      return (await stateAt(0.6)).replaced;
    };
    const [replaces, canceled] = [{ concurrencyPolicy: "Replace" }, { status: "canceled" }];
    expect(await replacedWith(replaces, canceled, {}, canceled, canceled)).toBe(2);
    expect(await replacedWith(replaces, canceled, canceled, {})).toBe(0);
    expect(await replacedWith(replaces, canceled, { ...canceled, canceledBy: "ops" })).toBe(0);
    expect(await replacedWith({}, canceled, canceled)).toBe(0);
    expect(await replacedWith({ ...replaces, suspend: true }, canceled, canceled)).toBe(0);
  });
});

test.each([
  ["false", false],
  ["1 + 2 * 3 == 7 && !(2 > 3)", true],
  ["'{{cronworkflow.labels.env}}' == 'prod'", true],
  ["{{cronworkflow.failed}} < 2", false],
  ["{{= now().Weekday().String() in ['Saturday', 'Sunday'] }}", false],
  ["{{= int(now().Weekday()) == 4 and now().YearDay() == 1 }}", true],
  ["{{= now().In(timezone('America/New_York')).Day() }} == 31", true],
  ["{{= now() > date('2026-01-01') && now().Sub(date('2025-12-31')) < duration('26h') }}", true],
  ["{{= now().Unix() % 7200 < 60 }}", false],
  ["{{= now().Format('Mon 2 Jan') + string(now().AddDate(0, 1, -1).Day()) == 'Thu 1 Jan31' }}", true],
  ["{{= date(now().Format('2006-01-02 15:04'), '2006-01-02 15:04').Unix() == now().Unix() }}", true],
  ["{{= now().Format('MST') == 'UTC' }}", undefined],
  ["{{= now().AddDate(999999, 0, 0).Format('2') == '1' }}", undefined],
  ["{{= now().constructor() }}", undefined],
  ["{{= 1 < 2 < 3 }}", undefined],
  ["{{cronworkflow.unknown}} == 1", undefined],
  ["(".repeat(5000), undefined],
  ["1 +", undefined],
])("the condition %# gives what Argo would, or nothing", (when, expected) => {
  expect(evaluateWhen(cron({ when }, { failed: 2 }, { labels: { env: "prod" } }), ms(HOUR))).toBe(expected);
});
