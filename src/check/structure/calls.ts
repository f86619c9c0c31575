import {
  asText,
  type Call,
  isSet,
  loopsOf,
  type NamedPart,
  partOf,
  type Template,
  withParameters,
} from "../../argo/definition.ts";
import { LOOP_RESULTS, parseDepends, TASK_RESULTS } from "../../argo/depends.ts";
import { KEYWORDS } from "../../argo/expression-tree.ts";
import { hasTag, replaceTags } from "../../argo/tags.ts";
import { type FieldPath, listAt, textAt } from "../../lib/fields.ts";
import { findCycles } from "../../lib/graph.ts";
import { parseJson } from "../../lib/json.ts";
import { suggestFrom } from "../../lib/suggest.ts";
import { quote, type Report } from "../core/finding.ts";
import { isKnownAtStart, type Subject } from "../core/subject.ts";
import { checkNames, checkValue, NODE_NAME, refuseTogether, wholeNumber } from "./values.ts";

export function checkCalls(subject: Subject): void {
  const { definition, report } = subject;
  for (const template of definition.templates) {
    checkNames(report, template.calls, template.type === "dag" ? "task" : "step", NODE_NAME);
    for (const call of template.calls) checkLoop(report, call);
    for (const [index, group] of listAt(template.fields, "steps").entries()) {
      if (!Array.isArray(group) || group.length > 0) continue;
      report("doubtful-value", [...template.path, "steps", index], "This group has no steps. Add one, or remove it.");
    }
  }
  checkRecursion(subject);
}

function checkLoop(report: Report, call: Call): void {
  const { path, fields } = call;
  if (fields.withItems != null && !Array.isArray(fields.withItems)) {
    const message = '"withItems" must be a list. For a list in a variable, use "withParam".';
    report("wrong-type", [...path, "withItems"], message);
  }
  const loops = loopsOf(call);
  if (loops.length === 0) return;
  refuseTogether(report, call, loops);
  const list = textAt(fields, "withParam");
  if (list && !hasTag(list) && !isJsonList(list)) {
    report("invalid-value", [...path, "withParam"], '"withParam" must be a JSON list, or a variable that holds one.');
  }
  const sequence = partOf(call, "withSequence");
  if (!sequence) return;
  refuseTogether(report, sequence, ["count", "end"]);
  for (const field of ["count", "start", "end"]) checkValue(report, sequence, [field], wholeNumber);
  if (!isSet(sequence.fields.count) && !isSet(sequence.fields.end)) {
    report("missing-field", [...sequence.path, "count"], 'A sequence needs "count" or "end". Add one.');
  }
}

function isJsonList(text: string): boolean {
  const value = parseJson(text);
  return value === null || Array.isArray(value);
}

function checkRecursion({ definition, library, report }: Subject): void {
  const alwaysCalled = ({ calls }: Template): Template[] =>
    calls
      .filter(
        ({ fields }) =>
          !(fields.when || fields.withParam || fields.withSequence || asText(fields.depends).includes(".")),
      )
      .flatMap((call) => library.calleeOf(definition, call) ?? [])
      .filter(({ owner }) => owner === definition);
  for (const cycle of findCycles(definition.templates, alwaysCalled)) {
    const message = `Nothing but a failure ends the calls ${describeCycle(cycle)}, and Argo stops a run at a depth of 100. Add a "when".`;
    report("endless-recursion", [...(cycle[0]?.path ?? []), "name"], message);
  }
}

type Tasks = ReadonlyMap<string, Call>;

const RESERVED = [...KEYWORDS, "true", "false", "nil"];

export function checkDags(subject: Subject): void {
  const { definition, report } = subject;
  for (const template of definition.templates) {
    if (template.type !== "dag") continue;
    const tasks = new Map(template.calls.map((task) => [task.name, task]));
    const usesDepends = template.calls.some(({ fields }) => isSet(fields.depends));
    const awaited = new Set(template.calls.flatMap(parentsOf));
    for (const task of template.calls) {
      checkStyle(report, task, usesDepends, awaited.has(task.name));
      checkDepends(subject, task, tasks);
      for (const [index, name] of dependenciesOf(task).entries()) {
        checkTask(report, [...task.path, "dependencies", index], name, tasks);
      }
    }
    checkTargets(report, template, tasks);
    checkCycles(report, template.calls, parentsOf);
  }
}

