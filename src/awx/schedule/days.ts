import { among, type Condition, DAY, DAY_OF_MONTH, DAYS_LEFT, type Measure, combined, WEEKDAY } from "./conditions.ts";
import type { Rule } from "./rrule.ts";

export interface Days {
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
export function daysOf(rule: Pick<Rule, "weekdays" | "monthDays" | "positions">): Days {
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

function chosenIn(
  month: readonly Date[],
  { weekdays, monthDays, positions }: Parameters<typeof daysOf>[0],
): readonly Date[] {
  const isAt = (places: readonly number[] | undefined) => (_: Date, index: number, days: readonly Date[]) =>
    !places || places.includes(index + 1) || places.includes(index - days.length);
  return month
    .filter(isAt(monthDays))
    .filter((day) => !weekdays || weekdays.includes(day.getUTCDay()))
    .filter(isAt(positions));
}
