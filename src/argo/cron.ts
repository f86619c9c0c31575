import { listAt, textAt } from "../lib/fields.ts";
import type { KubeObject } from "../model/object.ts";
import { type CalendarSchedule, parseSchedule, type Schedule } from "./cron-syntax.ts";
import { isFailure } from "./parse-failure.ts";
import { isTimeZone, offsetAt } from "./time-zone.ts";

const MINUTE = 60_000;
const HOUR = 60 * MINUTE;
const DAY = 24 * HOUR;
/** No zone changes its clocks twice within this time. */
const STEADY = 7 * DAY;
const YEARS_SEARCHED = 5;
const LONGEST_MONTHS = [31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31];

/** The earliest firing of any of its schedules. Whether it is suspended or stopped is the caller's to consider. */
export function nextFiring(cronWorkflow: KubeObject, after: Date): Date | undefined {
  const zone = textAt(cronWorkflow, "spec", "timezone") ?? "";
  if (!isTimeZone(zone)) return undefined;
  const times = [...listAt(cronWorkflow, "spec", "schedules"), textAt(cronWorkflow, "spec", "schedule")]
    .filter((text) => typeof text === "string")
    .map(parseSchedule)
    .flatMap((schedule) => (isFailure(schedule) ? [] : (nextTime(schedule, zone, after) ?? [])));
  return times.sort((a, b) => a.getTime() - b.getTime())[0];
}

/** A time that the clocks skip does not fire, and one that they repeat fires twice, as in Argo. */
export function nextTime(schedule: Schedule, timeZone: string, after: Date): Date | undefined {
  if ("everyMs" in schedule) return new Date(Math.floor(after.getTime() / 1000) * 1000 + schedule.everyMs);
  if (!canFire(schedule)) return undefined;
  const zone = schedule.zone ?? timeZone;
  const end = Date.UTC(after.getUTCFullYear() + YEARS_SEARCHED + 1, 0);
  for (let time = nextMultiple(after.getTime(), MINUTE); time < end; ) {
    const offset = offsetAt(zone, time);
    let step = waitOnClock(schedule, time + offset);
    if (step === 0) return new Date(time);
    while (step > MINUTE && offsetAt(zone, time + step) !== offset) step = Math.floor(step / 2 / MINUTE) * MINUTE;
    time += step;
  }
  return undefined;
}

export function canFire(schedule: Schedule): boolean {
  if ("everyMs" in schedule) return true;
  const { minute, hour, day, month, weekday } = schedule;
  if (minute.values.size === 0 || hour.values.size === 0 || month.values.size === 0) return false;
  const firstDay = Math.min(...day.values);
  const onDay = [...month.values].some((value) => firstDay <= (LONGEST_MONTHS[value - 1] ?? 0));
  const onWeekday = weekday.values.size > 0;
  return day.open || weekday.open ? onDay && onWeekday : onDay || onWeekday;
}

/** How long a clock that is never reset takes to show a matching time, looking no further than is safe. */
function waitOnClock(schedule: CalendarSchedule, start: number): number {
  let clock = start;
  while (clock - start < STEADY) {
    const date = new Date(clock);
    if (!matchesDay(schedule, date)) clock = nextMultiple(clock, DAY);
    else if (!schedule.hour.values.has(date.getUTCHours())) clock = nextMultiple(clock, HOUR);
    else if (!schedule.minute.values.has(date.getUTCMinutes())) clock += MINUTE;
    else break;
  }
  return clock - start;
}

function matchesDay({ day, month, weekday }: CalendarSchedule, date: Date): boolean {
  const onDay = day.values.has(date.getUTCDate());
  const onWeekday = weekday.values.has(date.getUTCDay());
  return (
    month.values.has(date.getUTCMonth() + 1) && (day.open || weekday.open ? onDay && onWeekday : onDay || onWeekday)
  );
}

function nextMultiple(time: number, unit: number): number {
  return (Math.floor(time / unit) + 1) * unit;
}
