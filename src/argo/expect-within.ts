import type { KubeObject } from "../model/object.ts";
import { parseGoDuration } from "./duration.ts";

/** On a template or a schedule, this says how long its runs may take. */
export const EXPECT_WITHIN_ANNOTATION = "millrace.dev/expect-within";

/** Returns undefined if the annotation is absent, or is not a positive duration. */
export function expectedWithinMs(object: KubeObject | undefined): number | undefined {
  const ms = parseGoDuration(String(object?.metadata.annotations?.[EXPECT_WITHIN_ANNOTATION] ?? "").trim());
  return ms !== undefined && ms > 0 ? ms : undefined;
}
