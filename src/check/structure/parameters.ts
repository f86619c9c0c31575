import {
  asText,
  type Call,
  hooksOf,
  isSet,
  isWrittenIn,
  itemsOf,
  type NamedPart,
  namesAt,
  type Part,
  partOf,
  type Template,
} from "../../argo/definition.ts";
import { hasTag } from "../../argo/tags.ts";
import { type FieldPath, listAt, textAt, valueAt } from "../../lib/fields.ts";
import { closest, suggestFrom } from "../../lib/suggest.ts";
import { RUN_ANNOTATION } from "../../state/ownership.ts";
import { asWarning, quote, type Report } from "../core/finding.ts";
import { settingOf } from "../core/run.ts";
import { describeCall, describeTemplate, type Subject } from "../core/subject.ts";
import { checkArtifactArguments, checkGlobalName, hasLocation } from "./artifacts.ts";
import { checkNames, refuseTogether, VALUE_NAME } from "./values.ts";

const OUTPUT_SOURCES = ["path", "jqFilter", "jsonPath", "parameter", "expression", "supplied"];
const SOURCES_BY_TYPE: Readonly<Record<string, readonly string[]>> = {
  container: ["path"],
  containerSet: ["path"],
  script: ["path"],
  resource: ["jsonPath", "jqFilter"],
  steps: ["parameter", "expression"],
  dag: ["parameter", "expression"],
};

function hasValue({ fields }: Part): boolean {
  return fields.value != null || valueAt(fields, "valueFrom", "configMapKeyRef") != null;
}

function reportValueless(report: Report, { name, path, fields }: NamedPart): void {
  const advice = fields.default == null ? 'Add "value".' : 'Argo ignores "default" here: write "value".';
  // An invalid valueFrom has its own finding.
  if (fields.valueFrom && !valueAt(fields, "valueFrom", "supplied") && !valueAt(fields, "valueFrom", "event")) return;
  const message = `The parameter ${quote(name)} has no value, so the run would fail. ${advice}`;
  report("missing-argument", [...path, "value"], message);
}

export function checkParameters(subject: Subject): void {
  const { definition, report } = subject;
  // Argo does not validate the arguments of a hook.
  const warn = asWarning(report);
  checkArguments(report, definition, false);
  checkWorkflowParameters(subject);
  for (const hook of hooksOf(definition)) checkArguments(warn, hook, true);
  for (const template of definition.templates) {
    const inputs = itemsOf(template, "inputs", "parameters");
    const outputs = itemsOf(template, "outputs", "parameters");
    checkNames(report, inputs, "parameter", VALUE_NAME);
    checkNames(report, outputs, "parameter", VALUE_NAME);
    for (const input of inputs) warnOnEnum(report, input, input, input.fields.value == null ? "default" : "value");
    for (const output of outputs) checkOutput(report, template, output);
    for (const call of template.calls) {
      checkArguments(report, call, true);
      for (const hook of hooksOf(call)) checkArguments(warn, hook, true);
    }
  }
}

function checkArguments(report: Report, caller: Part, needsValues: boolean): void {
  if (!caller.fields.arguments) return;
  const parameters = itemsOf(caller, "arguments", "parameters");
  checkNames(report, parameters, "parameter", VALUE_NAME);
  for (const parameter of parameters) {
    const source = partOf(parameter, "valueFrom");
    if (source) checkArgumentSource(report, source);
    else if (needsValues && parameter.fields.value == null) reportValueless(report, parameter);
    checkEnum(report, parameter, parameter, "value");
  }
  checkArtifactArguments(report, caller);
}

function checkArgumentSource(report: Report, { path, fields }: Part): void {
  const foreign = ["path", "jsonPath", "parameter", "expression"].find((name) => isSet(fields[name]));
  if (foreign) {
    const message = `"${foreign}" is only for outputs. Give an argument a "value", such as "{{steps.a.outputs.result}}".`;
    report("misplaced-field", [...path, foreign], message, { part: "key" });
  } else if (!fields.configMapKeyRef && !fields.supplied && !fields.event) {
    const message = 'An argument\'s "valueFrom" needs "configMapKeyRef". Add it, or use "value".';
    report("missing-field", [...path, "configMapKeyRef"], message);
  } else if (fields.configMapKeyRef && !textAt(fields, "configMapKeyRef", "name")) {
    report("missing-field", [...path, "configMapKeyRef", "name"], 'A configMapKeyRef needs "name". Add it.');
  }
}

