import { closest } from "../../lib/suggest.ts";
import { isKind, KINDS, type Kind, kindWith, makesObjects } from "./definition.ts";
import { evaluate } from "./jinja.ts";
import type { Report } from "./report.ts";
import { child, has, isBlank, isMap, itemsOf, keysOf, type Scopes, type Source } from "./source.ts";
import { jinjaMessage } from "./values.ts";

/** One mention of an AWX object: an item of a list, or a task's arguments. */
export interface Mention {
  readonly kind: Kind;
  readonly source: Source;
}

const PREFIXED = /^(?:controller|tower|aap)_(.+)$/;
const LISTED_NAMES = Object.values(KINDS).flatMap((names) => ("listed" in names ? names.listed : []));
const ACCESS_LIST = /^(?:users|user_accounts|teams|roles|applications)$/;
const OTHER_LIST =
  /^(?:settings|instances|instance_groups|bulk_hosts|credential_input_sources|(?:workflow_)?launch_jobs|ad_hoc_commands)$/;

/** Finds the objects in a map of lists, the format of `awx export` and infra.aap_configuration. */
export function readLists(report: Report, variables: Source): readonly Mention[] {
  return keysOf(variables).flatMap((key) => {
    const list = child(variables, key);
    const kind = isBlank(list.value) ? undefined : kindOfList(report, variables, key);
    return kind ? mentionsIn(report, kind, list) : [];
  });
}

function kindOfList(report: Report, variables: Source, key: string): Kind | undefined {
  const list = child(variables, key);
  const ignore = (why: string): undefined => report.add("awx-ignored", list, `"${key}" is not read: ${why}`, "key");
  const name = PREFIXED.exec(key)?.[1];
  const isExport = itemsOf(list).some((item) => has(item, "natural_key"));
  if (ACCESS_LIST.test(name ?? (isExport ? key : ""))) return ignore("Kubernetes roles decide who may do what.");
  if (name === undefined) return exportedKind(key, list, isExport);
  if (OTHER_LIST.test(name)) return ignore("it has no counterpart in millrace.");
  const kind = kindWith("listed", name) ?? kindWith("exported", name);
  if (!kind) return suffixedKind(name, list, ignore);
  const exported = keysOf(variables).find((other) => exportedKind(other, child(variables, other), false) === kind);
  return exported ? ignore(`"${exported}" in the same file takes its place.`) : kind;
}

function exportedKind(key: string, list: Source, isExport: boolean): Kind | undefined {
  const kind = kindWith("exported", key);
  const isAwx = (item: Source): boolean => kind !== undefined && KINDS[kind].markers.some((field) => has(item, field));
  return kind && (isExport || itemsOf(evaluate(list)).some(isAwx)) ? kind : undefined;
}

/** Handles a list with a suffix, such as `controller_templates_prod`, or a misspelt one. */
function suffixedKind(name: string, list: Source, ignore: (why: string) => undefined): Kind | undefined {
  const words = name.split("_");
  const kind = kindWith("listed", words.slice(0, 2).join("_")) ?? kindWith("listed", words[0] ?? "");
  if (!Array.isArray(list.value)) return undefined;
  const meant = closest(name, LISTED_NAMES);
  if (!kind) return meant === undefined ? undefined : ignore(`did you mean "controller_${meant}"?`);
  const wildcard = list.scope?.("dispatch_include_wildcard_vars");
  if (typeof wildcard === "object" && wildcard.value === true) return kind;
  return ignore(`to merge lists with a suffix, set "dispatch_include_wildcard_vars: true".`);
}

function mentionsIn(report: Report, kind: Kind, source: Source): readonly Mention[] {
  const list = evaluate(source);
  if (Array.isArray(list.value) || isBlank(list.value)) {
    // AWX itself wrote an item with a natural key, so its Jinja is meant for the job.
    const literal = (item: Source): Source => (has(item, "natural_key") ? { ...item, scope: undefined } : item);
    return itemsOf(list).map((item) => ({ kind, source: literal(item) }));
  }
  const message = list.error ? jinjaMessage(source, list.error) : `"${source.path.at(-1)}" must be a list.`;
  const rule = list.error ? "awx-jinja" : "awx-invalid";
  report.add(makesObjects(kind) || kind === "host" || kind === "group" ? rule : "awx-ignored", source, message);
  return [];
}

