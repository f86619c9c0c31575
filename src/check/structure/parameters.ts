import {
  asText,
  hooksOf,
  isSet,
  itemsOf,
  type NamedPart,
  type Part,
  partOf,
  type Template,
} from "../../argo/definition.ts";
import { hasTag } from "../../argo/tags.ts";
import { listAt, textAt, valueAt } from "../../lib/fields.ts";
import { suggestFrom } from "../../lib/suggest.ts";
import { RUN_ANNOTATION } from "../../state/ownership.ts";
import { asWarning, quote, type Report } from "../core/finding.ts";
import type { Subject } from "../core/subject.ts";
import { checkArtifactArguments, checkGlobalName } from "./artifacts.ts";
import { checkNames, VALUE_NAME } from "./names.ts";
import { refuseTogether } from "./values.ts";

const OUTPUT_SOURCES = ["path", "jqFilter", "jsonPath", "parameter", "expression", "supplied"];
const SOURCES_BY_TYPE: Readonly<Record<string, readonly string[]>> = {
  container: ["path"],
  containerSet: ["path"],
  script: ["path"],
  resource: ["jsonPath", "jqFilter"],
  steps: ["parameter", "expression"],
  dag: ["parameter", "expression"],
};

export function hasValue({ fields }: Part): boolean {
  return fields.value != null || valueAt(fields, "valueFrom", "configMapKeyRef") != null;
}

export function reportValueless(report: Report, { name, path, fields }: NamedPart): void {
  const advice = fields.default == null ? 'Add "value".' : 'Argo ignores "default" here: write "value".';
  // A faulty valueFrom is reported by itself.
  if (fields.valueFrom && !valueAt(fields, "valueFrom", "supplied") && !valueAt(fields, "valueFrom", "event")) return;
  report(
    "missing-argument",
    [...path, "value"],
    `The parameter ${quote(name)} has no value, so the run would fail. ${advice}`,
  );
}

export function checkParameters(subject: Subject): void {
  const { definition, report } = subject;
  // Argo does not validate the arguments of a hook.
  const soften = asWarning(report);
  checkArguments(report, definition, false);
  checkWorkflowParameters(subject);
  for (const hook of hooksOf(definition)) checkArguments(soften, hook, true);
  for (const template of definition.templates) {
    const inputs = itemsOf(template, "inputs", "parameters");
    const outputs = itemsOf(template, "outputs", "parameters");
    checkNames(report, inputs, "parameter", VALUE_NAME);
    checkNames(report, outputs, "parameter", VALUE_NAME);
    for (const input of inputs) doubtChoice(report, input, input, input.fields.value == null ? "default" : "value");
    for (const output of outputs) checkOutput(report, template, output);
    for (const call of template.calls) {
      checkArguments(report, call, true);
      for (const hook of hooksOf(call)) checkArguments(soften, hook, true);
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
    else if (needsValues && parameter.fields.value == null) {
      reportValueless(report, parameter);
    }
    checkChoice(report, parameter, parameter, "value");
  }
  checkArtifactArguments(report, caller);
}

function checkArgumentSource(report: Report, { path, fields }: Part): void {
  const foreign = ["path", "jsonPath", "parameter", "expression"].find((name) => isSet(fields[name]));
  if (foreign) {
    const message = `"${foreign}" is only for outputs. Give an argument a "value", such as "{{steps.a.outputs.result}}".`;
    report("misplaced-field", [...path, foreign], message, { part: "key" });
  } else if (!fields.configMapKeyRef && !fields.supplied && !fields.event) {
    report(
      "missing-field",
      [...path, "configMapKeyRef"],
      'An argument\'s "valueFrom" needs "configMapKeyRef". Add it, or use "value".',
    );
  } else if (fields.configMapKeyRef && !textAt(fields, "configMapKeyRef", "name")) {
    report("missing-field", [...path, "configMapKeyRef", "name"], 'A configMapKeyRef needs "name". Add it.');
  }
}

/** Whether the value that `given` holds is among the choices that `declared` offers. */
function checkChoice(report: Report, declared: NamedPart, given: Part, field: string): void {
  const choices = listAt(declared.fields, "enum").map(asText);
  const value = textAt(given.fields, field);
  if (
    choices.length === 0 ||
    value === undefined ||
    /\{\{(=|\s*(inputs|workflow)\.)/.test(value) ||
    choices.includes(value)
  )
    return;
  const message = `${quote(value)} is not in the enum of ${quote(declared.name)}.${suggestFrom(value, choices)}`;
  report("invalid-value", [...given.path, field], message);
}

/** Argo does not compare these, so a variable's value may well be among the choices. */
export function doubtChoice(report: Report, declared: NamedPart, given: Part, field: string): void {
  if (!hasTag(given.fields[field])) checkChoice(asWarning(report), declared, given, field);
}

function checkWorkflowParameters({ definition, run, report }: Subject): void {
  if (!run.final) return;
  const { object } = definition;
  // A Workflow that only a person submits may get the value then.
  const isUnattended = object.kind === "CronWorkflow" || object.metadata.annotations?.[RUN_ANNOTATION] !== undefined;
  const insist = isUnattended ? report : asWarning(report);
  const inherited = run.base ? itemsOf(run.base, "arguments", "parameters") : [];
  for (const parameter of itemsOf(definition, "arguments", "parameters")) {
    const declared = inherited.find(({ name }) => name === parameter.name);
    if (declared) doubtChoice(report, declared, parameter, "value");
    if (hasValue(parameter) || !parameter.name) continue;
    reportValueless(insist, parameter);
  }
  for (const { name, path } of inherited.filter(
    (each) => !hasValue(each) && run.parameters.get(each.name)?.fields === each.fields,
  )) {
    const message = `The template's parameter ${quote(name)} has no value, so the run cannot start. Give one under "arguments".`;
    insist("missing-argument", run.basePath, message, run.base && { cause: { object: run.base.object, path } });
  }
}

function checkOutput(report: Report, { type = "suspend" }: Template, output: NamedPart): void {
  const { value } = output.fields;
  const source = partOf(output, "valueFrom");
  checkGlobalName(report, output);
  if (value != null && source) {
    report("conflicting-fields", source.path, '"value" and "valueFrom" exclude each other. Keep one.', { part: "key" });
  } else if (value != null && (type === "steps" || type === "dag")) {
    report(
      "doubtful-value",
      [...output.path, "value"],
      `When a ${type} template ends, Argo refuses an output without "valueFrom". Use valueFrom.parameter.`,
    );
  } else if (value == null) {
    const allowed = SOURCES_BY_TYPE[type] ?? OUTPUT_SOURCES;
    if (source) refuseTogether(report, source, OUTPUT_SOURCES);
    if (allowed.some((name) => isSet(source?.fields[name]))) return;
    const message = `The output ${quote(output.name)} has no source. Add ${allowed.map((name) => `valueFrom.${name}`).join(" or ")}.`;
    report("missing-field", [...output.path, "valueFrom"], message);
  }
}
