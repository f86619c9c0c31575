import type { Schedule, Template } from "../model/definitions.ts";
import { nestedEntries } from "../read/catalogue.ts";
import { Definition, type Entry } from "../read/definition.ts";
import { displayText, listOf } from "../read/values.ts";
import { RruleError } from "../schedule/rrule.ts";
import { type Timetable, timetableOf } from "../schedule/timetable.ts";
import type { Builder } from "./builder.ts";
import { callOf, targetOf } from "./call.ts";

/** Returns each template's schedules, both nested and listed separately. An export has them in both places. */
export function scheduleEntries(builder: Builder): ReadonlyMap<Entry, readonly Entry[]> {
  const { report } = builder;
  const templates = builder.all("workflow_job_template", "job_template");
  const declared = new Map(
    templates.map((entry) => [entry, [...listOf(report, new Definition(entry, report).at("schedules"))]]),
  );
  for (const schedule of builder.all("schedule")) {
    const owner = ownerOf(builder, new Definition(schedule, report));
    if (owner) declared.get(owner)?.push(...schedule.mentions);
  }
  return new Map([...declared].map(([owner, sources]) => [owner, nestedEntries(report, owner, "schedule", sources)]));
}

function ownerOf(builder: Builder, schedule: Definition): Entry | undefined {
  const reference = schedule.reference("unified_job_template") ?? schedule.missing("unified_job_template");
  if (!reference) return undefined;
  const ignore = (why: string): undefined =>
    schedule.problem("awx-ignored", `The schedule "${schedule.entry.name}" is not carried over: ${why}`);
  const isHousekeeping =
    reference.type === "system_job_template" ||
    /^Cleanup (?:Job Details|Activity Stream|Expired )/.test(reference.name);
  if (isHousekeeping) return ignore("it tidies AWX's own database.");
  const isSync = (kind?: string): boolean => kind === "project" || kind === "inventory_source";
  const target = isSync(reference.type) ? undefined : targetOf(builder, schedule, reference);
  return isSync(reference.type ?? target?.kind) ? ignore("every job reads its project and inventory afresh.") : target;
}

/** `template` is undefined when it has errors. The rrule is then still checked. */
export function scheduleOf(
  builder: Builder,
  entry: Entry,
  template: Template | undefined,
  key: string,
): Schedule | undefined {
  const definition = new Definition(entry, builder.report);
  const rrule = definition.text("rrule") ?? definition.missing("rrule");
  const timetable = rrule === undefined ? undefined : timetableFor(definition, rrule);
  if (!template || !rrule || !timetable) return undefined;
  const call = { ...callOf(builder, definition, template, { owner: template.key, prefix: key }), action: template };
  const enabled = definition.flag("enabled") ?? true;
  definition.finish("unified_job_template", "timezone", "until", "dtstart", "dtend", "next_run");
  for (const { variable, required, default: fallback } of template.survey) {
    if (!required || fallback !== undefined || variable in call.vars || variable in template.vars) continue;
    definition.problem(
      "awx-invalid",
      `The survey of "${template.name}" requires "${variable}". Answer it in "extra_data".`,
    );
  }
  const description = displayText(definition.at("description"));
  return { name: entry.name, description, enabled, rrule, timetable, call };
}

function timetableFor(definition: Definition, rrule: string): Timetable | undefined {
  const { name } = definition.entry;
  try {
    const timetable = timetableOf(rrule);
    if (!timetable) return definition.problem("awx-schedule", `The schedule "${name}" never fires.`, "rrule");
    if (timetable.seconds > 0) {
      const message = `A CronWorkflow fires on the minute, so "${name}" fires ${timetable.seconds} s early.`;
      definition.problem("awx-assumed", message, "rrule");
    }
    return timetable;
  } catch (error) {
    if (!(error instanceof RruleError)) throw error;
    const message = `The rrule of "${name}" cannot be carried over. ${error.message}`;
    return definition.problem("awx-schedule", message, "rrule");
  }
}
