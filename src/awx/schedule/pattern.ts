import { groupBy } from "../../lib/graph.ts";
import {
  among,
  type Condition,
  combined,
  DAY,
  DAY_OF_MONTH,
  DAYS_LEFT,
  everyNth,
  HOUR_OF_DAY,
  type Measure,
  MINUTE,
  MINUTE_OF_HOUR,
  MONTH,
  periodOf,
  WEEKDAY,
} from "./conditions.ts";
import { FREQUENCIES, type Frequency, RruleError, type Rule } from "./rrule.ts";

/** The times at which a rule fires, ignoring its start and end. */
export interface Pattern {
  readonly schedules: readonly string[];
  /** The minutes of the day at which it may fire, in order. */
  readonly times: readonly number[];
  /** `onDay` and `atTime` together describe the rule completely. */
  readonly onDay: readonly Condition[];
  readonly atTime: readonly Condition[];
  /** The conditions that the cron schedules do not already ensure. */
  readonly beyondCron: readonly Condition[];
}

/** The number of periods in the next larger cron unit. An interval that divides it needs no condition. */
const CYCLE: Readonly<Record<Frequency, number>> = {
  MINUTELY: 1440,
  HOURLY: 24,
  DAILY: 1,
  WEEKLY: 1,
  MONTHLY: 12,
  YEARLY: 1,
};

export function patternOf(written: Rule, start: Date): Pattern {
  const rule = withDefaults(written, start);
  const { frequency, interval, hours, minutes } = rule;
  const period = periodOf(frequency, rule.weekStart);
  const phase = interval > 1 ? [everyNth(period, interval, start)] : [];
  const withinCycle = everyNth(period, greatestDivisor(interval, CYCLE[frequency]), start);
  const isWithinDay = frequency === "MINUTELY" || frequency === "HOURLY";
  const clock = [...(hours ? [among(HOUR_OF_DAY, hours)] : []), ...(minutes ? [among(MINUTE_OF_HOUR, minutes)] : [])];
  const times = range(0, 1440).filter((minute) =>
    [...clock, ...(isWithinDay ? [withinCycle] : [])].every((condition) => condition.of(new Date(minute * MINUTE))),
  );
  const months = (rule.months ?? range(1, 12)).filter(
    (month) => frequency !== "MONTHLY" || withinCycle.of(new Date(Date.UTC(2001, month - 1))),
  );
  checkPositions(rule, times);
  const days = daysOf(rule);
  return {
    schedules: schedulesOf(times, days, months),
    times,
    onDay: [
      ...(rule.months ? [among(MONTH, rule.months)] : []),
      ...days.field,
      ...days.rest,
      ...(isWithinDay ? [] : phase),
    ],
    atTime: [...clock, ...(isWithinDay ? phase : [])],
    beyondCron: [...days.rest, ...(CYCLE[frequency] % interval === 0 ? [] : phase)],
  };
}

/** Takes the parts that a rule omits from its start time. */
function withDefaults(rule: Rule, start: Date): Rule {
  const { frequency } = rule;
  const atLeast = (other: Frequency): boolean => FREQUENCIES.indexOf(frequency) >= FREQUENCIES.indexOf(other);
  const namesNoDay = !rule.weekdays && !rule.monthDays;
  return {
    ...rule,
    minutes: rule.minutes ?? (atLeast("HOURLY") ? [start.getUTCMinutes()] : undefined),
    hours: rule.hours ?? (atLeast("DAILY") ? [start.getUTCHours()] : undefined),
    weekdays: namesNoDay && frequency === "WEEKLY" ? [start.getUTCDay()] : rule.weekdays,
    monthDays: namesNoDay && atLeast("MONTHLY") ? [start.getUTCDate()] : rule.monthDays,
    months: rule.months ?? (namesNoDay && frequency === "YEARLY" ? [start.getUTCMonth() + 1] : undefined),
  };
}

function checkPositions({ positions, frequency, months }: Rule, times: readonly number[]): void {
  const isWithinMonth = frequency === "MONTHLY" || (frequency === "YEARLY" && months?.length === 1);
  if (positions && !(isWithinMonth && times.length === 1)) {
    throw new RruleError("A CronWorkflow can follow BYSETPOS only among the days of one month, at one time of day.");
  }
}

