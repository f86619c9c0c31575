import { namesAt, type Template } from "../../argo/definition.ts";
import type { FieldPath } from "../../lib/fields.ts";
import { didYouMean } from "../../lib/suggest.ts";
import { needOf, quote } from "../core/finding.ts";
import { describeTemplate, type Subject, sentence } from "../core/subject.ts";
import { declarationVerdict } from "./globals.ts";
import { isValidated, textsOfTemplate } from "./texts.ts";
import { type Use, usesIn } from "./uses.ts";

const globalUses = new WeakMap<Template, readonly Use[]>();

/** A template of another object reads `workflow.…` from the workflow that calls it, not from its own spec. */
export function checkCalleeVariables(subject: Subject): void {
  const { definition, run } = subject;
  if (!run.known) return;
  for (const [template, via] of run.possible.templates) {
    if (template.owner === definition) continue;
    for (const use of globalUsesOf(template)) {
      if (use.path[1] === "parameters") checkParameter(subject, template, via, use);
      else checkDeclaration(subject, template, via, use);
    }
  }
}

function globalUsesOf(template: Template): readonly Use[] {
  const known = globalUses.get(template);
  if (known) return known;
  const uses = textsOfTemplate(template)
    .flatMap((text) => usesIn(text, () => {}))
    .filter(({ path, form }) => path[0] === "workflow" && (form === "tag" || form === "expression"));
  globalUses.set(template, uses);
  return uses;
}

function checkParameter(subject: Subject, template: Template, via: FieldPath, { path, form, text }: Use): void {
  const { run, report, vouch } = subject;
  const { object, fields } = template.owner;
  const [, , name = "json"] = path;
  if (run.parameters.has(name) || run.parameters.has("")) vouch(needOf(object, "parameter", name));
  else if (
    text.place.kind !== "default" &&
    (name !== "json" || (run.final && form === "tag" && run.parameters.size === 0))
  ) {
    // If the callee is a workflow of its own that lacks the parameter too, it has the warning.
    const isCalleeWarned = fields.entrypoint && !namesAt(fields, "arguments", "parameters").includes(name);
    if (!run.final && (isCalleeWarned || !run.starts(template))) return;
    const advice = didYouMean(name, run.parameters.keys()) || ' Add it under "arguments".';
    const message = `${sentence(describeTemplate(template, subject))} reads the parameter ${quote(name)}, which this workflow lacks.${advice}`;
    report(run.final ? "missing-argument" : "doubtful-variable", via, message, { cause: { object, path: text.path } });
  }
}

function checkDeclaration(subject: Subject, template: Template, via: FieldPath, use: Use): void {
  const verdict = isValidated(use.text.place) ? declarationVerdict(subject.run.specs, use) : undefined;
  if (!verdict || declarationVerdict([template.owner], use)) return;
  const message = `${sentence(describeTemplate(template, subject))} reads ${quote(use.written)} from this workflow, but ${verdict.reason}`;
  subject.report(verdict.rule, via, message, { cause: { object: template.owner.object, path: use.text.path } });
}
