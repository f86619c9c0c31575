import type { Ask, Question } from "../model/definitions.ts";
import type { Descriptor } from "../model/descriptor.ts";

/** The inputs of an AWX template's launch. Each answer is sent under its question's `variable`. */
export interface LaunchForm {
  readonly name: string;
  readonly description?: string;
  /** A password's default reads `$encrypted$`, and sending that text chooses it. */
  readonly survey: readonly Question[];
  /** The limit, tags and the like that the template asks for. */
  readonly prompts: readonly Question[];
  /** Whether further variables are taken, by name or in a map `extra_vars`. */
  readonly takesVariables: boolean;
}

const PROMPTS: Partial<Record<Ask, Omit<Question, "variable" | "required">>> = {
  limit: { type: "text", question: "Limit" },
  scm_branch: { type: "text", question: "Branch" },
  job_tags: { type: "text", question: "Tags" },
  skip_tags: { type: "text", question: "Tags to skip" },
  labels: { type: "text", question: "Labels" },
  job_type: { type: "multiplechoice", question: "Job type", choices: ["run", "check"] },
  verbosity: { type: "integer", question: "Verbosity", min: 0, max: 5 },
  diff_mode: { type: "multiplechoice", question: "Show changes", choices: ["true", "false"] },
  forks: { type: "integer", question: "Forks", min: 0 },
  timeout: { type: "integer", question: "Timeout in seconds", min: 0 },
};

export function launchForm(template: Descriptor): LaunchForm {
  const { name, description, survey, asks } = template;
  return { name, description, survey, prompts: promptQuestions(template), takesVariables: asks.includes("variables") };
}

/** A survey's variable hides a prompt of the same name. */
export function promptQuestions(template: Descriptor): readonly Question[] {
  const choices = template.inventories.map((choice) => inventoryLabel(template, choice));
  const inventory = {
    type: "multiplechoice",
    question: "Inventory",
    choices,
    required: template.needsInventory,
  } as const;
  return template.asks.flatMap((variable) => {
    const prompt = variable === "inventory" ? inventory : PROMPTS[variable];
    return prompt && !template.survey.some((question) => question.variable === variable)
      ? { variable, required: false, ...prompt }
      : [];
  });
}

/** Returns the inventory's name, or its key if two organizations use that name. */
export function inventoryLabel({ inventories }: Descriptor, { key, name }: Descriptor["inventories"][number]): string {
  return inventories.some((other) => other.name === name && other.key !== key) ? key : name;
}
