import {
  type Definition,
  hooksOf,
  isCall,
  isSet,
  type NamedPart,
  type Part,
  partOf,
  withParameters,
} from "../../argo/definition.ts";
import { hasTag } from "../../argo/tags.ts";
import { type FieldPath, listAt, textAt } from "../../lib/fields.ts";
import { suggestFrom } from "../../lib/suggest.ts";
import { quote } from "../core/finding.ts";
import { settingOf } from "../core/run.ts";
import { describeCall, isKnownAtStart, type Subject } from "../core/subject.ts";
import { refuseTogether, requireField } from "./values.ts";

/** Whatever names a template must find it. */
export function checkReferences(subject: Subject): void {
  const { definition, run } = subject;
  checkBase(subject);
  const home = run.known ? (run.base ?? definition) : undefined;
  checkNamed(subject, home, definition, "entrypoint", "The entrypoint is");
  checkNamed(subject, home, definition, "onExit", "The exit handler is");
  for (const hook of hooksOf(definition)) checkHook(subject, home, hook);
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

function checkHook(subject: Subject, home: Definition | undefined, hook: NamedPart): void {
  if (hook.name !== "exit") requireField(subject.report, hook, ["expression"], 'A hook that is not named "exit"');
  checkCaller(subject, home, hook, `Hook ${quote(hook.name)}`);
}

function checkCaller(subject: Subject, home: Definition | undefined, caller: Part, who: string): void {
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
    checkNamed(subject, home, caller, "template", `${who} calls`);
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

function checkNamed(subject: Subject, home: Definition | undefined, part: Part, field: string, lead: string): void {
  const name = nameAt(subject, part, field);
  // A template without a name is reported already, and is probably the one that is meant.
  if (!name || !home || home.named.has(name) || (home.named.has("") && home === subject.definition)) return;
  if (hasTag(name) && part !== subject.definition && field === "onExit") return;
  const owner = home === subject.definition ? `this ${home.object.kind}` : quote(home.object.metadata.name);
  const advice = hasTag(name)
    ? " Only a templateRef can take a variable."
    : suggestFrom(name, home.named.keys()) || ' Add it under "templates".';
  const cause = { object: home.object, path: [...home.path, "templates"] };
  subject.report(
    "unknown-template",
    [...part.path, field],
    `${lead} template ${quote(name)}, which ${owner} does not define.${advice}`,
    { cause },
  );
}

function checkObjectReference({ library, report }: Subject, reference: Part, lead: string): void {
  requireField(report, reference, ["name"], `A ${reference.path.at(-1)}`);
  const path: FieldPath = [...reference.path, "name"];
  const target = library.targetOf(reference);
  const found = target && library.world.find(target);
  if (!target || typeof found === "object") return;
  const what = `${lead} the ${target.kind} ${quote(target.name)}`;
  const hint = library.world.hint(target);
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
