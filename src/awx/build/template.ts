import { suggestFrom } from "../../lib/suggest.ts";
import { type JobTemplate, type Launchable, QUESTION_TYPES, type Question } from "../model/definitions.ts";
import { knownValue } from "../model/secret-values.ts";
import { answerFault } from "../model/survey.ts";
import type { Definition } from "../read/definition.ts";
import { evaluate } from "../read/jinja.ts";
import { child, isBlank, isMap, type Source } from "../read/source.ts";
import { displayText, flagOf, integerOf, listOf, mapOf, textOf } from "../read/values.ts";
import type { Builder } from "./builder.ts";
import { asksOf, labelsOf, promptsOf } from "./call.ts";
import { credentialsOf } from "./credential.ts";
import { environmentOf } from "./environment.ts";
import { notificationsOf } from "./notifications.ts";
import { makeProject } from "./project.ts";
import { dataOf, type VariableUse, variablesOf } from "./variables.ts";

export function makeJobTemplate(builder: Builder, definition: Definition): JobTemplate | undefined {
  const { entry } = definition;
  const reference = definition.reference("project") ?? definition.missing("project");
  const project = builder.resolve("project", reference, entry, makeProject);
  const playbook = definition.text("playbook") ?? definition.missing("playbook");
  // As in AWX, a job template belongs to its project's organization.
  const organization =
    entry.organization ?? (reference && builder.candidates(["project"], reference, entry)[0]?.organization);
  const launchable = launchableOf(builder, definition, organization, []);
  const owner = builder.organization(organization);
  const rest = {
    options: optionsOf(definition),
    credentials: credentialsOf(builder, definition),
    environment:
      environmentOf(builder, definition, "execution_environment") ??
      project?.environment ??
      (owner && environmentOf(builder, owner, "default_environment")),
  };
  definition.finish("schedules");
  if (!project || !playbook) return undefined;
  if (!definition.at("inventory")?.value && !launchable.asks.includes("inventory")) {
    definition.problem("awx-assumed", `"${entry.name}" has no inventory, so its plays reach only localhost.`);
  }
  return { kind: "job", ...launchable, project, playbook, ...rest };
}

function optionsOf(definition: Definition): readonly string[] {
  const start = definition.text("start_at_task");
  return [
    ...(definition.flag("become_enabled") ? ["--become"] : []),
    ...(definition.flag("force_handlers", "force_handlers_enabled") ? ["--force-handlers"] : []),
    ...(start ? [`--start-at-task=${start}`] : []),
  ];
}

/** Reads the fields that workflows and job templates share. */
export function launchableOf(
  builder: Builder,
  definition: Definition,
  organization: string | undefined,
  innerPasswords: readonly string[],
): Launchable {
  const { entry, report } = definition;
  const key = builder.keyOf(entry);
  const survey = surveyOf(definition, { report, owner: key });
  const own = survey.filter(({ type }) => type === "password").map(({ variable }) => variable);
  const passwords = [...new Set([...own, ...innerPasswords])];
  const evaluatedLater = entry.kind === "job_template";
  return {
    key,
    name: entry.name,
    organization,
    description: displayText(definition.at("description")),
    vars: variablesOf({ report, owner: key, passwords, evaluatedLater }, definition.at("extra_vars")),
    survey,
    asks: asksOf(definition),
    prompts: promptsOf(builder, definition),
    simultaneous: definition.flag("allow_simultaneous", "concurrent_jobs_enabled") ?? false,
    labels: labelsOf(definition),
    notifications: notificationsOf(builder, definition, builder.organization(organization)),
    passwords,
  };
}

function surveyOf(definition: Definition, use: VariableUse): readonly Question[] {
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
