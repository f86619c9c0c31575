import { nextFiring } from "../argo/cron.ts";
import { textAt } from "../lib/fields.ts";
import type { KubeObject } from "../model/object.ts";
import { RRULE_ANNOTATION } from "./model/descriptor.ts";
import { DAY } from "./schedule/conditions.ts";
import { RruleError } from "./schedule/rrule.ts";
import { type Timetable, timetableOf } from "./schedule/timetable.ts";

const MAX_CANDIDATES = 20_000;
const timetables = new WeakMap<KubeObject, Timetable | undefined>();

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
function awxTimetable(cron: KubeObject): Timetable | undefined {
  const rrule = cron.metadata.annotations?.[RRULE_ANNOTATION];
  if (rrule === undefined || timetables.has(cron)) return timetables.get(cron);
  try {
    const timetable = timetableOf(rrule);
    timetables.set(cron, timetable?.when === textAt(cron, "spec", "when") ? timetable : undefined);
  } catch (error) {
    if (!(error instanceof RruleError)) throw error;
  }
  return timetables.get(cron);
}
