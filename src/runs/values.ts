import { tagsIn } from "../argo/tags.ts";
import { Written } from "../awx/launch/typing.ts";
import { stringifyJson } from "../lib/json.ts";
import { suggestFrom } from "../lib/suggest.ts";
import { RunError } from "./workflow.ts";

/** A value that a launch or an approval takes. */
export interface Input {
  readonly name: string;
  readonly required: boolean;
  readonly default?: string;
  readonly enum?: readonly string[];
  readonly description?: string;
}

export type Values = Readonly<Record<string, unknown>>;

const ARGO_TAG =
  /^\s*(=|(workflow|cronworkflow|inputs|outputs|steps|tasks|pod|node|lastRetry|resourcesDuration)\.|(item|retries|status|duration|exitCode)\b)/;

/** Returns the values as text for Argo, or throws one error that lists every problem. `noun` names an input in it. */
export function checkValues(inputs: readonly Input[], values: Values, noun: string): Map<string, string> {
  const texts = new Map(Object.entries(values).map(([name, value]) => [name, textOf(value)]));
  const names = inputs.map(({ name }) => name);
  const problems = [
    ...[...texts.keys()]
      .filter((name) => !names.includes(name))
      .map((name) => `There is no ${noun} "${name}".${suggestFrom(name, names)}`),
    ...inputs.flatMap((input) => {
      const problem = problemWith(input, texts.get(input.name));
      return problem ? `The ${noun} "${input.name}" ${problem}.` : [];
    }),
  ];
  if (problems.length > 0) throw new RunError("invalid", problems.join("\n"));
  return texts;
}

function textOf(value: unknown): string {
  if (value instanceof Written) return value.text;
  return typeof value === "object" && value !== null ? stringifyJson(value) : String(value ?? "");
}

/** The message never quotes the value, which may be a secret. */
function problemWith(input: Input, text: string | undefined): string | undefined {
  const choices = input.enum?.length ? `one of: ${input.enum.join(", ")}` : undefined;
  if (text === undefined) return input.required ? `is required${choices ? `, as ${choices}` : ""}` : undefined;
  if (choices) return input.enum?.includes(text) ? undefined : `must be ${choices}`;
  // Argo substitutes tags repeatedly, so there is no way to escape one.
  const isEvaluated = tagsIn(text).some(({ body, closed }) => !closed || body.includes("{") || ARGO_TAG.test(body));
  return isEvaluated && text !== input.default ? 'holds a "{{" that Argo would evaluate, not pass on' : undefined;
}
