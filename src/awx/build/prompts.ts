import type { Ask, Prompts } from "../model/definitions.ts";
import type { Definition } from "../read/definition.ts";
import { integerOf, listOf, textOf } from "../read/values.ts";
import type { Builder } from "./builder.ts";
import { inventoryKeyOf } from "./inventory.ts";

/** The word that stands for each prompt in `ask_WORD_on_launch`. */
const ASK_WORDS: Readonly<Record<Ask, string>> = {
  variables: "variables",
  inventory: "inventory",
  limit: "limit",
  scm_branch: "scm_branch",
  job_tags: "tags",
  skip_tags: "skip_tags",
  labels: "labels",
  job_type: "job_type",
  verbosity: "verbosity",
  diff_mode: "diff_mode",
  forks: "forks",
  timeout: "timeout",
  credentials: "credential",
  execution_environment: "execution_environment",
};
const ASKS = Object.keys(ASK_WORDS) as readonly Ask[];
const WORKFLOW_ASKS = ASKS.slice(0, ASKS.indexOf("job_type"));

export function askField(ask: Ask): string {
  return `ask_${ASK_WORDS[ask]}_on_launch`;
}

export function asksOf(definition: Definition): readonly Ask[] {
  const alias = (ask: Ask): string => (ask === "variables" ? "ask_extra_vars" : `ask_${ASK_WORDS[ask]}`);
  const possible = definition.entry.kind === "workflow_job_template" ? WORKFLOW_ASKS : ASKS;
  return possible.filter((ask) => definition.flag(askField(ask), alias(ask)));
}

/** Returns only the prompts that the definition sets. */
export function promptsOf(builder: Builder, definition: Definition): Prompts {
  const shared = {
    inventory: inventoryKeyOf(builder, definition),
    limit: commaList(definition, "limit"),
    scm_branch: definition.text("scm_branch"),
    job_tags: commaList(definition, "job_tags"),
    skip_tags: commaList(definition, "skip_tags"),
  };
  const prompts =
    definition.entry.kind === "workflow_job_template" ? shared : { ...shared, ...jobPromptsOf(definition) };
  return Object.fromEntries(Object.entries(prompts).filter(([, value]) => value !== undefined));
}

function jobPromptsOf(definition: Definition): Prompts {
  const { report } = definition;
  const jobType = definition.text("job_type");
  if (jobType && jobType !== "run" && jobType !== "check") {
    report.add("awx-invalid", definition.at("job_type") ?? definition.source, `"job_type" must be "run" or "check".`);
  }
  const timeout = integerOf(report, definition.at("timeout"), -1);
  return {
    job_type: jobType,
    verbosity: integerOf(report, definition.at("verbosity"), 0, 5),
    diff_mode: definition.flag("diff_mode", "diff_mode_enabled"),
    forks: definition.integer("forks"),
    timeout: timeout === undefined ? undefined : Math.max(0, timeout),
  };
}

function commaList(definition: Definition, field: string): string | undefined {
  const source = definition.at(field);
  // In an export, a node's empty text clears the template's value. Elsewhere it means that nothing is set.
  if (source?.value === "" && !source.scope && definition.entry.kind === "workflow_job_template_node") return "";
  const parts = listOf(definition.report, source).map((item) => textOf(definition.report, item));
  return parts.filter(Boolean).join(",") || undefined;
}

export function labelsOf(definition: Definition): readonly string[] {
  return definition.references("labels").map(({ name }) => name);
}
