import { parseGoDuration } from "../../argo/duration.ts";
import { isTimeZone, offsetAt } from "../../argo/time-zone.ts";

// The part of Go's time package that conditions on schedules use.

/** The expression may well be valid, but its value is not known here. */
export class Unsupported extends Error {}

export type Callable = (...values: Value[]) => Value;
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
export class Named {
  readonly name: string;
  readonly number?: number;

  constructor(name: string, number?: number) {
    this.name = name;
    this.number = number;
  }
}

const DAY_MS = 86_400_000;

export function unsupported(): never {
  throw new Unsupported();
}

export function functionsAt(now: number): [string, Callable][] {
  const functions: Record<string, Callable> = {
    now: (...rest) => (rest.length === 0 ? new Time(now) : unsupported()),
    date: (text, ...rest) => (rest.length === 0 ? new Time(isoMs(text)) : unsupported()),
    duration: (text) => new Duration(parseGoDuration(String(text)) ?? unsupported()),
    timezone: (name) => (typeof name === "string" && isTimeZone(name) ? new Named(name) : unsupported()),
    int: (value) => Math.trunc(numberOf(value instanceof Named ? value.number : value)),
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

function methodsOf(value: Value): Record<string, Callable> {
  if (value instanceof Time) return timeMethods(value);
  if (value instanceof Named) return { String: () => value.name };
  if (!(value instanceof Duration)) return {};
  return { Seconds: () => value.ms / 1000, Minutes: () => value.ms / 60_000, Hours: () => value.ms / 3_600_000 };
}

function timeMethods({ ms, zone }: Time): Record<string, Callable> {
  const clock = new Date(ms + offsetAt(zone, ms));
  const word = (part: Intl.DateTimeFormatOptions): string =>
    clock.toLocaleString("en-US", { ...part, timeZone: "UTC" });
  const msOf = (other: Value | undefined): number => (other instanceof Time ? other.ms : unsupported());
  return {
    Unix: () => Math.floor(ms / 1000),
    Year: () => clock.getUTCFullYear(),
    Month: () => new Named(word({ month: "long" }), clock.getUTCMonth() + 1),
    Day: () => clock.getUTCDate(),
    YearDay: () => Math.floor((clock.getTime() - Date.UTC(clock.getUTCFullYear(), 0)) / DAY_MS) + 1,
    Weekday: () => new Named(word({ weekday: "long" }), clock.getUTCDay()),
    Hour: () => clock.getUTCHours(),
    Minute: () => clock.getUTCMinutes(),
    UTC: () => new Time(ms),
    In: (place) => (place instanceof Named && place.number === undefined ? new Time(ms, place.name) : unsupported()),
    Add: (span) => (span instanceof Duration ? new Time(ms + span.ms, zone) : unsupported()),
    Sub: (other) => new Duration(ms - msOf(other)),
    Before: (other) => ms < msOf(other),
    After: (other) => ms > msOf(other),
  };
}

function isoMs(text: Value | undefined): number {
  const isIso = typeof text === "string" && /^\d{4}-\d\d-\d\d(T[\d:.]+(Z|[-+]\d\d:\d\d))?$/.test(text);
  const ms = isIso ? Date.parse(text) : Number.NaN;
  return Number.isNaN(ms) ? unsupported() : ms;
}
