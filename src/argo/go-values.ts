import { CodedError } from "../lib/errors.ts";
import { parseGoDuration } from "./duration.ts";
import { isTimeZone, offsetAt } from "./time-zone.ts";

// This file implements the part of Go's time package that a CronWorkflow's `when` uses.

/** The expression may be valid, but millrace cannot evaluate it. */
export class UnsupportedError extends CodedError {}

type Callable = (...values: Value[]) => Value;
export type Value = null | boolean | number | string | Time | Duration | Named | Callable | readonly Value[];

export class Time {
  readonly ms: number;
  readonly zone: string;

  constructor(ms: number, zone = "UTC") {
    this.ms = ms;
    this.zone = zone;
  }
}

export class Duration {
  readonly ms: number;

  constructor(ms: number) {
    this.ms = ms;
  }
}

/** A weekday, a month or a time zone. */
class Named {
  readonly name: string;
  readonly number?: number;

  constructor(name: string, number?: number) {
    this.name = name;
    this.number = number;
  }
}

const DAY_MS = 86_400_000;
const WEEKDAYS = "Sunday Monday Tuesday Wednesday Thursday Friday Saturday".split(" ");
const MONTHS = "January February March April May June July August September October November December".split(" ");

export function unsupported(): never {
  throw new UnsupportedError("unsupported-expression", "millrace cannot evaluate this expression.");
}

export function functionsAt(now: number): [string, Callable][] {
  const functions: Record<string, Callable> = {
    now: (...rest) => (rest.length === 0 ? new Time(now) : unsupported()),
    date: (text, layout, zone) => (zone === undefined ? new Time(parsedMs(text, layout)) : unsupported()),
    duration: (text) => new Duration(parseGoDuration(String(text)) ?? unsupported()),
    timezone: (name) => (typeof name === "string" && isTimeZone(name) ? new Named(name) : unsupported()),
    int: (value) => {
      if (typeof value === "string") return /^-?\d+$/.test(value) ? Number(value) : unsupported();
      return Math.trunc(numberOf(value instanceof Named ? value.number : value));
    },
    string: (value) => (value instanceof Named ? value.name : textOf(value)),
    floor: (value) => Math.floor(numberOf(value)),
  };
  return Object.entries(functions);
}

export function methodOf(value: Value, name: string): Callable {
  const methods = methodsOf(value);
  return (Object.hasOwn(methods, name) && methods[name]) || unsupported();
}

export function numberOf(value: Value | undefined): number {
  return typeof value === "number" ? value : unsupported();
}

export function textOf(value: Value | undefined): string {
  return ["string", "number", "boolean"].includes(typeof value) ? String(value) : unsupported();
}

function methodsOf(value: Value): Record<string, Callable> {
  if (value instanceof Time) return timeMethods(value);
  if (value instanceof Named) return { String: () => value.name };
  if (!(value instanceof Duration)) return {};
  return { Seconds: () => value.ms / 1000, Minutes: () => value.ms / 60_000, Hours: () => value.ms / 3_600_000 };
}

function timeMethods({ ms, zone }: Time): Record<string, Callable> {
  const clock = new Date(ms + offsetAt(zone, ms));
  const movedBy = (years: Value, months: Value, days: Value): Time => {
    const moved = new Date(clock);
    const [year, month, day] = [clock.getUTCFullYear(), clock.getUTCMonth(), clock.getUTCDate()];
    const wall = moved.setUTCFullYear(year + numberOf(years), month + numberOf(months), day + numberOf(days));
    return new Time(wall - offsetAt(zone, wall - offsetAt(zone, wall)), zone);
  };
  const msOf = (other: Value | undefined): number => (other instanceof Time ? other.ms : unsupported());
  return {
    Unix: () => Math.floor(ms / 1000),
    Year: () => clock.getUTCFullYear(),
    Month: () => new Named(formatted(clock, "January"), clock.getUTCMonth() + 1),
    Day: () => clock.getUTCDate(),
    YearDay: () => Math.floor((clock.getTime() - Date.UTC(clock.getUTCFullYear(), 0)) / DAY_MS) + 1,
    Weekday: () => new Named(formatted(clock, "Monday"), clock.getUTCDay()),
    Hour: () => clock.getUTCHours(),
    Minute: () => clock.getUTCMinutes(),
    Format: (layout) => formatted(clock, textOf(layout)),
    AddDate: movedBy,
    UTC: () => new Time(ms),
    In: (location) =>
      location instanceof Named && location.number === undefined ? new Time(ms, location.name) : unsupported(),
    Add: (span) => (span instanceof Duration ? new Time(ms + span.ms, zone) : unsupported()),
    Sub: (other) => new Duration(ms - msOf(other)),
    Before: (other) => ms < msOf(other),
    After: (other) => ms > msOf(other),
  };
}

/** A Go layout is the reference time, 2006-01-02 15:04:05, in the wanted format. */
function formatted(clock: Date, layout: string): string {
  const [year, month = "", day = "", hour, minute, second] = clock.toISOString().split(/\D/);
  const [weekday = "", monthName = ""] = [WEEKDAYS[clock.getUTCDay()], MONTHS[clock.getUTCMonth()]];
  const parts = new Map(
    Object.entries({
      ...{ 2006: year, "01": month, "02": day, 15: hour, "04": minute, "05": second },
      ...{ 1: String(Number(month)), 2: String(Number(day)), T: "T" },
      ...{ Monday: weekday, Mon: weekday.slice(0, 3), January: monthName, Jan: monthName.slice(0, 3) },
    }),
  );
  return layout.replace(/2006|0\d|15|[A-Z][a-z]*|\w/g, (part) => parts.get(part) ?? unsupported());
}

/** Parses an ISO 8601 date with an optional time and zone. */
function parsedMs(text: Value | undefined, layout: Value = "2006-01-02"): number {
  const [, date, time = "00:00", zone = "Z"] =
    /^(\d{4}-\d\d-\d\d)(?:[T ]([\d:.]+)(Z|[-+][\d:]+)?)?$/.exec(textOf(text)) ?? [];
  const ms = Date.parse(`${date}T${time}${zone}`);
  return Number.isNaN(ms) || !textOf(layout).startsWith("2006-01-02") ? unsupported() : ms;
}
