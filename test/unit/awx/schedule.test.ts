import fc from "fast-check";
import rrule from "rrule";
import { describe, expect, it } from "vitest";
import { offsetAt } from "../../../src/argo/time-zone.ts";
import { nextRun } from "../../../src/awx/next-run.ts";
import { timetableOf } from "../../../src/awx/schedule/timetable.ts";
import { compile, job } from "./definitions.ts";
import { firingsOf } from "./firings.ts";

const DAY = 86_400_000;
const stamp = (ms) => new Date(ms).toISOString().replace(/[-:]|\.000Z/g, "");

/** The library works on the wall clock. As in AWX, a time that does not exist is skipped, and one that repeats counts once. */
function libraryFirings(zone, start, rules, until) {
  const walls = (line) =>
    new rrule.RRule({ ...rrule.RRule.parseString(line.split(":")[1]), dtstart: new Date(start) })
      .between(new Date(start), new Date(until + DAY), true)
      .map(Number);
  const excluded = new Set(rules.filter((line) => line.startsWith("EX")).flatMap(walls));
  const moments = [...new Set(rules.filter((line) => line.startsWith("RR")).flatMap(walls))]
    .filter((wall) => !excluded.has(wall))
    .flatMap((wall) => {
      const candidates = [wall - DAY, wall + DAY].map((near) => wall - offsetAt(zone, near));
      return candidates.find((moment) => moment + offsetAt(zone, moment) === wall) ?? [];
    });
  return moments
    .filter((moment) => moment <= until)
    .sort((a, b) => a - b)
    .map((moment) => new Date(moment).toISOString());
}

function expectSameFirings(zone, start, rules, days, mostOffers = 3000) {
  const text = `DTSTART;TZID=${zone}:${stamp(start)} ${rules.join(" ")}`;
  const timetable = timetableOf(text);
  const end = start + days * DAY;
  const { firings, until } = timetable
    ? firingsOf(timetable, start - DAY, end, mostOffers)
    : { firings: [], until: end };
  expect(firings).toEqual(libraryFirings(zone, start, rules, until));
  const annotations = { "millrace.dev/awx-rrule": text };
  const cron = { kind: "CronWorkflow", metadata: { annotations }, spec: timetable };
  for (const [index, firing] of firings.slice(0, 8).entries()) {
    expect(nextRun(cron, new Date(firings[index - 1] ?? 0)).toISOString()).toBe(firing);
  }
  return firings;
}

describe("an rrule's CronWorkflow fires as the rrule library does", () => {
  it.each([
    ["RRULE:FREQ=MINUTELY;INTERVAL=1;COUNT=1", 800],
    ["RRULE:FREQ=MINUTELY;INTERVAL=45", 10],
    ["RRULE:FREQ=MINUTELY;INTERVAL=7;COUNT=500", 5],
    ["RRULE:FREQ=HOURLY;INTERVAL=5", 60],
    ["RRULE:FREQ=HOURLY;INTERVAL=1;BYHOUR=1,2,3", 400],
    ["RRULE:FREQ=DAILY;INTERVAL=3;UNTIL=20250601T023000", 400],
    ["RRULE:FREQ=WEEKLY;INTERVAL=2;BYDAY=SU,MO", 400],
    ["RRULE:FREQ=WEEKLY;INTERVAL=2;BYDAY=SU,MO;WKST=SU", 400],
    ["RRULE:FREQ=MONTHLY;INTERVAL=5;BYMONTHDAY=-1", 2000],
    ["RRULE:FREQ=MONTHLY;INTERVAL=1;BYDAY=FR;BYMONTHDAY=13", 2000],
    ["RRULE:FREQ=MONTHLY;INTERVAL=1;BYSETPOS=2;BYDAY=TU", 800],
    ["RRULE:FREQ=MONTHLY;INTERVAL=1;BYSETPOS=-1;BYDAY=MO,TU,WE,TH,FR", 800],
    ["RRULE:FREQ=MONTHLY;INTERVAL=1;BYSETPOS=-1;BYMONTHDAY=28,29,30", 1500],
    ["RRULE:FREQ=YEARLY;INTERVAL=2;BYSETPOS=1;BYDAY=MO;BYMONTH=6", 4000],
    ["RRULE:FREQ=DAILY;INTERVAL=1 EXRULE:FREQ=WEEKLY;INTERVAL=1;BYDAY=SA,SU", 100],
    ["RRULE:FREQ=WEEKLY;INTERVAL=3;BYDAY=MO RRULE:FREQ=MONTHLY;INTERVAL=1;BYHOUR=9;COUNT=3", 400],
  ])("%s", (rules, days) => {
    expect(expectSameFirings("Europe/Paris", Date.UTC(2025, 2, 25, 2, 30), rules.split(" "), days)).not.toEqual([]);
  });

  it("for random rules", () => {
    const some = (name, values) =>
      fc.option(
        fc.subarray(values, { minLength: 1, maxLength: 3 }).map((list) => `${name}=${list}`),
        { freq: 2, nil: "" },
      );
    const end = fc.constantFrom("", "COUNT=1", "COUNT=7", "UNTIL=20260615T120000");
    const interval = fc.constantFrom(1, 1, 2, 3, 4, 5, 7, 12, 13).map((count) => `INTERVAL=${count}`);
    const days = [some("BYDAY", ["MO", "TU", "FR", "SU"]), some("BYMONTHDAY", [1, 15, 29, 31, -1, -3])];
    const times = [some("BYHOUR", [0, 2, 9, 23]), some("BYMINUTE", [0, 30, 59])];
    const frequency = fc.constantFrom("DAILY", "WEEKLY", "MONTHLY", "YEARLY").map((name) => `FREQ=${name}`);
    const rule = fc
      .oneof(
        fc.tuple(frequency, interval, end, some("BYMONTH", [1, 3, 10, 12]), days[0], ...times),
        fc.tuple(frequency, fc.constantFrom("INTERVAL=1", "INTERVAL=5"), end, ...days),
        fc.tuple(fc.constant("FREQ=HOURLY"), interval, end, times[1]),
      )
      .map((parts) => parts.filter(Boolean).join(";"));
    const zone = fc.constantFrom("UTC", "America/New_York", "Europe/London", "Australia/Sydney", "Asia/Kolkata");
    const start = fc.nat(365 * 48).map((halfHours) => Date.UTC(2025, 0) + halfHours * 1_800_000);
    const more = fc.array(
      fc.tuple(fc.constantFrom("RRULE:", "EXRULE:"), rule).map((line) => line.join("")),
      { maxLength: 1 },
    );
    fc.assert(
      fc.property(zone, start, rule, more, (zone, start, rule, more) => {
        expectSameFirings(zone, start, [`RRULE:${rule}`, ...more], 800, 150);
      }),
      { seed: 3, numRuns: 60 },
    );
  });
});

