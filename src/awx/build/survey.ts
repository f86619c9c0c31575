import { suggestFrom } from "../../lib/suggest.ts";
import { QUESTION_TYPES, type Question } from "../model/definitions.ts";
import { knownValue } from "../model/secret-values.ts";
import { answerFault } from "../model/survey.ts";
import type { Definition } from "../read/definition.ts";
import { evaluate } from "../read/jinja.ts";
import { child, isBlank, isMap, type Source } from "../read/source.ts";
import { flagOf, integerOf, listOf, mapOf, textOf, displayText } from "../read/values.ts";
import { dataOf, type VariableUse } from "./variables.ts";

export function surveyOf(definition: Definition, use: VariableUse): readonly Question[] {
  const { report } = definition;
  const source = definition.at("survey_spec", "survey");
  const enabled = definition.flag("survey_enabled");
  if (!source || isBlank(source.value)) return [];
  if (enabled === undefined)
    report.add("awx-ignored", source, `The survey is off without "survey_enabled: true".`, "key");
  const survey = enabled ? mapOf(report, source) : undefined;
  const questions = new Map<string, Question>();
  for (const item of listOf(report, survey && child(survey, "spec"))) {
    const question = questionOf(use, evaluate(item));
    if (!question) continue;
    if (questions.has(question.variable)) report.add("awx-invalid", item, `Two questions set "${question.variable}".`);
    questions.set(question.variable, question);
  }
  return [...questions.values()];
}

function questionOf(use: VariableUse, source: Source): Question | undefined {
  const { report } = use;
  const variable = textOf(report, child(source, "variable"));
  const written = textOf(report, child(source, "type"));
  if (!variable || !written) return report.add("awx-invalid", source, `A question needs "variable" and "type".`);
  const type = QUESTION_TYPES.find((known) => known === written);
  if (!type) {
    const message = `There is no question type "${written}".${suggestFrom(written, QUESTION_TYPES)}`;
    return report.add("awx-invalid", child(source, "type"), message);
  }
  const bound = (name: string): number | undefined => integerOf(report, child(source, name), -Infinity);
  const question: Question = {
    variable,
    type,
    question: displayText(child(source, "question_name")) ?? variable,
    description: displayText(child(source, "question_description")),
    required: flagOf(report, child(source, "required")) ?? false,
    ...(type.startsWith("multi") ? { choices: choicesOf(use, source) } : { min: bound("min"), max: bound("max") }),
  };
  return { ...question, default: defaultOf(use, question, child(source, "default")) };
}

function choicesOf(use: VariableUse, question: Source): readonly unknown[] {
  const source = child(question, "choices");
  const written = dataOf(use, source, ["choices"]);
  const lines = typeof written === "string" ? written.split(/\r?\n/).filter((line) => line.trim()) : written;
  const choices = Array.isArray(lines) ? lines.map(knownValue) : [];
  if (choices.length === 0 || choices.some((choice) => choice === undefined || isMap(choice))) {
    use.report.add(
      "awx-invalid",
      source,
      `This question needs "choices": a list of plain values, or one on each line.`,
    );
  }
  return choices;
}

function defaultOf(use: VariableUse, question: Question, source: Source): unknown {
  if (source.value === undefined || source.value === null) return undefined;
  const data = dataOf({ ...use, prefix: "default" }, source, [question.variable], question.type === "password");
  const value = knownValue(data);
  const error = value === undefined ? undefined : answerFault(question, value);
  if (error && value !== "") {
    use.report.add("awx-ignored", source, `As in AWX, the default of "${question.variable}" is dropped: it ${error}.`);
  }
  return error ? undefined : data;
}