const MODULE = /^(?:(awx\.awx|ansible\.controller|ansible\.tower)\.)?(?:tower_)?(\w+)$/;
const SECTIONS = ["pre_tasks", "roles", "tasks", "post_tasks", "block", "always"];
const ALIASES: Readonly<Record<string, string>> = { workflow_template: "workflow_job_template" };
const UNREAD_MODULES = ["user", "team", "role", "settings", "instance_group", "credential_input_source", "import"];

interface TaskContext {
  readonly report: Report;
  readonly scopes: Scopes;
  /** The enclosing maps of variables, nearest first. */
  readonly nearby: readonly Source[];
  readonly condition?: Source;
}

/** Finds the objects that `awx.awx` tasks define in a playbook or task file, and ignores other tasks. */
export function readTasks(context: TaskContext, list: Source): readonly Mention[] {
  let { nearby } = context;
  return itemsOf(list).flatMap((task) => {
    const facts = keysOf(task).find((key) => /^(?:ansible\.builtin\.)?set_fact$/.test(key));
    if (facts) nearby = [child(task, facts), ...nearby];
    const variables = child(task, "vars");
    const condition = has(task, "when") ? child(task, "when") : context.condition;
    const inner = { ...context, condition, nearby: [variables, ...nearby] };
    const maps = facts ? [variables, child(task, facts)] : [variables];
    return [
      ...maps.flatMap((map) => readLists(context.report, { ...map, scope: context.scopes(inner.nearby) })),
      ...SECTIONS.flatMap((section) => readTasks(inner, child(task, section))),
      ...keysOf(task).flatMap((key) => readModule(inner, task, key)),
    ];
  });
}

function readModule(context: TaskContext, task: Source, key: string): readonly Mention[] {
  const { report, scopes, condition } = context;
  const kind = kindOfModule(report, task, key);
  if (!kind) return [];
  const module = child(task, key);
  if (condition && child(module, "state").value === "absent") {
    report.add("awx-assumed", condition, `"when" is not evaluated: this ${KINDS[kind].noun} is not removed.`, "key");
    return [];
  }
  if (condition && makesObjects(kind)) {
    report.add("awx-assumed", condition, `"when" is not evaluated: this ${KINDS[kind].noun} is always defined.`, "key");
  }
  const args = module.value === null && has(task, "args") ? child(task, "args") : module;
  return iterationsOf(context, task, kind).map((nearby) => ({ kind, source: { ...args, scope: scopes(nearby) } }));
}

function kindOfModule(report: Report, task: Source, key: string): Kind | undefined {
  const [, collection, written = ""] = MODULE.exec(key) ?? [];
  const name = ALIASES[written] ?? written;
  const args = child(task, key);
  if (collection && UNREAD_MODULES.includes(name)) {
    return report.add("awx-ignored", args, `"${key}" tasks have no counterpart in millrace.`, "key");
  }
  if (!isKind(name)) return undefined;
  if (collection || key.startsWith("tower_")) return name;
  // Other collections have a `group` and a `project` too.
  const markers = name === "job_template" ? ["name"] : KINDS[name].markers;
  return isMap(args.value) && markers.some((field) => has(args, field)) ? name : undefined;
}

/** Returns the variables for each iteration of the task's loop. */
function iterationsOf(
  { report, scopes, nearby }: TaskContext,
  task: Source,
  kind: Kind,
): readonly (readonly Source[])[] {
  const key = keysOf(task).find((name) => name === "loop" || name.startsWith("with_"));
  if (!key) return [nearby];
  const loop = { ...child(task, key), scope: scopes(nearby) };
  const items = evaluate(loop);
  if (!Array.isArray(items.value) || !["loop", "with_items", "with_list"].includes(key)) {
    const message = jinjaMessage(loop, items.error ?? "only a loop over a plain list is read");
    report.add(makesObjects(kind) ? "awx-jinja" : "awx-ignored", loop, message);
    return [];
  }
  const name = String(child(child(task, "loop_control"), "loop_var").value ?? "item");
  return itemsOf(items).map((item) => {
    const locate: Source["locate"] = (path, part) => item.locate([...item.path, ...path.slice(1)], part);
    return [{ ...item, value: { [name]: item.value }, path: [], locate }, ...nearby];
  });
}
