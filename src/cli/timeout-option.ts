import { InvalidArgumentError, Option } from "commander";
import { parseGoDuration } from "../argo/duration.ts";

export const DEFAULT_TIMEOUT_MS = 300_000;
/** Node runs a longer timer at once. */
const LONGEST_MS = 2 ** 31 - 1;

export function timeoutOption(description: string): Option {
  return new Option("--timeout <duration>", description).default(DEFAULT_TIMEOUT_MS, "5m").argParser((text) => {
    const ms = parseGoDuration(text);
    if (!ms || ms < 0) throw new InvalidArgumentError("Write a duration such as 90s or 10m.");
    return Math.min(ms, LONGEST_MS);
  });
}
