import { describe, expect, test } from "vitest";
import { evaluateWhen } from "../../../src/argo/cron-when.ts";
import { Schedule, Schedules } from "../../../src/runs/watch/schedule.ts";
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

  test("with a condition that is not understood is overdue only if Argo complains", () => {
    const when = "{{= sprig.now() != nil }}";
    const conditions = [{ type: "SubmissionError", status: "True", message: "no quota" }];
    expect([{}, { conditions }].map((status) => overdue(cron({ when }, status), 1.5 * HOUR))).toEqual([0, 1800]);
  });

  test("is reported once for each streak of misses, and only if a fresh read bears it out", async () => {
    let [hours, live] = [0, undefined];
    const reported = [];
    const onOverdue = ({ missedAt }) => reported.push(missedAt);
    const schedules = new Schedules({
      endOf: neverEnds,
      now: () => ms(hours * HOUR),
      read: async () => live,
      onOverdue,
    });
    const checkAt = async (time, object) => {
      [hours, live] = [time, object];
      await schedules.check();
      return schedules.states()[0].overdueSeconds;
    };
    schedules.set("key", cron());
    const fired = cron({}, { lastScheduledTime: at(3 * HOUR) });
    const edited = cron({}, {}, { managedFields: [{ time: at(5.2 * HOUR), fieldsV1: { "f:spec": {} } }] });
    expect(await checkAt(1.2, undefined)).toBe(0);
    expect([await checkAt(1.5, cron()), await checkAt(2.5, cron())]).toEqual([1800, 5400]);
    schedules.set("key", fired);
    expect([await checkAt(3.5, fired), await checkAt(5.5, edited), await checkAt(6.5, edited)]).toEqual([0, 0, 1800]);
    expect(reported).toEqual([at(HOUR), at(6 * HOUR)]);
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
