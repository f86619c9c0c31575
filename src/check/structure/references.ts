import { type Reference, templateCalls } from "../../app-index/references.ts";
import {
  type Definition,
  hooksOf,
  isCall,
  isSet,
  type NamedPart,
  type Part,
  partOf,
  type Template,
  withParameters,
} from "../../argo/definition.ts";
import { argoKindOf, WORKFLOW_TEMPLATE } from "../../argo/kinds.ts";
import { hasTag, tagsIn } from "../../argo/tags.ts";
import { type FieldPath, listAt, textAt, valueAt } from "../../lib/fields.ts";
import { suggestFrom } from "../../lib/suggest.ts";
import type { KubeObject } from "../../model/object.ts";
import { type Finding, needOf, quote } from "../core/finding.ts";
import { type Lookup, type Target, targetOf } from "../core/lookup.ts";
import { settingOf } from "../core/run.ts";
import { describeCall, isKnownAtStart, type Subject } from "../core/subject.ts";
import { refuseTogether, requireField } from "./values.ts";

export function checkReferences(subject: Subject): void {
  const { definition, run } = subject;
  checkBase(subject);
  const owner = run.known ? (run.base ?? definition) : undefined;
  checkNamed(subject, owner, definition, "entrypoint", "The entrypoint is");
  checkNamed(subject, owner, definition, "onExit", "The exit handler is");
  for (const hook of hooksOf(definition)) checkHook(subject, owner, hook);
  for (const call of definition.templates.flatMap(({ calls }) => calls)) {
    checkCaller(subject, definition, call, describeCall(call));
    checkNamed(subject, definition, call, "onExit", `The exit handler of ${quote(call.name)} is`);
    for (const hook of hooksOf(call)) checkHook(subject, definition, hook);
  }
}

function checkBase(subject: Subject): void {
  const { definition, run, report } = subject;
  const reference = partOf(definition, "workflowTemplateRef");
  if (reference) checkObjectReference(subject, reference, "The workflow uses");
  if (reference && listAt(definition.fields, "templates").length > 0) {
    refuseTogether(report, definition, ["workflowTemplateRef", "templates"]);
  }
  if (!run.final || !run.known || settingOf(run.specs, "entrypoint")) return;
  const names = (run.base ?? definition).named.keys();
  const message = `The workflow has no entrypoint${run.base ? ", and nor has its template" : ""}. Add one.${suggestFrom("", names)}`;
  const cause = run.base && { object: run.base.object, path: run.base.path };
  report("missing-field", [...definition.path, "entrypoint"], message, cause && { cause });
}

function checkHook(subject: Subject, owner: Definition | undefined, hook: NamedPart): void {
  if (hook.name !== "exit") requireField(subject.report, hook, ["expression"], 'A hook that is not named "exit"');
  checkCaller(subject, owner, hook, `Hook ${quote(hook.name)}`);
}

function checkCaller(subject: Subject, owner: Definition | undefined, caller: Part, who: string): void {
  const { report, library } = subject;
  const reference = partOf(caller, "templateRef");
  refuseTogether(report, caller, ["template", "templateRef"]);
  if (reference) {
    checkObjectReference(subject, reference, `${who} calls`);
    requireField(report, reference, ["template"], "A templateRef");
    if (!hasTag(nameAt(subject, reference, "template")))
      checkNamed(subject, library.open(reference), reference, "template", `${who} calls`);
  } else if (!isSet(caller.fields.template) && !caller.fields.inline) {
    report("missing-field", [...caller.path, "template"], `${who} runs nothing. Add "template" or "templateRef".`);
  } else if (!isFilledInEarly(subject, caller)) {
    checkNamed(subject, owner, caller, "template", `${who} calls`);
  }
}

function isFilledInEarly(subject: Subject, caller: Part): boolean {
  const name = nameAt(subject, caller, "template") ?? "";
  return hasTag(name) && (!isCall(caller) || name.includes("{{=") || isKnownAtStart(subject, caller, name));
}

function nameAt({ definition }: Subject, part: Part, field: string): string | undefined {
  const name = textAt(part.fields, field);
  return part === definition ? name : withParameters(definition, name);
}

