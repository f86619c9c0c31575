import { isDeepStrictEqual } from "node:util";
import type { Fields } from "../../lib/fields.ts";
import { type Action, type Ask, type Call, isLaunchable, type Prompts, type Template } from "../model/definitions.ts";
import { knownValue } from "../model/secret-values.ts";
import { answerFault } from "../model/survey.ts";
import { type Definition, describeEntry, type Entry, type Kind } from "../read/definition.ts";
import { child, isBlank } from "../read/source.ts";
import { integerOf, listOf, looseNameOf, type Reference, textOf } from "../read/values.ts";
import type { Builder } from "./builder.ts";
import { credentialsOf } from "./credential.ts";
import { environmentOf } from "./environment.ts";
import { inventoryKeyOf } from "./inventory.ts";
import { variablesOf } from "./variables.ts";

/** The Secret and the key prefix for the secret variables of a call. */
interface SecretTarget {
  readonly owner: string;
  readonly prefix: string;
}

/** Returns the values that a node or a schedule gives its template, without those that it does not ask for. */
export function callOf(builder: Builder, definition: Definition, action: Action, secrets: SecretTarget): Call {
  const template = isLaunchable(action) ? action : undefined;
  const own: Fields = { ...template?.prompts };
  const accepts = (ask: Ask, value: unknown): boolean => {
    if (template?.asks.includes(ask)) return true;
    const source = definition.at(ask);
    if (source && !isBlank(value) && value !== own[ask]) {
      const advice = template ? ` Give it "${askField(ask)}: true".` : "";
      builder.report.add(
        "awx-unused-prompt",
        source,
        `"${action.name}" does not ask for "${ask}", so this is ignored.${advice}`,
        "key",
      );
    }
    return false;
  };
  const given = Object.entries(promptsOf(builder, definition));
  const prompts: Prompts = Object.fromEntries(given.filter(([name, value]) => accepts(name as Ask, value)));
  if (action.kind === "job") checkBranch(definition, action, prompts);
  const takes = (ask: Ask): boolean => accepts(ask, definition.at(ask)?.value);
  const environment = takes("execution_environment")
    ? environmentOf(builder, definition, "execution_environment")
    : undefined;
  return {
    action,
    prompts,
    vars: template ? acceptedVariables(definition, template, secrets) : {},
    labels: takes("labels") ? labelsOf(definition) : [],
    credentials: takes("credentials") ? credentialsOf(builder, definition) : [],
    environment: action.kind === "job" && environment === action.environment ? undefined : environment,
  };
}

function checkBranch(definition: Definition, { project }: Template & { kind: "job" }, { scm_branch }: Prompts): void {
  const source = definition.at("scm_branch");
  if (!source || !scm_branch || project.allowOverride || scm_branch === project.branch) return;
  const message = `The project "${project.name}" lacks "allow_override: true", so this branch is ignored.`;
  definition.report.add("awx-unused-prompt", source, message, "key");
}

function acceptedVariables(definition: Definition, template: Template, secrets: SecretTarget): Fields {
  const { report } = definition;
  const source = definition.at("extra_data");
  if (!source) return {};
  const given = variablesOf({ report, ...secrets, passwords: template.passwords }, source);
  const accepted = Object.entries(given).filter(([name, data]) => {
    const question = template.survey.find(({ variable }) => variable === name);
    const value = knownValue(data);
    const error = question && value !== undefined && answerFault(question, value);
    if (error)
      report.add("awx-invalid", child(source, name), `The survey of "${template.name}" says that "${name}" ${error}.`);
    if (question || template.asks.includes("variables")) return true;
    if (!isDeepStrictEqual(data, template.vars[name])) {
      const message = `"${template.name}" does not ask for "${name}", so it is ignored. Give it "${askField("variables")}: true".`;
      report.add("awx-unused-prompt", child(source, name), message, "key");
    }
    return false;
  });
  return Object.fromEntries(accepted);
}

const TEMPLATES: readonly Kind[] = ["job_template", "workflow_job_template"];
const RUNNABLE: readonly Kind[] = [...TEMPLATES, "project", "inventory_source"];

/** Resolves a `unified_job_template`. The simplified format gives only a name, which several kinds may share. */
export function targetOf(
  builder: Builder,
  definition: Definition,
  written: Reference,
  self?: Entry,
): Entry | undefined {
  const { report, entry } = definition;
  const kinds = RUNNABLE.filter((kind) => !written.type || kind === written.type);
  if (kinds.length === 0) {
    return report.add("awx-unsupported", written.source, `millrace cannot run a template of type "${written.type}".`);
  }
  const reference = {
    ...written,
    organization: written.organization ?? looseNameOf(definition.at("lookup_organization")),
  };
  const all = builder.candidates(kinds, reference, entry);
  const others = all.length > 1 ? all.filter((candidate) => candidate !== self) : all;
  const templates = others.filter(({ kind }) => TEMPLATES.includes(kind));
  const target = builder.pick(kinds, reference, templates.length > 0 ? templates : others);
  if (target && all.length > 1) {
    report.add(
      "awx-assumed",
      written.source,
      `Several things have this name. It is taken as the ${describeEntry(target)}.`,
    );
  }
  return target;
}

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

function askField(ask: Ask): string {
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
    definition.problem("awx-invalid", `"job_type" must be "run" or "check".`, "job_type");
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
