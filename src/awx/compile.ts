import type { Loaded, Manifest, OtherFile } from "../model/manifest.ts";
import type { KubeObject } from "../model/object.ts";
import { isError } from "../model/problem.ts";
import { Builder } from "./build/builder.ts";
import { makeInventory } from "./build/inventory.ts";
import { makeProject } from "./build/project.ts";
import { scheduleEntries, scheduleOf } from "./build/schedule.ts";
import { makeJobTemplate } from "./build/template.ts";
import { makeWorkflow } from "./build/workflow.ts";
import { cronWorkflowOf, workflowTemplateOf } from "./emit/objects.ts";
import type { EmitContext } from "./emit/steps.ts";
import type { Call, Inventory, Schedule, Template } from "./model/definitions.ts";
import { distinctSlugs } from "./model/names.ts";
import type { AwxOptions } from "./model/options.ts";
import { secretsIn } from "./model/secret-values.ts";
import { type Catalogue, mayShareOrganization, readCatalogue } from "./read/catalogue.ts";
import { describeEntry, type Entry } from "./read/definition.ts";
import { Report } from "./read/report.ts";
import type { Source } from "./read/source.ts";

/** With the runner and a run's artifacts, this much fits the 128 KiB in which Argo passes a pod its template. */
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
  const subject = `"${call.action.name}" and its inventories`;
  const { object, planBytes } = workflowTemplateOf(output, name, call);
  if (planBytes > MAX_PLAN_BYTES) {
    const message = `${subject} pass ${MAX_PLAN_BYTES} bytes compressed. Keep large inventories in a project.`;
    output.report.add("awx-unsupported", at, message);
    return [];
  }
  if (planBytes > WARN_PLAN_BYTES) {
    const message = `${subject} are so large that Argo's controller may need the right to create ConfigMaps.`;
    output.report.add("awx-assumed", at, message);
  }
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

/**
 * Checks the definitions that no template uses, whose errors break nothing and so are only warnings. Returns every
 * valid inventory, because a launch may choose one that no definition names.
 */
function readUnused(catalogue: Catalogue, used: Builder): ReadonlyMap<string, Inventory> {
  reportOrphans(used);
  if (used.all("workflow_job_template", "job_template").length === 0) return new Map();
  const trial = new Builder(catalogue, new Report());
  for (const entry of used.all("project", "inventory").filter((one) => !used.hasBuilt(one))) {
    const known = trial.report.problems.length;
    if (entry.kind === "project" ? trial.build(entry, makeProject) : trial.build(entry, makeInventory)) continue;
    const cause = trial.report.problems.slice(known).find(isError)?.message ?? "It uses something that has an error.";
    used.report.add(
      "awx-ignored",
      entry.mentions[0],
      `No template uses the ${describeEntry(entry)}, and none could. ${cause}`,
    );
  }
  const valid = used
    .all("inventory")
    .flatMap((entry) => (used.hasBuilt(entry) ? used : trial).build(entry, makeInventory) ?? []);
  return new Map(valid.map((inventory) => [inventory.key, inventory]));
}

function reportOrphans(builder: Builder): void {
  const isAmong = (parents: readonly Entry[], entry: Entry): boolean =>
    parents.some((parent) => parent.name === entry.parent && mayShareOrganization(parent, entry));
  const [workflows, inventories] = [builder.all("workflow_job_template"), builder.all("inventory")];
  for (const node of builder.all("workflow_job_template_node").filter((entry) => !isAmong(workflows, entry))) {
    builder.report.add(
      "awx-unknown-reference",
      node.mentions[0],
      `No file defines the workflow "${node.parent ?? ""}" of this node.`,
    );
  }
  for (const member of builder.all("host", "group", "inventory_source")) {
    if (isAmong(inventories, member) || builder.hasBuilt(member)) continue;
    const message = `The ${describeEntry(member)} is not carried over: no file defines its inventory "${member.parent ?? ""}".`;
    builder.report.add("awx-ignored", member.mentions[0], message);
  }
}