/** Reports a value that is not in the declared `enum`. */
function checkEnum(report: Report, declared: NamedPart, given: Part, field: string): void {
  const choices = listAt(declared.fields, "enum").map(asText);
  const value = textAt(given.fields, field);
  if (choices.length === 0 || value === undefined || choices.includes(value)) return;
  if (/\{\{(=|\s*(inputs|workflow)\.)/.test(value)) return;
  const message = `${quote(value)} is not in the enum of ${quote(declared.name)}.${suggestFrom(value, choices)}`;
  report("invalid-value", [...given.path, field], message);
}

/** Only warns, and skips variables, because Argo does not enforce the `enum` here. */
function warnOnEnum(report: Report, declared: NamedPart, given: Part, field: string): void {
  if (!hasTag(given.fields[field])) checkEnum(asWarning(report), declared, given, field);
}

function checkWorkflowParameters({ definition, run, report }: Subject): void {
  if (!run.final) return;
  const { object } = definition;
  // Someone who submits a Workflow by hand may supply the value.
  const isUnattended = object.kind === "CronWorkflow" || object.metadata.annotations?.[RUN_ANNOTATION] !== undefined;
  const reportMissing = isUnattended ? report : asWarning(report);
  const inherited = run.base ? itemsOf(run.base, "arguments", "parameters") : [];
  for (const parameter of itemsOf(definition, "arguments", "parameters")) {
    const declared = inherited.find(({ name }) => name === parameter.name);
    if (declared) warnOnEnum(report, declared, parameter, "value");
    if (parameter.name && !hasValue(parameter)) reportValueless(reportMissing, parameter);
  }
  for (const parameter of inherited) {
    const { name, path, fields } = parameter;
    if (hasValue(parameter) || run.parameters.get(name)?.fields !== fields) continue;
    const message = `The template's parameter ${quote(name)} has no value, so the run cannot start. Give one under "arguments".`;
    reportMissing("missing-argument", run.basePath, message, run.base && { cause: { object: run.base.object, path } });
  }
}

function checkOutput(report: Report, { type = "suspend" }: Template, output: NamedPart): void {
  const { value } = output.fields;
  const source = partOf(output, "valueFrom");
  checkGlobalName(report, output);
  if (value != null && source) {
    report("conflicting-fields", source.path, '"value" and "valueFrom" exclude each other. Keep one.', { part: "key" });
  } else if (value != null && (type === "steps" || type === "dag")) {
    const message = `When a ${type} template ends, Argo refuses an output without "valueFrom". Use valueFrom.parameter.`;
    report("doubtful-value", [...output.path, "value"], message);
  } else if (value == null) {
    const allowed = SOURCES_BY_TYPE[type] ?? OUTPUT_SOURCES;
    if (source) refuseTogether(report, source, OUTPUT_SOURCES);
    if (allowed.some((name) => isSet(source?.fields[name]))) return;
    const message = `The output ${quote(output.name)} has no source. Add ${allowed.map((name) => `valueFrom.${name}`).join(" or ")}.`;
    report("missing-field", [...output.path, "valueFrom"], message);
  }
}

/** One use of a template, and where its arguments come from. */
interface Invocation {
  readonly callee?: Template;
  readonly who: string;
  readonly path: FieldPath;
  /** Later callers override earlier ones. */
  readonly callers: readonly Part[];
  /** More arguments may be added later, so a missing one is only a warning. */
  readonly isDoubtful?: boolean;
}

/** Every input without a default must get an argument. */
export function checkInputs(subject: Subject): void {
  const { definition, run } = subject;
  const owner = run.base ?? definition;
  const at = (field: string): FieldPath => [
    ...definition.path,
    isSet(definition.fields[field]) ? field : "workflowTemplateRef",
  ];
  if (run.final) {
    checkInvocation(subject, {
      callee: run.entrypoint,
      who: "The workflow",
      path: at("entrypoint"),
      callers: run.specs,
    });
  }
  // Argo validates an exit handler against the object's own arguments alone.
  const onExit = settingOf(run.specs, "onExit");
  const callee = onExit ? owner.named.get(onExit) : undefined;
  checkInvocation(subject, { callee, who: "The workflow's exit", path: at("onExit"), callers: [definition] });
  for (const hook of hooksOf(definition)) checkHook(subject, hook, subject.library.calleeOf(owner, hook));
  for (const template of definition.templates) for (const call of template.calls) checkCall(subject, call);
}

function checkCall(subject: Subject, call: Call): void {
  const { definition, library } = subject;
  const callee = library.calleeOf(definition, call);
  checkInvocation(subject, { callee, who: describeCall(call), path: callPath(call), callers: [call] });
  for (const hook of hooksOf(call)) checkHook(subject, hook, library.calleeOf(definition, hook));
  const onExit = textAt(call.fields, "onExit");
  if (onExit) checkExit(subject, [...call.path, "onExit"], definition.named.get(onExit));
}

function checkHook(subject: Subject, hook: NamedPart, callee: Template | undefined): void {
  const path = callPath(hook);
  const hasArguments = ["parameters", "artifacts"].some((kind) => namesAt(hook.fields, "arguments", kind).length > 0);
  if (hook.name === "exit" && !hasArguments) checkExit(subject, path, callee);
  else checkInvocation(subject, { callee, who: `Hook ${quote(hook.name)}`, path, callers: [hook] });
}

/** An exit hook without arguments gets the workflow's, which a template's user may add to. */
function checkExit(subject: Subject, path: FieldPath, callee: Template | undefined): void {
  const { run } = subject;
  const isDoubtful = !run.final || !run.known;
  checkInvocation(subject, { callee, who: "The exit hook", path, callers: run.specs, isDoubtful });
}

function callPath({ path, fields }: Part): FieldPath {
  return fields.templateRef ? [...path, "templateRef", "template"] : [...path, fields.inline ? "inline" : "template"];
}

function checkInvocation(subject: Subject, invocation: Invocation): void {
  const { callee, callers } = invocation;
  if (!callee?.fields.inputs) return;
  for (const kind of ["parameters", "artifacts"]) {
    const inputs = itemsOf(callee, "inputs", kind);
    const given = new Map(
      callers.flatMap((caller) => itemsOf(caller, "arguments", kind)).map((part) => [part.name, part]),
    );
    const declared = new Set(inputs.map(({ name }) => name));
    const unused = [...given.keys()].filter((name) => !declared.has(name));
    if (unused.some((name) => name === "" || hasTag(name))) continue;
    for (const input of inputs.filter(({ name }) => name)) {
      const argument = given.get(input.name);
      if (!argument)
        checkOmitted(subject, { ...invocation, callee }, input, given.get(closest(input.name, unused) ?? ""));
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
  const { callee, who, path, callers, isDoubtful } = invocation;
  const report = isDoubtful ? asWarning(subject.report) : subject.report;
  const isParameter = input.path.at(-2) === "parameters";
  const hasDefault = isParameter
    ? hasValue(input) || input.fields.default != null
    : input.fields.optional === true || hasLocation(input);
  if (hasDefault && !similar) return;
  const target = describeTemplate(callee, subject);
  // A workflow parameter has other uses, so a similar name need not be a typo.
  const typo = callers.includes(subject.definition) ? undefined : similar;
  if (!hasDefault) {
    const advice = similar ? `It passes ${quote(similar.name)} instead.` : 'Add it under "arguments".';
    const message = `${who} gives no ${isParameter ? "parameter" : "artifact"} ${quote(input.name)} to ${target}, which needs it. ${advice}`;
    report("missing-argument", typo ? [...typo.path, "name"] : path, message, {
      cause: { object: callee.owner.object, path: input.path },
    });
  } else if (typo) {
    const message = `${who} passes ${quote(typo.name)}, which ${target} ignores. Did you mean ${quote(input.name)}?`;
    subject.report("unused-argument", [...typo.path, "name"], message);
  }
}

function checkGiven(
  { definition, report }: Subject,
  { isDoubtful }: Invocation,
  input: NamedPart,
  argument: NamedPart,
): void {
  if (!isWrittenIn(definition, argument)) return;
  warnOnEnum(report, input, argument, "value");
  // An argument without a value also hides the input's default.
  if (!hasValue(argument)) reportValueless(isDoubtful ? asWarning(report) : report, argument);
}
