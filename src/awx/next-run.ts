import { nextFiring } from "../argo/cron.ts";
import { textAt } from "../lib/fields.ts";
import { memoize } from "../lib/memoize.ts";
import type { KubeObject } from "../model/object.ts";
import { RRULE_ANNOTATION } from "./model/descriptor.ts";
import { DAY } from "./schedule/conditions.ts";
import { RruleError } from "./schedule/rrule.ts";
import { type Timetable, timetableOf } from "./schedule/timetable.ts";

const MAX_CANDIDATES = 20_000;

/** Returns the next firing, and skips the times that the `when` of an AWX schedule rejects. */
export function nextRun(cron: KubeObject, after: Date): Date | undefined {
  const timetable = awxTimetable(cron);
  if (!timetable) return nextFiring(cron, after);
  // A day's margin covers any time zone's offset.
  let time = nextFiring(cron, new Date(Math.max(after.getTime(), timetable.first - DAY)));
  for (let tried = 0; time && tried < MAX_CANDIDATES && time.getTime() <= timetable.last + DAY; tried++) {
    if (timetable.fires(time.getTime())) return time;
    time = nextFiring(cron, time);
  }
  return undefined;
}

/** Returns undefined if the schedule is not from AWX, or if someone has edited its `when`. */
const awxTimetable = memoize((cron: KubeObject): Timetable | undefined => {
  const rrule = cron.metadata.annotations?.[RRULE_ANNOTATION];
  try {
    const timetable = rrule === undefined ? undefined : timetableOf(rrule);
    return timetable?.when === textAt(cron, "spec", "when") ? timetable : undefined;
  } catch (error) {
    if (!(error instanceof RruleError)) throw error;
    return undefined;
  }
});
