import { z } from "zod";
import { parseGoDuration } from "../argo/duration.ts";

/** Node runs a much longer timer at once. */
const LONGEST_MS = 576 * 3_600_000;
const HOW = "must be a duration with a unit (ms, s, m or h), such as 30s or 1h30m";

/** From text to milliseconds. */
export const durationSchema = z
  .string(HOW)
  .transform(parseGoDuration)
  .pipe(z.number(HOW).min(1, "must be 1ms or more").max(LONGEST_MS, "must be 576h or less"))
  .transform(Math.round);
