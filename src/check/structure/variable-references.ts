import { type Definition, type Part, partOf, type Template, withParameters } from "../../argo/definition.ts";
import { hasTag, tagsIn } from "../../argo/tags.ts";
import { textAt } from "../../lib/fields.ts";
import { needOf, quote } from "../core/finding.ts";
import { settingOf } from "../core/run.ts";
import type { Subject } from "../core/subject.ts";

const INPUT = /^(=\s*inputs\.parameters(\.\w+|\[["'][\w-]+["']\])|\s*inputs\.parameters\.[\w-]+)\s*$/;
const LATE_EXPRESSION = /^=\s*(item|(item|steps|tasks)(\.\w+|\[["'][\w-]+["']\])+)\s*$/;

/**
 * Reports the variables in a template's name that Argo refuses. Before a run, Argo looks up each step's `templateRef`
 * with a dummy value for every input but the entrypoint's, and forgives a miss only if `template` holds a variable too.
 */
export function checkVariableReferences(subject: Subject): void {
  const { definition, library, run, vouch } = subject;
  checkBase(subject);
  const home = run.base ?? definition;
  const starts = ["entrypoint", "onExit"].flatMap((field) => home.named.get(settingOf(run.specs, field) ?? "") ?? []);
  const vouchFor = (template: Template, how: string): void => {
    for (const { path } of referencesWith(INPUT, template, definition)) {
      vouch(needOf(template.owner.object, how, path.join(".")));
    }
  };
  for (const template of starts) vouchFor(template, "started");
  for (const template of definition.templates) {
    checkTemplate(subject, template);
    for (const callee of template.calls.flatMap((call) => library.calleeOf(definition, call) ?? [])) {
      vouchFor(callee, "called");
    }
  }
}

function checkBase({ definition, run, report }: Subject): void {
  const reference = partOf(definition, "workflowTemplateRef");
  const name = textAt(reference?.fields, "name") ?? "";
  if (!reference || !tagsIn(name).some(({ body }) => /^=|^\s*(workflow|inputs)\./.test(body))) return;
  const message = `Argo fills in no variable in a workflowTemplateRef, so it would look for ${quote(name)} as it is written. Write the name out, or call the template from a step.`;
  report(run.final ? "unknown-template" : "doubtful-value", [...reference.path, "name"], message);
}

function checkTemplate({ definition, run, report }: Subject, template: Template): void {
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

/** The references with a fixed `template`, whose name holds only variables of this form. */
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
