import { z } from "zod";

const UNIT_MS: Readonly<Record<string, number>> = {
  ns: 1e-6,
  us: 1e-3,
  µs: 1e-3,
  μs: 1e-3,
  ms: 1,
  s: 1000,
  m: 60_000,
  h: 3_600_000,
};
const TERM = /(\d+(?:\.\d*)?|\.\d+)(ns|us|µs|μs|ms|s|m|h)/gy;

/** Node runs a longer timer at once. */
const LONGEST_MS = 24 * 24 * 3_600_000;

/** Milliseconds of a duration as Go writes them, such as `1h30m`. Undefined for anything else, negatives included. */
export function parseDuration(text: string): number | undefined {
  if (text === "0") return 0;
  const terms = [...text.matchAll(TERM)];
  if (terms.length === 0 || terms.map(([term]) => term).join("") !== text) return undefined;
  return terms.reduce((sum, [, amount, unit = ""]) => sum + Number(amount) * (UNIT_MS[unit] ?? 0), 0);
}

const HOW = "must be a duration with a unit (ms, s, m or h), such as 30s or 1h30m";

export const durationSchema = z
  .string(HOW)
  .transform(parseDuration)
  .pipe(z.number(HOW).min(1, "must be 1ms or more").max(LONGEST_MS, "must be 576h or less"))
  .transform(Math.round);
