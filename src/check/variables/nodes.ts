import { type Call, isSet, loopsOf, namesAt, type Template } from "../../argo/definition.ts";
import { hasTag } from "../../argo/tags.ts";
import { valueAt } from "../../lib/fields.ts";
import { memoize } from "../../lib/memoize.ts";
import { quote } from "../core/finding.ts";
import { describeTemplate, type Subject } from "../core/subject.ts";
import { parentsOf } from "../structure/calls.ts";
import type { Scope } from "./texts.ts";
import { endsAt, type Failure, isTag, lookUp, type Use, unknown } from "./uses.ts";

const MEMBERS = ["outputs", "status", "exitCode", "ip", "id", "startedAt", "finishedAt", "hostNodeName"];
/** Argo's CRD allows far fewer. Beyond this, finding every task's ancestors would be slow. */
const MAX_CALLS = 1000;

/** Checks `steps.…` and `tasks.…`. */
export function checkNode(use: Use, scope: Scope, subject: Subject): Failure | undefined {
  const [root, name] = use.path;
  const { template } = scope;
  if (!template || name === undefined || (name === "name" && use.path.length === 2)) return undefined;
  if (template.type !== (root === "steps" ? "steps" : "dag")) return wrongTemplate(template);
  if (template.calls.length > MAX_CALLS) return undefined;
  const target = template.calls.find((call) => call.name === name);
  if (!target) {
    const names = template.calls.map((call) => call.name);
    return lookUp(use, 1, names, `there is no ${root === "steps" ? "step" : "task"}`);
  }
  const failure = checkOrder(use, scope, target) ?? lookUp(use, 2, MEMBERS, `${quote(name)} has no`);
  return failure ?? checkResult(subject, use, target);
}

function checkResult(subject: Subject, use: Use, target: Call): Failure | undefined {
  const callee = subject.library.calleeOf(target.template.owner, target);
  const missing = callee?.type ? checkMember(subject, use, target, callee) : undefined;
  if (missing && callee)
    return { ...missing, cause: { object: callee.owner.object, path: [...callee.path, "outputs"] } };
  return use.path[2] === "outputs" ? undefined : endsAt(use, 3);
}

function wrongTemplate({ type }: Template): Failure | undefined {
  if (type === "dag") return unknown('a DAG has tasks, not steps. Begin it with "tasks".');
  if (type === "steps") return unknown('this template has steps, not tasks. Begin it with "steps".');
  return (
    type && unknown("only the template that has the steps or tasks can read them. Pass the value in as an argument.")
  );
}

function checkOrder(use: Use, { kind, call }: Scope, target: Call): Failure | undefined {
  const isDag = target.template.type === "dag";
  const rule = "not-an-ancestor";
  if (kind === "outputs" && isDag && isTag(use) && use.path[2] === "status" && !target.fields.hooks) {
    return unknown("Argo does not allow a task's status as a tag in outputs. Use valueFrom.expression.");
  }
  if (!call) return undefined;
  if (call === target)
    return kind === "hook"
      ? checkOwnHook(use, call)
      : { rule, reason: "nothing can read its own results. Use a hook." };
  if (!isDag) return checkStepOrder(use, kind, call, target);
  return (ancestorsOf(call)?.has(target.name) ?? true)
    ? undefined
    : { rule, reason: `${quote(call.name)} does not wait for ${quote(target.name)}. Make it depend on that.` };
}

function checkStepOrder(use: Use, kind: Scope["kind"], call: Call, target: Call): Failure | undefined {
  const { calls } = call.template;
  const isVisibleToHook = kind === "hook" && (!isTag(use) || calls.indexOf(target) < calls.indexOf(call));
  if (target.group < call.group || (target.group === call.group && isVisibleToHook)) return undefined;
  const when = target.group === call.group ? "at the same time as" : "after";
  const reason = `${quote(target.name)} runs ${when} ${quote(call.name)}. Move it to an earlier group of steps.`;
  return { rule: "not-an-ancestor", reason };
}

function checkOwnHook(use: Use, { template, fields }: Call): Failure | undefined {
  const hasExit = isSet(fields.onExit) || valueAt(fields, "hooks", "exit");
  if (template.type === "dag" || hasExit || !isTag(use) || use.path[2] === "status") return undefined;
  return unknown('Argo allows the results of a step in its hooks only if one of them is named "exit".');
}

/** Returns undefined if a dependency is a variable or does not exist. */
const ancestorsOf = memoize((task: Call): ReadonlySet<string> | undefined => {
  const tasks = new Map(task.template.calls.map((call) => [call.name, call]));
  const ancestors = new Set([task.name]);
  for (const name of ancestors) {
    const ancestor = name === task.name ? task : tasks.get(name);
    if (!ancestor || hasTag(ancestor.fields.depends)) return undefined;
    for (const parent of parentsOf(ancestor)) ancestors.add(parent);
  }
  return ancestors;
});

function checkMember(subject: Subject, use: Use, target: Call, callee: Template): Failure | undefined {
  const [, , member, kind, name] = use.path;
  const who = describeTemplate(callee, subject);
  const isCollected = loopsOf(target).some((loop) => loop !== "withSequence");
  if (isTag(use) && member === "ip" && callee.fields.daemon !== true)
    return unknown(`${who} has no address. Set daemon: true on it.`);
  if (isTag(use) && (member === "exitCode" || kind === "result") && !hasResult(callee, isCollected)) {
    return unknown(`${who} is a ${callee.type} template, which has no result or exit code. Use an output parameter.`);
  }
  if (member !== "outputs") return undefined;
  const missing = lookUp(use, 3, ["parameters", "artifacts", "result"], "outputs have no");
  if (missing || kind === undefined || kind === "result") return missing ?? endsAt(use, 4);
  if (kind === "parameters" && name === undefined && isCollected) return undefined;
  return (
    lookUp(use, 4, namesAt(callee.fields, "outputs", kind), `${who} has no output ${kind.slice(0, -1)}`) ??
    endsAt(use, 5)
  );
}

function hasResult({ type, fields }: Template, isCollected: boolean): boolean {
  if (type === "containerSet") return isCollected || namesAt(fields, "containerSet", "containers").includes("main");
  return ["container", "script", "data", "http", "plugin"].includes(type ?? "");
}
