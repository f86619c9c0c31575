import type { Frequency } from "./rrule.ts";

export const MINUTE = 60_000;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;

/** A property of a wall-clock time, both as an expression for Argo's `when` (`NOW` is the time) and as a function. */
export interface Measure<T> {
  readonly expression: string;
  readonly of: (time: Date) => T;
}
export type Condition = Measure<boolean>;

export const MINUTE_OF_HOUR: Measure<number> = { expression: "NOW.Minute()", of: (time) => time.getUTCMinutes() };
export const HOUR_OF_DAY: Measure<number> = { expression: "NOW.Hour()", of: (time) => time.getUTCHours() };
export const DAY_OF_MONTH: Measure<number> = { expression: "NOW.Day()", of: (time) => time.getUTCDate() };
export const MONTH: Measure<number> = { expression: "int(NOW.Format('1'))", of: (time) => time.getUTCMonth() + 1 };
export const WEEKDAY: Measure<string> = {
  expression: "NOW.Format('Mon')",
  of: (time) => time.toUTCString().slice(0, 3),
};
export const DAYS_LEFT: Measure<number> = {
  expression: "(NOW.AddDate(0, 1, -NOW.Day()).Day() - NOW.Day())",
  of: (time) => new Date(Date.UTC(time.getUTCFullYear(), time.getUTCMonth() + 1, 0)).getUTCDate() - time.getUTCDate(),
};

const STAMP = "NOW.Format('2006-01-02 15:04')";
const SECONDS = `date(${STAMP}, '2006-01-02 15:04').Unix()`;

export function combined(...measures: readonly Measure<string | number>[]): Measure<string> {
  return {
    expression: `(${measures.map(({ expression }) => `string(${expression})`).join(" + ' ' + ")})`,
    of: (time) => measures.map((measure) => measure.of(time)).join(" "),
  };
}

export function among<T extends string | number>(measure: Measure<T>, values: Iterable<T>): Condition {
  const set = new Set(values);
  const list = [...set].map((value) => (typeof value === "string" ? `'${value}'` : value));
  return { expression: `${measure.expression} in [${list.join(", ")}]`, of: (time) => set.has(measure.of(time)) };
}

/** Numbers the minutes, hours, days, weeks, months or years. */
export function periodOf(frequency: Frequency, weekStart: number): Measure<number> {
  if (frequency === "YEARLY") return { expression: "NOW.Year()", of: (time) => time.getUTCFullYear() };
  if (frequency === "MONTHLY") {
    return {
      expression: `(NOW.Year() * 12 + ${MONTH.expression})`,
      of: (time) => time.getUTCFullYear() * 12 + MONTH.of(time),
    };
  }
  const length = { MINUTELY: MINUTE, HOURLY: HOUR, DAILY: DAY, WEEKLY: 7 * DAY }[frequency];
  // The Unix epoch is a Thursday.
  const shift = frequency === "WEEKLY" ? ((11 - weekStart) % 7) * DAY : 0;
  return {
    expression: `int(${shift ? `(${SECONDS} + ${shift / 1000})` : SECONDS} / ${length / 1000})`,
    of: (time) => Math.floor((time.getTime() + shift) / length),
  };
}

export function everyNth(period: Measure<number>, interval: number, start: Date): Condition {
  const phase = period.of(start) % interval;
  return {
    expression: `${period.expression} % ${interval} == ${phase}`,
    of: (time) => period.of(time) % interval === phase,
  };
}

export function bounded(side: ">=" | "<=", bound: number): Condition {
  return {
    expression: `${STAMP} ${side} '${new Date(bound).toISOString().slice(0, 16).replace("T", " ")}'`,
    of: (time) => (side === ">=" ? time.getTime() >= bound : time.getTime() <= bound),
  };
}

export function allOf(conditions: readonly Condition[]): Condition {
  return {
    expression: conditions.map(({ expression }) => expression).join(" && ") || "true",
    of: (time) => conditions.every((condition) => condition.of(time)),
  };
}

export function anyOf(conditions: readonly Condition[]): Condition {
  return {
    expression: `(${conditions.map(({ expression }) => expression).join(" || ")})`,
    of: (time) => conditions.some((condition) => condition.of(time)),
  };
}

export function not(condition: Condition): Condition {
  return { expression: `!(${condition.expression})`, of: (time) => !condition.of(time) };
}
