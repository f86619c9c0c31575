import { expect, test } from "vitest";
import { nextFiring, parseSchedule } from "../../../src/argo/cron.ts";
import { isFailure } from "../../../src/argo/parse-failure.ts";
import { isTimeZone } from "../../../src/argo/time-zone.ts";
import { lacksShared, readCases } from "../../support/shared.ts";

function firings(spec, after, count) {
  const next = count > 0 && nextFiring({ spec }, new Date(after));
  return next ? [next.toISOString().replace(".000", ""), ...firings(spec, next, count - 1)] : [];
}

test.skipIf(lacksShared("cases/cron.jsonl"))("schedules are read and fire as in robfig/cron", () => {
  for (const { schedule, timezone, after, next = [], error = false } of readCases("cron.jsonl")) {
    expect(isFailure(parseSchedule(schedule)), schedule).toBe(error);
    expect(firings({ schedules: [schedule], timezone }, after, 4), `${schedule} in ${timezone}`).toEqual(next);
  }
});

test("a skipped hour does not fire, and a repeated one fires twice", () => {
  const spec = { schedules: ["30 2 * * *"], timezone: "Europe/Paris" };
  expect(firings(spec, "2027-03-27T12:00:00Z", 1)).toEqual(["2027-03-29T00:30:00Z"]);
  expect(firings(spec, "2026-10-24T12:00:00Z", 2)).toEqual(["2026-10-25T00:30:00Z", "2026-10-25T01:30:00Z"]);
});

test("the earliest of several schedules fires first, each in its own zone", () => {
  const schedules = ["0 12 * * *", "CRON_TZ=Asia/Tokyo 0 12 * * *", "nonsense"];
  expect(firings({ schedules }, "2027-01-01T00:00:00Z", 2)).toEqual(["2027-01-01T03:00:00Z", "2027-01-01T12:00:00Z"]);
});

test("zones are named as in the IANA database", () => {
  expect(["UTC", "Asia/Kolkata", "US/Pacific", "Etc/GMT+5", "CET"].filter((zone) => !isTimeZone(zone))).toEqual([]);
  expect(["utc", "europe/paris", "Europe/PARIS", "PST", "+01:00", "Mars/Olympus"].filter(isTimeZone)).toEqual([]);
});
