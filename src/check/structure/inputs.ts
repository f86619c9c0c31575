import {
  type Call,
  hooksOf,
  isSet,
  isWrittenIn,
  itemsOf,
  type NamedPart,
  namesAt,
  type Part,
  type Template,
} from "../../argo/definition.ts";
import { hasTag } from "../../argo/tags.ts";
import { type FieldPath, textAt } from "../../lib/fields.ts";
import { closest } from "../../lib/suggest.ts";
import { asWarning, quote, type Report } from "../core/finding.ts";
import { settingOf } from "../core/run.ts";
import { describeCall, describeTemplate, type Subject } from "../core/subject.ts";
import { hasLocation } from "./artifacts.ts";
import { doubtChoice, hasValue, reportValueless } from "./parameters.ts";

/** One use of a template, and where its arguments come from. */
interface Invocation {
  readonly callee?: Template;
  readonly who: string;
  readonly path: FieldPath;
  /** The later ones override the earlier. */
  readonly givers: readonly Part[];
  readonly report: Report;
}

/** Every input without a default must get an argument. */
export function checkInputs(subject: Subject): void {
  const { definition, run, report } = subject;
  const home = run.base ?? definition;
  const at = (field: string): FieldPath => [
    ...definition.path,
    isSet(definition.fields[field]) ? field : "workflowTemplateRef",
  ];
  if (run.final) {
    checkInvocation(subject, {
      callee: run.entrypoint,
      who: "The workflow",
      path: at("entrypoint"),
      givers: run.specs,
      report,
    });
  }
  // Argo validates an exit handler against the object's own arguments alone.
  const onExit = settingOf(run.specs, "onExit");
  const callee = onExit ? home.named.get(onExit) : undefined;
  checkInvocation(subject, { callee, who: "The workflow's exit", path: at("onExit"), givers: [definition], report });
  for (const hook of hooksOf(definition)) checkHook(subject, hook, subject.library.calleeOf(home, hook));
  for (const template of definition.templates) for (const call of template.calls) checkCall(subject, call);
}

function checkCall(subject: Subject, call: Call): void {
  const { definition, library, report } = subject;
  const callee = library.calleeOf(definition, call);
  checkInvocation(subject, { callee, who: describeCall(call), path: callPath(call), givers: [call], report });
  for (const hook of hooksOf(call)) checkHook(subject, hook, library.calleeOf(definition, hook));
  const onExit = textAt(call.fields, "onExit");
  if (onExit) checkExit(subject, [...call.path, "onExit"], definition.named.get(onExit));
}

function checkHook(subject: Subject, hook: NamedPart, callee: Template | undefined): void {
  const path = callPath(hook);
  const hasArguments = ["parameters", "artifacts"].some((kind) => namesAt(hook.fields, "arguments", kind).length > 0);
  if (hook.name === "exit" && !hasArguments) checkExit(subject, path, callee);
  else
    checkInvocation(subject, { callee, who: `Hook ${quote(hook.name)}`, path, givers: [hook], report: subject.report });
}

/** An exit hook without arguments gets the workflow's, which a template's user may add to. */
function checkExit(subject: Subject, path: FieldPath, callee: Template | undefined): void {
  const { run } = subject;
  const report = run.final && run.known ? subject.report : asWarning(subject.report);
  checkInvocation(subject, { callee, who: "The exit hook", path, givers: run.specs, report });
}

function callPath({ path, fields }: Part): FieldPath {
  return fields.templateRef ? [...path, "templateRef", "template"] : [...path, fields.inline ? "inline" : "template"];
}

function checkInvocation(subject: Subject, invocation: Invocation): void {
  const { callee, givers } = invocation;
  if (!callee?.fields.inputs) return;
  for (const kind of ["parameters", "artifacts"]) {
    const inputs = itemsOf(callee, "inputs", kind);
    const given = new Map(
      givers.flatMap((giver) => itemsOf(giver, "arguments", kind)).map((part) => [part.name, part]),
    );
    const declared = new Set(inputs.map(({ name }) => name));
    const spare = [...given.keys()].filter((name) => !declared.has(name));
    if (spare.some((name) => name === "" || hasTag(name))) continue;
    for (const input of inputs.filter(({ name }) => name)) {
      const argument = given.get(input.name);
      if (!argument)
        checkOmitted(subject, { ...invocation, callee }, input, given.get(closest(input.name, spare) ?? ""));
      else if (kind === "parameters") checkGiven(subject, invocation, input, argument);
    }
  }
}

function checkOmitted(
  subject: Subject,
  invocation: Invocation & { callee: Template },
  input: NamedPart,
  similar?: NamedPart,
): void {
  const { callee, who, path, givers, report } = invocation;
  const isParameter = input.path.at(-2) === "parameters";
  const hasDefault = isParameter
    ? hasValue(input) || input.fields.default != null
    : input.fields.optional === true || hasLocation(input);
  if (hasDefault && !similar) return;
  const target = describeTemplate(callee, subject);
  // The workflow's own parameters have other uses, so a similar name means little there.
  const slip = givers.includes(subject.definition) ? undefined : similar;
  if (!hasDefault) {
    const advice = similar ? `It passes ${quote(similar.name)} instead.` : 'Add it under "arguments".';
    const message = `${who} gives no ${isParameter ? "parameter" : "artifact"} ${quote(input.name)} to ${target}, which needs it. ${advice}`;
    report("missing-argument", slip ? [...slip.path, "name"] : path, message, {
      cause: { object: callee.owner.object, path: input.path },
    });
  } else if (slip) {
    const message = `${who} passes ${quote(slip.name)}, which ${target} ignores. Did you mean ${quote(input.name)}?`;
    subject.report("unused-argument", [...slip.path, "name"], message);
  }
}

function checkGiven(
  { definition, report: always }: Subject,
  { report }: Invocation,
  input: NamedPart,
  argument: NamedPart,
): void {
  if (!isWrittenIn(definition, argument)) return;
  doubtChoice(always, input, argument, "value");
  // An argument without a value also hides the input's default.
  if (!hasValue(argument)) reportValueless(report, argument);
}
