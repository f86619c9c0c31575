import { type Call, isSet, loopsOf, namesAt, type Template } from "../../argo/definition.ts";
import { hasTag } from "../../argo/tags.ts";
import { valueAt } from "../../lib/fields.ts";
import { memoize } from "../../lib/memoize.ts";
import { quote } from "../core/finding.ts";
import { describeTemplate, type Subject } from "../core/subject.ts";
import { parentsOf } from "../structure/calls.ts";
import type { Place } from "./texts.ts";
import { endsAt, isTag, lookUp, type Use, unknown, type Verdict } from "./uses.ts";

const MEMBERS = ["outputs", "status", "exitCode", "ip", "id", "startedAt", "finishedAt", "hostNodeName"];
/** Far more than Argo's CRD allows. Beyond it, following every task's ancestry would take long. */
const MOST_CALLS = 1000;

/** Judges `steps.…` and `tasks.…`. */
export function nodeVerdict(subject: Subject, use: Use, place: Place): Verdict | undefined {
  const [root, name] = use.path;
  const { template } = place;
  if (!template || name === undefined || (name === "name" && use.path.length === 2)) return undefined;
  if (template.type !== (root === "steps" ? "steps" : "dag")) return wrongTemplate(template);
  if (template.calls.length > MOST_CALLS) return undefined;
  const target = template.calls.find((call) => call.name === name);
  if (!target)
    return lookUp(
      use,
      1,
      template.calls.map((call) => call.name),
      `there is no ${root === "steps" ? "step" : "task"}`,
    );
  const verdict = orderVerdict(use, place, target) ?? lookUp(use, 2, MEMBERS, `${quote(name)} has no`);
  return verdict ?? resultVerdict(subject, use, target);
}

function resultVerdict(subject: Subject, use: Use, target: Call): Verdict | undefined {
  const callee = subject.library.calleeOf(target.template.owner, target);
  const missing = callee?.type ? memberVerdict(subject, use, target, callee) : undefined;
  if (missing && callee)
    return { ...missing, cause: { object: callee.owner.object, path: [...callee.path, "outputs"] } };
  return use.path[2] === "outputs" ? undefined : endsAt(use, 3);
}

function wrongTemplate({ type }: Template): Verdict | undefined {
  if (type === "dag") return unknown('a DAG has tasks, not steps. Begin it with "tasks".');
  if (type === "steps") return unknown('this template has steps, not tasks. Begin it with "steps".');
  return (
    type && unknown("only the template that has the steps or tasks can read them. Pass the value in as an argument.")
  );
}

function orderVerdict(use: Use, { kind, call }: Place, target: Call): Verdict | undefined {
  const isDag = target.template.type === "dag";
  const rule = "not-an-ancestor";
  if (kind === "outputs" && isDag && isTag(use) && use.path[2] === "status" && !target.fields.hooks) {
    return unknown("Argo does not allow a task's status as a tag in outputs. Use valueFrom.expression.");
  }
  if (!call) return undefined;
  if (call === target)
    return kind === "hook"
      ? ownHookVerdict(use, call)
      : { rule, reason: "nothing can read its own results. Use a hook." };
  if (!isDag) return stepOrderVerdict(use, kind, call, target);
  return (ancestorsOf(call)?.has(target.name) ?? true)
    ? undefined
    : { rule, reason: `${quote(call.name)} does not wait for ${quote(target.name)}. Make it depend on that.` };
}

function stepOrderVerdict(use: Use, kind: Place["kind"], call: Call, target: Call): Verdict | undefined {
  const { calls } = call.template;
  const isVisibleToHook = kind === "hook" && (!isTag(use) || calls.indexOf(target) < calls.indexOf(call));
  if (target.group < call.group || (target.group === call.group && isVisibleToHook)) return undefined;
  const when = target.group === call.group ? "at the same time as" : "after";
  return {
    rule: "not-an-ancestor",
    reason: `${quote(target.name)} runs ${when} ${quote(call.name)}. Move it to an earlier group of steps.`,
  };
}

function ownHookVerdict(use: Use, { template, fields }: Call): Verdict | undefined {
  const hasExit = isSet(fields.onExit) || valueAt(fields, "hooks", "exit");
  if (template.type === "dag" || hasExit || !isTag(use) || use.path[2] === "status") return undefined;
  return unknown('Argo allows the results of a step in its hooks only if one of them is named "exit".');
}

/** Undefined if a dependency is a variable, or is itself at fault. */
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

function memberVerdict(subject: Subject, use: Use, target: Call, callee: Template): Verdict | undefined {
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
