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
import { hasTag, tagsIn } from "../../argo/tags.ts";
import { type FieldPath, listAt, textAt } from "../../lib/fields.ts";
import { suggestFrom } from "../../lib/suggest.ts";
import { needOf, quote } from "../core/finding.ts";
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
  report(
    "missing-field",
    [...definition.path, "entrypoint"],
    message,
    run.base && { cause: { object: run.base.object, path: run.base.path } },
  );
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
  subject.report(
    "unknown-template",
    [...part.path, field],
    `${prefix} template ${quote(name)}, which ${where} does not define.${advice}`,
    { cause },
  );
}

function checkObjectReference({ library, report }: Subject, reference: Part, prefix: string): void {
  requireField(report, reference, ["name"], `A ${reference.path.at(-1)}`);
  const path: FieldPath = [...reference.path, "name"];
  const target = library.targetOf(reference);
  const found = target && library.lookup.find(target);
  if (!target || typeof found === "object") return;
  const what = `${prefix} the ${target.kind} ${quote(target.name)}`;
  const hint = library.lookup.hint(target);
  if (found === "absent") {
    report(
      "unknown-template",
      path,
      `${what}, which is neither in this commit nor in the cluster.${hint || " Add it, or correct the name."}`,
    );
  } else {
    report(
      "external-template",
      path,
      `${what}, which is not among these files.${hint || " Make sure that the cluster has it."}`,
    );
  }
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