export function parentsOf(task: Call): string[] {
  const depends = withParameters(task.template.owner, textAt(task.fields, "depends"));
  if (!depends) return dependenciesOf(task);
  return parseDepends(replaceTags(depends, () => " ")).dependencies.map((parent) => parent.task);
}

export function dependenciesOf({ fields }: NamedPart): string[] {
  return listAt(fields, "dependencies").map(asText);
}

function checkStyle(report: Report, { name, path, fields }: Call, usesDepends: boolean, isAwaited: boolean): void {
  const hasDepends = typeof fields.depends === "string";
  const hasDependencies = Array.isArray(fields.dependencies);
  if ((usesDepends && listAt(fields, "dependencies").length > 0) || (hasDepends && hasDependencies)) {
    const message = 'A DAG uses either "depends" or "dependencies". Write this as depends: "a && b".';
    report("conflicting-fields", [...path, "dependencies"], message, { part: "key" });
  }
  if ((usesDepends || hasDepends) && fields.continueOn) {
    const message = `"continueOn" cannot be used with "depends". Let the next task depend on "${name}.Failed" instead.`;
    report("conflicting-fields", [...path, "continueOn"], message, { part: "key" });
  }
  if (/^\d/.test(name) && (usesDepends || hasDepends || hasDependencies || isAwaited)) {
    report("invalid-name", [...path, "name"], "With dependencies, a task's name cannot begin with a digit. Rename it.");
  } else if (isAwaited && RESERVED.includes(name)) {
    const message = `${quote(name)} is a keyword in conditions, so no task can depend on it. Rename it.`;
    report("invalid-name", [...path, "name"], message);
  }
}

function checkDepends(subject: Subject, task: Call, tasks: Tasks): void {
  const { report } = subject;
  const depends = withParameters(task.template.owner, textAt(task.fields, "depends"));
  if (!depends || depends.includes("{{=") || (hasTag(depends) && isKnownAtStart(subject, task, depends))) return;
  const path = [...task.path, "depends"];
  const { dependencies, failure } = parseDepends(depends);
  if (failure) {
    report("depends-syntax", path, `Argo cannot read ${quote(depends)}: ${failure.reason}.`);
    return;
  }
  for (const { task: name, result } of dependencies) {
    const parent = tasks.get(name);
    const details = { text: `${name}.${result}` };
    checkTask(report, path, name, tasks);
    if (result === undefined) continue;
    if (!TASK_RESULTS.includes(result)) {
      const message = `A task has no result ${quote(result)}.${suggestFrom(result, TASK_RESULTS)}`;
      report("depends-syntax", path, message, details);
    } else if (parent && LOOP_RESULTS.includes(result) && loopsOf(parent).length === 0) {
      const message = `"${result}" is for loops, and ${quote(name)} is none. Use Succeeded or Failed.`;
      report("depends-syntax", path, message, details);
    }
  }
}

function checkTask(report: Report, path: FieldPath, name: string, tasks: Tasks): void {
  // A task without a name is reported already, and is probably the one that is meant.
  if (tasks.has(name) || tasks.has("") || hasTag(name)) return;
  report("unknown-task", path, `The DAG has no task ${quote(name)}.${suggestFrom(name, tasks.keys())}`, { text: name });
}

function checkTargets(report: Report, template: Template, tasks: Tasks): void {
  const target = withParameters(template.owner, textAt(template.fields, "dag", "target"));
  if (!target || hasTag(target)) return;
  for (const name of target.split(" ")) checkTask(report, [...template.path, "dag", "target"], name, tasks);
}

function describeCycle(cycle: readonly NamedPart[]): string {
  return quote([...cycle, ...cycle.slice(0, 1)].map(({ name }) => name).join(" -> "));
}

export function checkCycles<Node extends NamedPart>(
  report: Report,
  nodes: readonly Node[],
  awaitedBy: (node: Node) => readonly string[],
): void {
  const named = new Map(nodes.map((node) => [node.name, node]));
  const cycles = findCycles(nodes, (node) => awaitedBy(node).flatMap((name) => named.get(name) ?? []));
  for (const cycle of cycles) {
    const [{ path, fields }] = cycle as [Node];
    const message = `None of these can start, since each waits for the next: ${describeCycle(cycle)}. Remove one dependency.`;
    report("dependency-cycle", [...path, fields.depends ? "depends" : "dependencies"], message);
  }
}
