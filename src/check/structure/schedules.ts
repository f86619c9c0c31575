import { canFire, parseSchedule } from "../../argo/cron.ts";
import { isFailure } from "../../argo/parse-failure.ts";
import { isTimeZone } from "../../argo/time-zone.ts";
import { type FieldPath, listAt, numberAt, textAt } from "../../lib/fields.ts";
import { didYouMean } from "../../lib/suggest.ts";
import { quote, type Report } from "../core/finding.ts";
import type { Subject } from "../core/subject.ts";

export function checkSchedules({ definition: { object, spec }, report }: Subject): void {
  if (object.kind !== "CronWorkflow") return;
  const zone = textAt(spec, "timezone") ?? "";
  if (!isTimeZone(zone)) {
    const advice =
      didYouMean(zone, Intl.supportedValuesOf("timeZone")) || ' Use a name such as "Europe/Paris" or "UTC".';
    report("invalid-timezone", ["spec", "timezone"], `There is no time zone ${quote(zone)}.${advice}`);
  }
  const seen = new Set<string>();
  for (const [index, text] of listAt(spec, "schedules").entries()) {
    if (typeof text !== "string") continue;
    const path = ["spec", "schedules", index];
    if (seen.has(text)) report("doubtful-value", path, "This schedule is listed twice. Remove one.");
    else checkSchedule(report, path, text, zone);
    seen.add(text);
  }
  for (const field of ["successfulJobsHistoryLimit", "failedJobsHistoryLimit"]) {
    if ((numberAt(spec, field) ?? 0) >= 0) continue;
    const message = "Argo ignores a negative history limit, and uses its default. Write 0 or more.";
    report("doubtful-value", ["spec", field], message);
  }
}

function checkSchedule(report: Report, path: FieldPath, text: string, zone: string): void {
  const schedule = parseSchedule(text);
  if (isFailure(schedule)) {
    report("invalid-schedule", path, `Argo cannot read the schedule ${quote(text)}: ${schedule.reason}.`);
  } else if (zone && /^(CRON_)?TZ=/.test(text)) {
    report("invalid-schedule", path, 'The time zone is given both here and in "timezone". Remove it here.');
  } else if (!canFire(schedule)) {
    const message = `No date matches ${quote(text)}. Correct it, or set suspend: true to pause a schedule.`;
    report("schedule-never-fires", path, message);
  }
}
