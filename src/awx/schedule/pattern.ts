import { among, type Condition, everyNth, HOUR_OF_DAY, MINUTE, MINUTE_OF_HOUR, MONTH, periodOf } from "./conditions.ts";
import { type Days, daysOf } from "./days.ts";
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
  const hoursByMinutes = new Map<string, number[]>();
  for (const hour of new Set(times.map((time) => Math.floor(time / 60)))) {
    const minutes = cronField(
      range(0, 60).filter((minute) => times.includes(hour * 60 + minute)),
      60,
    );
    hoursByMinutes.set(minutes, [...(hoursByMinutes.get(minutes) ?? []), hour]);
  }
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
