import { type Definition, itemsOf, namesAt, type Template } from "../../argo/definition.ts";
import { hasTag } from "../../argo/tags.ts";
import { type FieldPath, fieldsAt, textAt } from "../../lib/fields.ts";
import { words } from "../../lib/lists.ts";
import { memoize } from "../../lib/memoize.ts";
import { didYouMean, suggestFrom } from "../../lib/suggest.ts";
import { needOf, quote } from "../core/finding.ts";
import { type Run, settingOf } from "../core/run.ts";
import { describeTemplate, type Subject, sentence } from "../core/subject.ts";
import { isValidated, type Scope, textsOfTemplate } from "./texts.ts";
import { doubtful, endsAt, type Failure, isTag, lookUp, type Use, usesIn } from "./uses.ts";

const PLAIN = ["name", "namespace", "mainEntrypoint", "serviceAccountName", "uid", "status", "priority", "failures"];
const MEMBERS = [...PLAIN, ...words("parameters outputs labels annotations creationTimestamp scheduledTime duration")];
const OF_SCHEDULED_RUNS = {
  labels: "workflows.argoproj.io/cron-workflow",
  annotations: "workflows.argoproj.io/scheduled-time",
};

export function checkGlobal(use: Use, _: Scope, subject: Subject): Failure | undefined {
  const [, member = ""] = use.path;
  const missing = lookUp(use, 1, MEMBERS, "a workflow has no");
  if (missing || !subject.run.known) return missing;
  if (member === "parameters") return checkParameter(subject, use);
  if (member === "outputs") return checkExport(subject, use);
  if (member === "creationTimestamp" && isTag(use) && !/^([a-zA-Z]|RFC3339)?$/.test(use.path.slice(2).join("."))) {
    return doubtful("a timestamp's part is one strftime letter, such as Y, or RFC3339.");
  }
  return (PLAIN.includes(member) ? endsAt(use, 2) : undefined) ?? checkDeclared(subject.run.specs, use);
}

function checkParameter({ definition, run }: Subject, use: Use): Failure | undefined {
  const [, , name] = use.path;
  if (name === undefined || (name === "json" && use.path.length === 3)) {
    const isMissing = run.final && isTag(use) && run.parameters.size === 0;
    return isMissing
      ? { rule: "undeclared-global", reason: "Argo knows it only if the workflow has a parameter." }
      : undefined;
  }
  const names = [...run.parameters.keys()];
  const missing = lookUp(use, 2, names, "the workflow has no parameter");
  const failure = missing ?? endsAt(use, 3);
  if (!failure) return undefined;
  const reason = missing && !missing.isTypo ? `${missing.reason} Declare it under "arguments".` : failure.reason;
  if (run.final) return { ...failure, reason };
  // Whoever uses a template may supply more parameters than it declares.
  const { template } = use.text.scope;
  const isSuspect = !missing || missing.isTypo || (template ? run.starts(template) : run.entrypoint);
  return isSuspect
    ? { ...failure, ...doubtful(reason), unless: needOf(definition.object, "parameter", name) }
    : undefined;
}

function checkExport({ run }: Subject, use: Use): Failure | undefined {
  const [, , kind = ""] = use.path;
  const missing = lookUp(use, 2, ["parameters", "artifacts"], "a workflow's outputs have no");
  if (missing || !isTag(use) || !run.possible.complete) return missing;
  const failure = lookUp(use, 3, exportsOf(run, kind), "no template that is called has the globalName");
  return failure && { ...failure, rule: "undeclared-global" };
}

function exportsOf({ possible }: Run, kind: string): string[] {
  return [...possible.templates.keys()].flatMap((template) =>
    itemsOf(template, "outputs", kind)
      .flatMap(({ fields }) => textAt(fields, "globalName") ?? [])
      .filter((name) => possible.called.has(template) || hasTag(name)),
  );
}

/** Argo's validator knows these only if the workflow declares them. */
function checkDeclared(specs: readonly Definition[], use: Use): Failure | undefined {
  const [, member, ...rest] = use.path;
  const rule = "undeclared-global";
  if (!isTag(use)) return undefined;
  if (member === "priority" && specs.every(({ fields }) => fields.priority == null)) {
    return { rule, reason: 'Argo knows it only if the spec sets "priority". Add that.' };
  }
  if (member === "failures" && !settingOf(specs, "onExit")) {
    return { rule, reason: 'Argo knows it only if the spec sets "onExit". Add that, or pass it in as an argument.' };
  }
  if (member !== "labels" && member !== "annotations") return undefined;
  const key = rest.join(".");
  const keys = metadataKeys(specs, member);
  if (key === "" || key === "json" || keys.includes(key)) return undefined;
  const advice = suggestFrom(key, keys) || ' Add it under "workflowMetadata".';
  return { rule, reason: `the workflow's ${member} have no ${quote(key)}.${advice}` };
}

function metadataKeys(specs: readonly Definition[], field: "labels" | "annotations"): string[] {
  const { object, spec } = specs.at(-1) as Definition;
  const own =
    object.kind === "CronWorkflow"
      ? { ...fieldsAt(spec, "workflowMetadata", field), [OF_SCHEDULED_RUNS[field]]: "" }
      : object.metadata[field];
  const declared = specs.flatMap(({ fields }) =>
    [field, `${field}From`].map((name) => fieldsAt(fields, "workflowMetadata", name)),
  );
  return [own ?? {}, ...declared].flatMap(Object.keys);
}

/** A template of another object reads `workflow.…` from the workflow that calls it, not from its own spec. */
export function checkCalleeVariables(subject: Subject): void {
  const { definition, run } = subject;
  if (!run.known) return;
  for (const [template, via] of run.possible.templates) {
    if (template.owner === definition) continue;
    for (const use of globalUsesOf(template)) {
      if (use.path[1] === "parameters") checkCalleeParameter(subject, template, via, use);
      else checkCalleeDeclaration(subject, template, via, use);
    }
  }
}

const globalUsesOf = memoize((template: Template): readonly Use[] =>
  textsOfTemplate(template)
    .flatMap((text) => usesIn(text, () => {}))
    .filter(({ path, form }) => path[0] === "workflow" && (form === "tag" || form === "expression")),
);

function checkCalleeParameter(subject: Subject, template: Template, via: FieldPath, { path, form, text }: Use): void {
  const { run, report, supply } = subject;
  const { object, fields } = template.owner;
  const [, , name = "json"] = path;
  if (run.parameters.has(name) || run.parameters.has("")) supply(needOf(object, "parameter", name));
  else if (
    text.scope.kind !== "default" &&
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

function checkCalleeDeclaration(subject: Subject, template: Template, via: FieldPath, use: Use): void {
  const failure = isValidated(use.text.scope) ? checkDeclared(subject.run.specs, use) : undefined;
  if (!failure || checkDeclared([template.owner], use)) return;
  const message = `${sentence(describeTemplate(template, subject))} reads ${quote(use.written)} from this workflow, but ${failure.reason}`;
  subject.report(failure.rule, via, message, { cause: { object: template.owner.object, path: use.text.path } });
}