describe("schedules", () => {
  const scheduled = (rrule, fields = {}) =>
    compile({
      "a.yml": {
        controller_schedules: [{ name: "S", unified_job_template: "J", rrule, ...fields }],
        controller_templates: [job("J", { ask_limit_on_launch: true, ask_variables_on_launch: true })],
      },
    });
  const START = "DTSTART:20250101T090000Z";

  it("use plain cron where it is enough, and carry their values", () => {
    const fields = { enabled: false, limit: "web", extra_data: { a: 1 } };
    const { spec } = scheduled(`${START} RRULE:FREQ=HOURLY;INTERVAL=6`, fields).object("j-s");
    expect(spec).toMatchObject({
      schedules: ["0 3,9,15,21 * * *"],
      timezone: "UTC",
      when: "{{=now().UTC().Format('2006-01-02 15:04') >= '2025-01-01 09:00'}}",
      suspend: true,
      workflowSpec: { workflowTemplateRef: { name: "j" } },
    });
    expect(JSON.parse(spec.workflowSpec.arguments.parameters[0].value)).toEqual({
      limit: "web",
      extra_vars: { a: 1 },
      schedule: "S",
    });
  });

  it("read an UNTIL with Z as UTC", () => {
    const timetable = timetableOf("DTSTART;TZID=Asia/Tokyo:20250101T090000 RRULE:FREQ=DAILY;UNTIL=20250102T000000Z");
    expect(firingsOf(timetable, Date.UTC(2024, 11), Date.UTC(2025, 1)).firings).toEqual([
      "2025-01-01T00:00:00.000Z",
      "2025-01-02T00:00:00.000Z",
    ]);
  });

  it.each([
    [`${START} RRULE:FREQ=SECONDLY;INTERVAL=30`, "at most once a minute"],
    [`${START} RRULE:FREQ=YEARLY;BYWEEKNO=20`, "BYWEEKNO"],
    [`${START} RRULE:FREQ=MONTHLY;BYDAY=2MO`, "BYDAY=MO;BYSETPOS=2"],
    [`${START} RRULE:FREQ=WEEKLY;BYDAY=MO,TU;BYSETPOS=1`, "BYSETPOS"],
    [`${START} RRULE:FREQ=DAILY EXDATE:20250102T090000Z`, "EXDATE"],
    [`${START} RRULE:FREQ=DAILY;COUNT=2;UNTIL=20260101T000000Z`, "both COUNT and UNTIL"],
    [`${START} RRULE:FREQ=DAILY;INTERVAL=0`, "INTERVAL"],
    [`${START} RRULE:FREQ=MINUTELY;BYMONTH=2;BYMONTHDAY=30`, "never fires"],
    [`${START} RRULE:FREQ=MINUTELY;INTERVAL=2;BYMINUTE=1`, "never fires"],
    ["DTSTART:20250101T090000 RRULE:FREQ=DAILY", "with a zone"],
    ["DTSTART:20250230T090000Z RRULE:FREQ=DAILY", "not a time"],
    ["DTSTART;TZID=Mars/Olympus:20250101T090000 RRULE:FREQ=DAILY", "Mars/Olympus"],
  ])("refuse %s", (rule, words) => {
    const result = scheduled(rule);
    expect([result.names, result.found]).toEqual([["j"], ["a.yml:4 awx-schedule"]]);
    expect(result.problems[0].message).toContain(words);
  });
});
