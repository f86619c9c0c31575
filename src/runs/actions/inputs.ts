import { workflowSpecPath } from "../../argo/kinds.ts";
import { type LaunchForm, launchForm } from "../../awx/launch/form.ts";
import { ENTRYPOINT } from "../../awx/model/descriptor.ts";
import { type Fields, fieldsAt, listAt, textAt, valueAt } from "../../lib/fields.ts";
import { stringifyJson } from "../../lib/json.ts";
import { suggestFrom } from "../../lib/suggest.ts";
import { describeObject } from "../../model/object.ts";
import { checkValues, type Input, type Values } from "../values.ts";
import { RunError } from "../workflow.ts";
import { awxTemplateOf, refuseEntrypoint } from "./awx.ts";
import type { Source } from "./source.ts";

interface Inputs {
  /** A library of templates may have no entrypoint. */
  readonly entrypoint?: string;
  readonly entrypoints: readonly string[];
  readonly parameters: readonly Input[];
  /** An AWX template takes these in place of parameters. */
  readonly awx?: LaunchForm;
}

const GLOBAL_USE = /workflow\.parameters(?:\.([\w-]+)|\[\\?["']([\w-]+))/g;

/** Returns the inputs that a launch form asks for. */
export function describeInputs(source: Source, chosen?: string): Inputs {
  const awx = awxTemplateOf(source);
  if (awx) {
    refuseEntrypoint(awx, chosen);
    // A schedule brings its own values.
    const form = source.template ? undefined : launchForm(awx);
    return { entrypoint: ENTRYPOINT, entrypoints: [], parameters: [], awx: form };
  }
  const specs = specsOf(source);
  const templates = specs.flatMap((spec) => listAt(spec, "templates"));
  const entrypoints = templates.flatMap((template) => textAt(template, "name") ?? []);
  if (chosen !== undefined && !entrypoints.includes(chosen)) {
    const hint = suggestFrom(chosen, entrypoints);
    throw new RunError("invalid", `${describeObject(source.object)} has no template "${chosen}".${hint}`);
  }
  const entrypoint = chosen ?? specs.map((spec) => textAt(spec, "entrypoint")).findLast(Boolean);
  const entry = templates.find((template) => textAt(template, "name") === entrypoint);
  const used = [...stringifyJson(specs).matchAll(GLOBAL_USE)].map(([, dotted, indexed]) => dotted ?? indexed ?? "");
  // Later declarations refine earlier ones. An undeclared parameter is optional, as its step may never run.
  const parameters = new Map<string, Input>(used.map((name) => [name, { name, required: false }]));
  parameters.delete("json");
  for (const declared of [...listAt(entry, "inputs", "parameters"), ...argumentsOf(source)]) {
    const input = inputOf(declared, parameters.get(textAt(declared, "name") ?? ""));
    parameters.delete(input.name);
    parameters.set(input.name, input);
  }
  return { entrypoint, entrypoints, parameters: [...parameters.values()] };
}

/** Returns the parameters that the run itself must set. Throws one error that lists every invalid value. */
export function parametersFor(source: Source, values: Values, chosen?: string): Map<string, string> {
  const { entrypoint, entrypoints, parameters } = describeInputs(source, chosen);
  if (!entrypoint) {
    const choices = entrypoints.join(", ");
    throw new RunError("invalid", `${describeObject(source.object)} names no entrypoint. Choose one of: ${choices}.`);
  }
  const texts = checkValues(parameters, values, "parameter");
  // Argo wants a value for each of a spec's arguments, and does not fall back on a default.
  const declared = new Map(argumentsOf(source).map((argument) => [textAt(argument, "name"), argument]));
  const lacksValue = (argument: unknown): boolean =>
    argument !== undefined && (valueAt(argument, "value") ?? valueAt(argument, "valueFrom")) === undefined;
  const unset = parameters.filter(({ name }) => !texts.has(name) && lacksValue(declared.get(name)));
  return new Map([...unset.map((input): [string, string] => [input.name, input.default ?? ""]), ...texts]);
}

/** A schedule's own spec comes last, as it overrides its template's. */
function specsOf({ object, template }: Source): Fields[] {
  return [...(template ? [template] : []), object].map((each) => fieldsAt(each, ...workflowSpecPath(each)));
}

function argumentsOf(source: Source): unknown[] {
  return specsOf(source).flatMap((spec) => listAt(spec, "arguments", "parameters"));
}

function inputOf(declared: unknown, earlier: Input | undefined): Input {
  const own = valueAt(declared, "value") ?? valueAt(declared, "default");
  const isFetched = own === undefined && valueAt(declared, "valueFrom") !== undefined;
  const fallback = isFetched ? undefined : own === undefined ? earlier?.default : String(own);
  const choices = listAt(declared, "enum").map(String);
  return {
    name: textAt(declared, "name") ?? "",
    required: fallback === undefined && !isFetched,
    default: fallback,
    enum: choices.length > 0 ? choices : earlier?.enum,
    description: textAt(declared, "description") ?? earlier?.description,
  };
}
