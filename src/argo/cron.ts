import { listAt, textAt } from "../lib/fields.ts";
import type { KubeObject } from "../model/object.ts";
import { parseGoDuration } from "./duration.ts";
import { isFailure, type ParseFailure } from "./parse-failure.ts";
import { isTimeZone, offsetAt } from "./time-zone.ts";

interface CronField {
  readonly values: ReadonlySet<number>;
  /** The field is `*` or `?`. If neither day field is, a date needs to match only one of them. */
  readonly isWildcard: boolean;
}

interface CalendarSchedule {
  readonly minute: CronField;
  readonly hour: CronField;
  readonly day: CronField;
  readonly month: CronField;
  readonly weekday: CronField;
  /** The zone comes from a `CRON_TZ=` prefix. */
  readonly zone?: string;
}

type Schedule = CalendarSchedule | { readonly everyMs: number };

interface Bounds {
  readonly name: string;
  readonly min: number;
  readonly max: number;
  readonly words?: readonly string[];
}

const BOUNDS: readonly Bounds[] = [
  { name: "minute", min: 0, max: 59 },
  { name: "hour", min: 0, max: 23 },
  { name: "day of the month", min: 1, max: 31 },
  { name: "month", min: 1, max: 12, words: "jan feb mar apr may jun jul aug sep oct nov dec".split(" ") },
  { name: "weekday", min: 0, max: 6, words: "sun mon tue wed thu fri sat".split(" ") },
];

const SHORTHANDS: ReadonlyMap<string, string> = new Map([
  ["@yearly", "0 0 1 1 *"],
  ["@annually", "0 0 1 1 *"],
  ["@monthly", "0 0 1 * *"],
  ["@weekly", "0 0 * * 0"],
  ["@daily", "0 0 * * *"],
  ["@midnight", "0 0 * * *"],
  ["@hourly", "0 * * * *"],
]);

/** Reads a schedule in the dialect of robfig/cron, which Argo uses. */
export function parseSchedule(text: string): Schedule | ParseFailure {
  const [prefix = "", zone] = /^(?:CRON_)?TZ=([^ ]*) \s*/.exec(text) ?? [];
  if (zone !== undefined && !isTimeZone(zone)) return { reason: `"${zone}" is no time zone` };
  const rest = prefix ? text.slice(prefix.length).trimEnd() : text;
  const schedule = rest.startsWith("@") ? parseShorthand(rest) : parseFields(rest);
  return isFailure(schedule) || zone === undefined ? schedule : { ...schedule, zone };
}

function parseShorthand(text: string): Schedule | ParseFailure {
  const fields = SHORTHANDS.get(text);
  if (fields) return parseFields(fields);
  if (!text.startsWith("@every ")) {
    return { reason: `the shorthands are ${[...SHORTHANDS.keys()].join(", ")} and @every DURATION` };
  }
  const duration = parseGoDuration(text.slice("@every ".length));
  if (duration === undefined) return { reason: "@every takes a duration such as 90s or 1h30m" };
  return { everyMs: Math.max(1, Math.floor(duration / 1000)) * 1000 };
}

function parseFields(text: string): CalendarSchedule | ParseFailure {
  const words = text.match(/\S+/g) ?? [];
  const fields: CronField[] = [];
  for (const [index, bounds] of BOUNDS.entries()) {
    const word = words[index];
    if (!word || words.length > BOUNDS.length) {
      return { reason: `it needs five fields (minute, hour, day, month, weekday), not ${words.length}` };
    }
    const field = parseField(word, bounds);
    if (isFailure(field)) return field;
    fields.push(field);
  }
  const [minute, hour, day, month, weekday] = fields as [CronField, CronField, CronField, CronField, CronField];
  return { minute, hour, day, month, weekday };
}

function parseField(text: string, bounds: Bounds): CronField | ParseFailure {
  const values = new Set<number>();
  let isWildcard = false;
  for (const part of text.split(",").filter(Boolean)) {
    const [span = "", stepText, ...extra] = part.split("/");
    const step = stepText === undefined ? 1 : wholeNumber(stepText);
    if (!step || extra.length > 0) return { reason: `the step in "${part}" must be a number above 0` };
    const star = /^[*?](-|$)/.test(span);
    const range = star ? bounds : parseRange(span, stepText !== undefined, bounds);
    if (isFailure(range)) return range;
    for (let value = range.min; value <= range.max; value += step) values.add(value);
    isWildcard ||= star && step === 1;
  }
  return { values, isWildcard };
}

function parseRange(span: string, stepped: boolean, bounds: Bounds): Pick<Bounds, "min" | "max"> | ParseFailure {
  const ends = span.split("-").map((end) => fieldValue(end, bounds));
  const [min, max = stepped ? bounds.max : min] = ends;
  if (min === undefined || max === undefined || ends.length > 2 || ends.includes(undefined)) {
    const sunday = bounds.name === "weekday" ? ", where Sunday is 0" : "";
    return { reason: `the ${bounds.name} "${span}" must be from ${bounds.min} to ${bounds.max}${sunday}` };
  }
  return min <= max ? { min, max } : { reason: `the range "${span}" runs backwards` };
}

function fieldValue(text: string, { min, max, words = [] }: Bounds): number | undefined {
  const named = words.indexOf(text.toLowerCase());
  const value = named >= 0 ? named + min : wholeNumber(text);
  return value !== undefined && value >= min && value <= max ? value : undefined;
}

function wholeNumber(text: string): number | undefined {
  return /^\+?\d+$/.test(text) && Number(text) < 2 ** 63 ? Number(text) : undefined;
}

const MINUTE = 60_000;
const HOUR = 60 * MINUTE;
const DAY = 24 * HOUR;
/** No zone changes its clocks twice within this time. */
const OFFSET_STABLE_MS = 7 * DAY;
const YEARS_SEARCHED = 5;
const MONTH_DAYS = [31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31];

/** Returns the earliest firing of any schedule, even if the CronWorkflow is suspended or stopped. */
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
    let step = waitUntilMatch(schedule, time + offset);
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
  const onDay = [...month.values].some((value) => firstDay <= (MONTH_DAYS[value - 1] ?? 0));
  const onWeekday = weekday.values.size > 0;
  return day.isWildcard || weekday.isWildcard ? onDay && onWeekday : onDay || onWeekday;
}

/** Returns the wait until the wall clock matches, ignoring clock changes. It stops after a week. */
function waitUntilMatch(schedule: CalendarSchedule, start: number): number {
  let clock = start;
  while (clock - start < OFFSET_STABLE_MS) {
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
    month.values.has(date.getUTCMonth() + 1) &&
    (day.isWildcard || weekday.isWildcard ? onDay && onWeekday : onDay || onWeekday)
  );
}

function nextMultiple(time: number, unit: number): number {
  return (Math.floor(time / unit) + 1) * unit;
}
