import type { Loaded, Manifest, OtherFile } from "../model/manifest.ts";
import type { KubeObject } from "../model/object.ts";
import { Builder } from "./build/builder.ts";
import { makeJobTemplate } from "./build/job-template.ts";
import { scheduleEntries, scheduleOf } from "./build/schedule.ts";
import { readUnused } from "./build/unused.ts";
import { makeWorkflow } from "./build/workflow.ts";
import { cronWorkflowOf, type EmitContext, workflowTemplateOf } from "./emit/objects.ts";
import type { Call, Schedule, Template } from "./model/definitions.ts";
import { distinctSlugs } from "./model/names.ts";
import type { AwxOptions } from "./model/options.ts";
import { secretsIn } from "./model/secret-values.ts";
import { readCatalogue } from "./read/catalogue.ts";
import type { Entry } from "./read/definition.ts";
import { Report } from "./read/report.ts";
import type { Source } from "./read/source.ts";

/**
 * A plan of this size, with the runner and a run's artifacts, fits the 128 KiB in which Argo passes a pod its template.
 */
const WARN_PLAN_BYTES = 24_000;
/** Linux limits the size of an environment variable. */
const MAX_PLAN_BYTES = 128_000;

interface Output extends EmitContext {
  readonly report: Report;
}

interface NamedSchedule {
  /** The name of the CronWorkflow. */
  readonly name: string;
  readonly schedule: Schedule;
  readonly source: Source;
}

/** Compiles the AWX definitions in an app's files to Argo objects. A definition with an error is left out. */
export function compileAwx(others: readonly OtherFile[], options: AwxOptions): Loaded {
  const report = new Report();
  const catalogue = readCatalogue(report, others, options.vars ?? {});
  const builder = new Builder(catalogue, report);
  const templates = new Map<Entry, Template | undefined>([
    ...builder.all("workflow_job_template").map((entry) => [entry, builder.build(entry, makeWorkflow)] as const),
    ...builder.all("job_template").map((entry) => [entry, builder.build(entry, makeJobTemplate)] as const),
  ]);
  const schedules = buildSchedules(builder, templates);
  const inventories = readUnused(catalogue, builder);
  const output = { report, options, inventories };
  const manifests = [
    ...[...templates].flatMap(([{ mentions }, action]) =>
      action
        ? emitTemplate(output, action.key, { action, prompts: {}, vars: {}, labels: [], credentials: [] }, mentions[0])
        : [],
    ),
    ...schedules.flatMap((schedule) => emitSchedule(output, schedule)),
  ];
  const problems = [...catalogue.problems, ...report.problems];
  return {
    manifests,
    problems: problems.sort((a, b) => (a.file === b.file ? a.line - b.line : a.file < b.file ? -1 : 1)),
  };
}

function buildSchedules(builder: Builder, templates: ReadonlyMap<Entry, Template | undefined>): NamedSchedule[] {
  const pairs = [...scheduleEntries(builder)].flatMap(([owner, entries]) => entries.map((entry) => ({ owner, entry })));
  const names = distinctSlugs(
    pairs,
    ({ owner, entry }) => `${builder.keyOf(owner)} ${entry.name}`,
    ({ owner, entry }) => `${builder.keyOf(owner)}/${entry.name}`,
  );
  return [...names].flatMap(([{ owner, entry }, name]) => {
    const schedule = builder.report.attempt(() => scheduleOf(builder, entry, templates.get(owner), name));
    return schedule ? { name, schedule, source: entry.mentions[0] } : [];
  });
}

function emitTemplate(output: Output, name: string, call: Call & { action: Template }, at: Source): Manifest[] {
  const { report } = output;
  const title = `"${call.action.name}"`;
  const { object, planBytes } = workflowTemplateOf(output, name, call);
  if (planBytes <= WARN_PLAN_BYTES) return [manifestOf(object, at)];
  if (planBytes > MAX_PLAN_BYTES) {
    report.add(
      "awx-unsupported",
      at,
      `${title} and its inventories pass ${MAX_PLAN_BYTES} bytes compressed. Keep large inventories in a project.`,
    );
    return [];
  }
  report.add(
    "awx-assumed",
    at,
    `${title} and its inventories are so large that Argo's controller may need the right to create ConfigMaps.`,
  );
  return [manifestOf(object, at)];
}

function emitSchedule(output: Output, { name, schedule, source }: NamedSchedule): Manifest[] {
  const { call } = schedule;
  // A launch cannot change a pod's image or Secrets, so a schedule that does gets a template of its own.
  const needsOwn =
    call.credentials.length > 0 || call.environment?.image !== undefined || secretsIn(call.vars).length > 0;
  if (!needsOwn)
    return [
      manifestOf(cronWorkflowOf(name, schedule, call.action.key, { ...call.prompts, extra_vars: call.vars }), source),
    ];
  const own = `${name}--own`;
  return emitTemplate(output, own, call, source).flatMap((template) => [
    template,
    manifestOf(cronWorkflowOf(name, schedule, own, {}), source),
  ]);
}

function manifestOf(object: KubeObject, { file, path, locate }: Source): Manifest {
  return { object, file, locate: () => locate(path) };
}
