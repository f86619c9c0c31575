import { evaluate } from "./jinja.ts";
import { isKind, KINDS, type Kind, makesObjects } from "./kinds.ts";
import { type Mention, readLists } from "./lists.ts";
import type { Report } from "./report.ts";
import { child, has, isMap, itemsOf, keysOf, type Scopes, type Source } from "./source.ts";
import { jinjaMessage } from "./values.ts";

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
  if (condition && child(child(task, key), "state").value === "absent") {
    report.add("awx-assumed", condition, `"when" is not evaluated: this ${KINDS[kind].noun} is not removed.`, "key");
    return [];
  }
  if (condition && makesObjects(kind)) {
    report.add("awx-assumed", condition, `"when" is not evaluated: this ${KINDS[kind].noun} is always defined.`, "key");
  }
  const module = child(task, key);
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
  const markers = name === "job_template" ? ["name"] : KINDS[name].telling;
  return isMap(args.value) && markers.some((field) => has(args, field)) ? name : undefined;
}

/** Returns the variables for each iteration of the task's loop. */
function iterationsOf({ report, scopes, nearby }: TaskContext, task: Source, kind: Kind): readonly (readonly Source[])[] {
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