function checkNamed(subject: Subject, owner: Definition | undefined, part: Part, field: string, prefix: string): void {
  const name = nameAt(subject, part, field);
  // A template without a name is reported already, and is probably the one that is meant.
  if (!name || !owner || owner.named.has(name) || (owner.named.has("") && owner === subject.definition)) return;
  if (hasTag(name) && part !== subject.definition && field === "onExit") return;
  const where = owner === subject.definition ? `this ${owner.object.kind}` : quote(owner.object.metadata.name);
  const advice = hasTag(name)
    ? " Only a templateRef can take a variable."
    : suggestFrom(name, owner.named.keys()) || ' Add it under "templates".';
  const cause = { object: owner.object, path: [...owner.path, "templates"] };
  const message = `${prefix} template ${quote(name)}, which ${where} does not define.${advice}`;
  subject.report("unknown-template", [...part.path, field], message, { cause });
}

function checkObjectReference({ library, report }: Subject, reference: Part, prefix: string): void {
  requireField(report, reference, ["name"], `A ${reference.path.at(-1)}`);
  const target = library.targetOf(reference);
  if (!target) return;
  const found = library.lookup.find(target);
  if (typeof found === "object") return;
  const message = `${prefix} ${describeMissing(target, found, library.lookup.hint(target))}`;
  report(found === "absent" ? "unknown-template" : "external-template", [...reference.path, "name"], message);
}

function describeMissing({ kind, name }: Target, found: "absent" | "unknown", hint: string): string {
  const [where, advice] =
    found === "absent"
      ? ["neither in this commit nor in the cluster", " Add it, or correct the name."]
      : ["not among these files", " Make sure that the cluster has it."];
  return `the ${kind} ${quote(name)}, which is ${where}.${hint || advice}`;
}

