import { offsetAt } from "../../argo/time-zone.ts";
import { allOf, anyOf, bounded, type Condition, DAY, HOUR, MINUTE, not } from "./conditions.ts";
import { type Pattern, patternOf } from "./pattern.ts";
import { parseRrule, RruleError, type Rule } from "./rrule.ts";

/** An rrule translated for Argo: cron lines give candidate times, and `when` selects among them. */
export interface Timetable {
  readonly schedules: readonly string[];
  readonly timezone: string;
  readonly when: string;
  /** `when` reads the current time, so a late firing is safe only if it checks nothing but the start and end. */
  readonly mayRunLate: boolean;
  /** The seconds past the minute at which the rrule fires. Cron has no seconds. */
  readonly seconds: number;
  /** The first and last firings, as wall-clock times. `last` is infinite if there is no end. */
  readonly first: number;
  readonly last: number;
  /** Evaluates `when` at the given time. */
  fires(time: number): boolean;
}

interface Bounded extends Pattern {
  readonly end: readonly Condition[];
  readonly last: number;
}

const MAX_STEPS = 2_000_000;
const END_OF_TIME = Date.UTC(9999, 0);

/** Returns undefined for an rrule that never fires. Throws an RruleError for one that Argo cannot follow. */
export function timetableOf(rrule: string): Timetable | undefined {
  const { zone, start: exactStart, rules, exclusions } = parseRrule(rrule);
  const secondOf = (rule?: Rule): number => rule?.second ?? new Date(exactStart).getUTCSeconds();
  const seconds = secondOf(rules[0]);
  if ([...rules, ...exclusions].some((rule) => secondOf(rule) !== seconds)) {
    throw new RruleError("Its rules differ in BYSECOND, and a CronWorkflow has no seconds.");
  }
  const from = exactStart - seconds * 1000;
  const bound = (rule: Rule): Bounded => withEnd(rule, patternOf(rule, new Date(exactStart)), from, seconds);
  const patterns = rules.map(bound);
  const first = Math.min(...patterns.map((pattern) => firstOf(pattern, from)));
  if (first === Infinity) return undefined;
  const once = rules.length === 1 && rules[0]?.count === 1;
  const filters = [...(once ? [] : filtersOf(patterns)), ...exclusions.map((rule) => not(fullCondition(bound(rule))))];
  const span = [bounded(">=", first), ...(patterns.length === 1 ? (patterns[0]?.end ?? []) : [])];
  const whole = allOf([...span, ...filters]);
  const wall = (time: number): number => time + offsetAt(zone, time);
  const now = zone === "UTC" ? "now().UTC()" : `now().In(timezone('${zone}'))`;
  const repeat = repeatGuard(zone, once ? [(first % DAY) / MINUTE] : patterns.flatMap(({ times }) => times));
  return {
    schedules: once ? [cronAt(new Date(first))] : [...new Set(patterns.flatMap(({ schedules }) => schedules))],
    timezone: zone,
    when: `{{=${[whole.expression, ...repeat].join(" && ").replaceAll("NOW", now)}}}`,
    mayRunLate: filters.length + repeat.length === 0,
    seconds,
    first,
    last: Math.max(...patterns.map(({ last }) => last)),
    fires: (time) =>
      whole.of(new Date(wall(time))) && (repeat.length === 0 || wall(time - dstShiftOf(zone)) !== wall(time)),
  };
}

/** Several rules share their cron lines, so each then needs its full condition. */
function filtersOf(patterns: readonly Bounded[]): readonly Condition[] {
  if (patterns.length === 1) return patterns[0]?.beyondCron ?? [];
  return patterns.some(({ beyondCron, end }) => beyondCron.length + end.length > 0)
    ? [anyOf(patterns.map(fullCondition))]
    : [];
}

function fullCondition({ onDay, atTime, end }: Bounded): Condition {
  return allOf([...onDay, ...atTime, ...end]);
}

function withEnd({ count, until }: Rule, pattern: Pattern, from: number, seconds: number): Bounded {
  const endingAt = (last: number): Bounded => ({
    ...pattern,
    last,
    end: last === Infinity ? [] : [bounded("<=", last)],
  });
  if (count === undefined) return endingAt((until ?? Infinity) - seconds * 1000);
  let [last, found] = [from, 0];
  for (last of firings(pattern, from)) if (++found === count) break;
  if (found > 0 && found < count)
    throw new RruleError("Its last firing is too far away to work out. Use UNTIL in place of COUNT.");
  return endingAt(last);
}

function firstOf(pattern: Bounded, from: number): number {
  const [first] = firings(pattern, from);
  return first !== undefined && first <= pattern.last ? first : Infinity;
}

function* firings({ schedules, onDay, atTime, times }: Pattern, from: number): Generator<number> {
  const [isDay, isTime] = [allOf(onDay).of, allOf(atTime).of];
  let steps = schedules.length === 0 ? MAX_STEPS : 0;
  for (let day = Math.floor(from / DAY) * DAY; steps < MAX_STEPS && day < END_OF_TIME; day += DAY, steps += 4) {
    if (!isDay(new Date(day))) continue;
    steps += times.length;
    yield* times.map((time) => day + time * MINUTE).filter((time) => time >= from && isTime(new Date(time)));
  }
}

function cronAt(time: Date): string {
  return `${time.getUTCMinutes()} ${time.getUTCHours()} ${time.getUTCDate()} ${time.getUTCMonth() + 1} *`;
}

/** When clocks go back, cron fires at the repeated times twice, but an rrule fires once. */
function repeatGuard(zone: string, times: readonly number[]): readonly string[] {
  const shift = dstShiftOf(zone);
  const isAtNight = (time: number): boolean => time * MINUTE < 4 * HOUR || time * MINUTE >= 21 * HOUR;
  if (shift === 0 || !times.some(isAtNight)) return [];
  return [`NOW.Add(duration('-${shift / MINUTE}m')).Format('15:04') != NOW.Format('15:04')`];
}

/** Returns how far the zone's clocks go back. It samples a future year, which follows the permanent rules. */
function dstShiftOf(zone: string): number {
  return Math.abs(offsetAt(zone, Date.UTC(2030, 0)) - offsetAt(zone, Date.UTC(2030, 6)));
}
