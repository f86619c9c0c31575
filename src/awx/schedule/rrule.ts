import { isTimeZone, offsetAt } from "../../argo/time-zone.ts";
import { CodedError } from "../../lib/errors.ts";

// Times here are wall-clock times: what the schedule's clock shows, as if it were UTC.

export const FREQUENCIES = ["MINUTELY", "HOURLY", "DAILY", "WEEKLY", "MONTHLY", "YEARLY"] as const;
export type Frequency = (typeof FREQUENCIES)[number];

export interface Rule {
  readonly frequency: Frequency;
  readonly interval: number;
  readonly count?: number;
  readonly until?: number;
  readonly months?: readonly number[];
  readonly monthDays?: readonly number[];
  /** Sunday is 0. */
  readonly weekdays?: readonly number[];
  readonly hours?: readonly number[];
  readonly minutes?: readonly number[];
  readonly second?: number;
  readonly positions?: readonly number[];
  readonly weekStart: number;
}

interface Recurrence {
  readonly zone: string;
  readonly start: number;
  readonly rules: readonly Rule[];
  readonly exclusions: readonly Rule[];
}

export class RruleError extends CodedError {
  constructor(message: string) {
    super("invalid-rrule", message);
  }
}

const WEEKDAYS = ["SU", "MO", "TU", "WE", "TH", "FR", "SA"];
const PARTS = /^(?:FREQ|INTERVAL|COUNT|UNTIL|WKST|BY(?:MONTH|MONTHDAY|DAY|HOUR|MINUTE|SECOND|SETPOS))$/;
const MAX_RULES = 20;

/** Reads AWX's dialect: `DTSTART;TZID=Europe/Paris:20250101T090000 RRULE:FREQ=WEEKLY;INTERVAL=2;BYDAY=MO`. */
export function parseRrule(text: string): Recurrence {
  const lines = text.trim().split(/\s+/);
  const starts = lines.filter((line) => /^DTSTART/i.test(line));
  const [, named, stamp = "", utc] = /^DTSTART(?:;TZID=([^:]+))?:(\d{8}T\d{6})(Z)?$/i.exec(starts[0] ?? "") ?? [];
  if (starts.length !== 1 || !(named || utc)) {
    throw new RruleError(
      "It needs one start with a zone: DTSTART:20250101T090000Z or DTSTART;TZID=Europe/Paris:20250101T090000.",
    );
  }
  const zone = utc || !named ? "UTC" : named;
  if (!isTimeZone(zone) || zone === "Local") throw new RruleError(`There is no time zone "${zone}".`);
  const rest = lines.filter((line) => !starts.includes(line)).map((line) => line.toUpperCase());
  const unknown = rest.find((line) => !/^(?:R|EX)RULE:/.test(line));
  if (unknown)
    throw new RruleError(`As in AWX, only DTSTART, RRULE and EXRULE are allowed, not ${unknown.split(/[:;]/)[0]}.`);
  if (rest.length > MAX_RULES) throw new RruleError(`It has more than ${MAX_RULES} rules.`);
  const read = (prefix: string): Rule[] =>
    rest.filter((line) => line.startsWith(prefix)).map((line) => parseRule(line.slice(prefix.length), zone));
  const rules = read("RRULE:");
  if (rules.length === 0) throw new RruleError("It needs an RRULE.");
  return { zone, start: parseTime(stamp.toUpperCase()), rules, exclusions: read("EXRULE:") };
}

function parseRule(text: string, zone: string): Rule {
  const parts = partsOf(text);
  const numbers = (name: string, min: number, max: number): number[] | undefined =>
    parts
      .get(name)
      ?.split(",")
      .map((item) => {
        const number = /^[-+]?\d+$/.test(item) ? Number(item) : Number.NaN;
        if (number >= min && number <= max && (number !== 0 || min === 0)) return number;
        throw new RruleError(`${name} takes whole numbers from ${min} to ${max}, not "${item}".`);
      });
  const written = parts.get("FREQ");
  const frequency = FREQUENCIES.find((known) => known === written);
  const seconds = numbers("BYSECOND", 0, 59) ?? [];
  if (written === "SECONDLY" || seconds.length > 1) throw new RruleError("A CronWorkflow fires at most once a minute.");
  if (!frequency) throw new RruleError(`FREQ must be one of ${FREQUENCIES.join(", ")}.`);
  if (parts.has("COUNT") && parts.has("UNTIL")) throw new RruleError("A rule cannot have both COUNT and UNTIL.");
  const until = parts.get("UNTIL");
  return {
    frequency,
    interval: numbers("INTERVAL", 1, 1_000_000)?.[0] ?? 1,
    count: numbers("COUNT", 1, 999)?.[0],
    until: until === undefined ? undefined : parseUntil(until, zone),
    months: numbers("BYMONTH", 1, 12),
    monthDays: numbers("BYMONTHDAY", -31, 31),
    weekdays: parts.get("BYDAY")?.split(",").map(parseWeekday),
    hours: numbers("BYHOUR", 0, 23),
    minutes: numbers("BYMINUTE", 0, 59),
    second: seconds[0],
    positions: numbers("BYSETPOS", -31, 31),
    weekStart: parseWeekday(parts.get("WKST") ?? "MO"),
  };
}

function partsOf(text: string): ReadonlyMap<string, string> {
  const parts = new Map<string, string>();
  for (const part of text.split(";").filter(Boolean)) {
    const [, name = part, value] = /^([^=]*)=(.*)$/.exec(part) ?? [];
    if (/^BY(?:YEARDAY|WEEKNO|EASTER)$/.test(name))
      throw new RruleError(`A CronWorkflow cannot count days as ${name} does.`);
    if (!PARTS.test(name) || value === undefined) throw new RruleError(`"${part}" is not a part of a rule.`);
    parts.set(name, value);
  }
  return parts;
}

function parseWeekday(text: string): number {
  if (WEEKDAYS.includes(text)) return WEEKDAYS.indexOf(text);
  const [, position, day] = /^([-+]?\d+)([A-Z]{2})$/.exec(text) ?? [];
  if (day) throw new RruleError(`As in AWX, BYDAY takes no number. Write BYDAY=${day};BYSETPOS=${position}.`);
  throw new RruleError(`"${text}" is not one of ${WEEKDAYS.join(", ")}.`);
}

function parseUntil(text: string, zone: string): number {
  const time = parseTime(text.replace(/Z$/, ""));
  return text.endsWith("Z") ? time + offsetAt(zone, time) : time;
}

function parseTime(text: string): number {
  const iso = text.replace(/^(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)(\d\d)$/, "$1-$2-$3T$4:$5:$6.000Z");
  const time = Date.parse(iso);
  if (time >= 0 && new Date(time).toISOString() === iso) return time;
  throw new RruleError(`"${text}" is not a time since 1970, written as 20250101T090000.`);
}