const INPUT = /^(=\s*inputs\.parameters(\.\w+|\[["'][\w-]+["']\])|\s*inputs\.parameters\.[\w-]+)\s*$/;
const LATE_EXPRESSION = /^=\s*(item|(item|steps|tasks)(\.\w+|\[["'][\w-]+["']\])+)\s*$/;

/**
 * Reports the variables in a template's name that Argo refuses. Before a run, Argo looks up each step's `templateRef`
 * with a dummy value for every input but the entrypoint's, and forgives a miss only if `template` holds a variable too.
 */
export function checkVariableReferences(subject: Subject): void {
  const { definition, library, run, supply } = subject;
  checkBaseVariables(subject);
  const owner = run.base ?? definition;
  const starts = ["entrypoint", "onExit"].flatMap((field) => owner.named.get(settingOf(run.specs, field) ?? "") ?? []);
  const supplyFor = (template: Template, how: string): void => {
    for (const { path } of referencesWith(INPUT, template, definition)) {
      supply(needOf(template.owner.object, how, path.join(".")));
    }
  };
  for (const template of starts) supplyFor(template, "started");
  for (const template of definition.templates) {
    checkCallVariables(subject, template);
    for (const callee of template.calls.flatMap((call) => library.calleeOf(definition, call) ?? [])) {
      supplyFor(callee, "called");
    }
  }
}

function checkBaseVariables({ definition, run, report }: Subject): void {
  const reference = partOf(definition, "workflowTemplateRef");
  const name = textAt(reference?.fields, "name") ?? "";
  if (!reference || !tagsIn(name).some(({ body }) => /^=|^\s*(workflow|inputs)\./.test(body))) return;
  const message = `Argo fills in no variable in a workflowTemplateRef, so it would look for ${quote(name)} as it is written. Write the name out, or call the template from a step.`;
  report(run.final ? "unknown-template" : "doubtful-value", [...reference.path, "name"], message);
}

function checkCallVariables({ definition, run, report }: Subject, template: Template): void {
  // Argo validates only the first inline template that it meets, and a library's templates only when they are called.
  const isValidated = !template.inlineOf && (run.final || run.entrypoint !== undefined);
  for (const { path } of referencesWith(LATE_EXPRESSION, template, definition)) {
    const message = `Argo looks for this template before it can work out the expression, and refuses the run. Use a plain variable, such as {{item}}.`;
    report(isValidated ? "unknown-template" : "doubtful-value", [...path, "name"], message);
  }
  for (const { path } of template.inlineOf ? [] : referencesWith(INPUT, template, definition)) {
    const message = `Argo refuses a run in which an input gives a templateRef its name while "template" is fixed, unless the step is in the entrypoint. Pass "template" as an input too, or use a workflow parameter.`;
    const [unless, called] = ["started", "called"].map((how) => needOf(definition.object, how, path.join(".")));
    report("unknown-template", [...path, "name"], message, { unless, onlyIf: isValidated ? undefined : called });
    report("doubtful-value", [...path, "name"], message, { unless });
  }
}

/** Returns the references whose `template` is constant and whose name has only variables of this form. */
function referencesWith(form: RegExp, { calls }: Template, root: Definition): readonly Part[] {
  return calls.flatMap((call) => {
    const reference = partOf(call, "templateRef");
    if (!reference || !hasTag(reference.fields.name)) return [];
    const [name = "", inner = ""] = ["name", "template"].map((at) =>
      withParameters(root, textAt(reference.fields, at)),
    );
    const isFixed = !hasTag(inner) && !inner.includes("placeholder");
    return isFixed && hasTag(name) && tagsIn(name).every(({ body }) => form.test(body)) ? reference : [];
  });
}

/**
 * Reports the missing templates that a binding, a Sensor, a `resource` step or a parameter's value names.
 * They are only warnings, because an event or a submitter may give another name, or a step may create the template.
 */
export function indirectFindings(object: KubeObject, lookup: Lookup): readonly Finding[] {
  const calls = templateCalls(object);
  // `checkReferences` reports a workflow's own steps, in more detail.
  return calls
    .filter((call) => !repeatsSource(call, calls))
    .filter(({ isDirect, path }) => !(isDirect && argoKindOf(object)) && !isNamedByEvent(object, path))
    .flatMap((reference) => findingOn(object, reference, lookup) ?? []);
}

/** This quick test saves listing all references for most workflows. */
export function mayNameIndirectly(definition: Definition): boolean {
  const hasVariable = ({ fields }: Part): boolean => hasTag(textAt(fields, "templateRef", "name"));
  const callsByVariable = (part: Part): boolean => hasVariable(part) || hooksOf(part).some(hasVariable);
  return (
    callsByVariable(definition) ||
    definition.templates.some(({ type, calls }) => type === "resource" || calls.some(callsByVariable))
  );
}

function findingOn(
  object: KubeObject,
  { kind, namespace, name, path }: Reference,
  lookup: Lookup,
): Finding | undefined {
  const target = targetOf(name, namespace, kind !== WORKFLOW_TEMPLATE.kind);
  const found = lookup.find(target);
  if (typeof found === "object") return undefined;
  const value = valueAt(object, ...path);
  const hint = lookup.hint(target);
  // A submitter may override a workflow parameter, so its value is reported only if there is a hint.
  if (found === "unknown" && !hint && textAt(value, "name")?.includes("workflow.parameters")) return undefined;
  const message = `This ${object.kind} uses ${describeMissing(target, found, hint)}`;
  if (typeof value === "string") return { rule: "external-template", path, message, text: name };
  return { rule: "external-template", path: valueAt(value, "name") ? [...path, "name"] : path, message };
}

/** A trigger's arguments are read together with its source, so they name its template again. */
function repeatsSource({ path, name }: Reference, calls: readonly Reference[]): boolean {
  return path.includes("args") && calls.some((other) => other.name === name && other.path.includes("source"));
}

/** If a Sensor's parameter overwrites the name, the written name is only a placeholder. */
function isNamedByEvent(object: KubeObject, path: FieldPath): boolean {
  const trigger = path.indexOf("source");
  if (object.kind !== "Sensor" || trigger < 0) return false;
  const parameters = listAt(object, ...path.slice(0, trigger), "parameters");
  return parameters.some((parameter) =>
    /emplateRef\.name$|^metadata\.namespace$/.test(textAt(parameter, "dest") ?? ""),
  );
}
