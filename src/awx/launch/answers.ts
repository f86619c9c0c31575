import { type Fields, isFields } from "../../lib/fields.ts";
import { parseJson } from "../../lib/json.ts";
import { suggestFrom } from "../../lib/suggest.ts";
import type { Question } from "../model/definitions.ts";
import type { Descriptor } from "../model/descriptor.ts";
import { ENCRYPTED } from "../model/encoding.ts";
import { answerFault } from "../model/survey.ts";
import { inventoryLabel, promptQuestions } from "./form.ts";
import { answerFrom, plainData, Written } from "./typing.ts";

/** A launch's values, with the passwords separated from what the run may show. */
interface Answers {
  /** The value of the run's `launch` parameter. */
  readonly launch: Fields;
  readonly passwords: Readonly<Record<string, string>>;
  readonly labels: readonly string[];
  /** The reasons to refuse the launch. They never quote a value. */
  readonly faults: readonly string[];
}

/**
 * Reads each name as a survey variable, else as a prompt that the template asks for, else as an extra variable. Names
 * under `extra_vars` are always variables.
 */
export function readAnswers(template: Descriptor, values: Fields): Answers {
  const { extra_vars: nested = {}, ...flat } = values;
  const extra = typeof nested === "string" ? parseJson(nested.trim() || "{}") : nested;
  const asked = promptQuestions(template);
  const isPrompt = ([name]: [string, unknown]): boolean => asked.some(({ variable }) => variable === name);
  const given = Object.entries(flat);
  const prompts = checkAnswers(asked, Object.fromEntries(given.filter(isPrompt)));
  const wanted = { ...(isFields(extra) && extra), ...Object.fromEntries(given.filter((pair) => !isPrompt(pair))) };
  const survey = checkAnswers(template.survey, wanted);
  const others = Object.entries(wanted).filter(([name]) => !template.survey.some(({ variable }) => variable === name));
  const variables: Fields = { ...Object.fromEntries(others), ...survey.answers };
  const secret = Object.keys(variables).filter((name) => template.passwords.includes(name) && variables[name] !== "");
  const { inventory, labels, diff_mode, ...plain } = prompts.answers;
  return {
    launch: {
      ...plain,
      inventory: template.inventories.find((choice) => inventoryLabel(template, choice) === inventory)?.key,
      diff_mode: diff_mode === undefined ? undefined : diff_mode === "true",
      extra_vars: plainData({ ...variables, ...Object.fromEntries(secret.map((name) => [name, ENCRYPTED])) }),
      passwords: secret.length > 0 ? secret : undefined,
    },
    passwords: Object.fromEntries(secret.map((name) => [name, textOf(variables[name])])),
    labels: String(labels ?? "")
      .split(",")
      .map((label) => label.trim())
      .filter(Boolean),
    faults: [
      ...(isFields(extra) ? [] : ['"extra_vars" must be a map, or JSON text of one.']),
      ...others.flatMap(([name]) => unaskedError(template, name, name in flat, [...template.survey, ...asked]) ?? []),
      ...survey.faults,
      ...prompts.faults,
    ],
  };
}

function checkAnswers(questions: readonly Question[], values: Fields): { answers: Fields; faults: readonly string[] } {
  const checked = questions.map((question) => ({ question, ...checkAnswer(question, values) }));
  return {
    answers: Object.fromEntries(
      checked.flatMap(({ question, value, error }) =>
        error || value === undefined ? [] : [[question.variable, value]],
      ),
    ),
    faults: checked.flatMap(({ question, error }) =>
      error ? `"${question.variable}" (${question.question}) ${error}.` : [],
    ),
  };
}

function checkAnswer(question: Question, values: Fields): { value?: unknown; error?: string } {
  const { variable, type, required } = question;
  const value = Object.hasOwn(values, variable) ? answerFrom(question, values[variable]) : undefined;
  const wantsDefault = type === "password" && value === ENCRYPTED;
  if (value !== undefined && !wantsDefault) return { value, error: answerFault(question, value) };
  if (!required || (wantsDefault && question.default !== undefined)) return {};
  return {
    error: question.default === undefined ? "is required" : "is required, as in AWX, although it has a default",
  };
}

function unaskedError(
  template: Descriptor,
  name: string,
  isFlat: boolean,
  known: readonly Question[],
): string | undefined {
  // Treating `limit` as a variable would run the job on every host.
  if (isFlat && ["limit", "job_tags", "skip_tags", "scm_branch", "job_type"].includes(name)) {
    return `"${template.name}" does not ask for "${name}" on launch.${template.asks.includes("variables") ? ' For a variable of that name, use "extra_vars".' : ""}`;
  }
  if (template.asks.includes("variables")) return undefined;
  const variables = known.map(({ variable }) => variable);
  return `"${template.name}" does not ask for "${name}".${suggestFrom(name, variables)}`;
}

function textOf(value: unknown): string {
  return value instanceof Written ? value.text : String(value);
}