/** Returns one cron line for each set of hours that share their minutes. */
function schedulesOf(times: readonly number[], days: Days, months: readonly number[]): readonly string[] {
  if (months.length === 0 || (days.weekdays ?? days.monthDays)?.length === 0) return [];
  const byHour = groupBy(times, (time) => [Math.floor(time / 60)]);
  const minutesIn = (hour: number): number[] | undefined => byHour.get(hour)?.map((time) => time % 60);
  const hoursByMinutes = groupBy(byHour.keys(), (hour) => [cronField(minutesIn(hour), 60)]);
  const date = `${cronField(days.monthDays, 31)} ${cronField(months, 12)} ${cronField(days.weekdays, 7)}`;
  return [...hoursByMinutes].map(([minutes, hours]) => `${minutes} ${cronField(hours, 24)} ${date}`);
}

function cronField(values: readonly number[] | undefined, size: number): string {
  const distinct = [...new Set(values)].sort((a, b) => a - b);
  return !values || distinct.length === size ? "*" : distinct.join(",");
}

function range(first: number, length: number): readonly number[] {
  return Array.from({ length }, (_, index) => first + index);
}

function greatestDivisor(a: number, b: number): number {
  return b === 0 ? a : greatestDivisor(b, a % b);
}

interface Days {
  /** These are cron's two day fields. Only one is set, because cron would join them with "or". */
  readonly monthDays?: readonly number[];
  readonly weekdays?: readonly number[];
  /** The condition that the cron field expresses. */
  readonly field: readonly Condition[];
  /** The conditions that the cron field cannot express. */
  readonly rest: readonly Condition[];
}

/** One sample month for each combination of length and first weekday. */
const SAMPLE_MONTHS: readonly (readonly Date[])[] = [
  ...new Map(
    Array.from({ length: 28 * 12 }, (_, month) => {
      const [first, next] = [Date.UTC(2001, month), Date.UTC(2001, month + 1)];
      const days = Array.from({ length: (next - first) / DAY }, (_, day) => new Date(first + day * DAY));
      return [`${days.length} ${days[0]?.getUTCDay()}`, days];
    }),
  ).values(),
];

/** The simplest come first. The last one distinguishes every day of every sample month. */
const MEASURES: readonly Measure<string | number>[] = [
  WEEKDAY,
  DAY_OF_MONTH,
  DAYS_LEFT,
  combined(WEEKDAY, DAY_OF_MONTH),
  combined(WEEKDAY, DAYS_LEFT),
  combined(DAY_OF_MONTH, DAYS_LEFT),
  combined(WEEKDAY, DAY_OF_MONTH, DAYS_LEFT),
];

/** Finds the rule's days in every sample month, and then the simplest conditions that select them. */
function daysOf(rule: Rule): Days {
  const all = SAMPLE_MONTHS.flat();
  const chosen = new Set(SAMPLE_MONTHS.flatMap((month) => chosenIn(month, rule)));
  if (chosen.size === all.length) return { field: [], rest: [] };
  const values = <T>(measure: Measure<T>): T[] => [...new Set([...chosen].map(measure.of))];
  const weekdays = [...new Set([...chosen].map((day) => day.getUTCDay()))];
  const byWeekday = weekdays.length < 7;
  const field = byWeekday ? among(WEEKDAY, values(WEEKDAY)) : among(DAY_OF_MONTH, values(DAY_OF_MONTH));
  const offered = all.filter(field.of);
  const rest = MEASURES.map((measure) => among(measure, values(measure))).find((condition) =>
    offered.every((day) => condition.of(day) === chosen.has(day)),
  );
  return {
    ...(byWeekday ? { weekdays } : { monthDays: values(DAY_OF_MONTH) }),
    field: [field],
    rest: rest && offered.length > chosen.size ? [rest] : [],
  };
}

function chosenIn(month: readonly Date[], { weekdays, monthDays, positions }: Rule): readonly Date[] {
  const isAt = (places: readonly number[] | undefined) => (_: Date, index: number, days: readonly Date[]) =>
    !places || places.includes(index + 1) || places.includes(index - days.length);
  return month
    .filter(isAt(monthDays))
    .filter((day) => !weekdays || weekdays.includes(day.getUTCDay()))
    .filter(isAt(positions));
}
