import { isDeepStrictEqual } from "node:util";
import type { Fields } from "../../lib/fields.ts";
import { type Action, type Ask, type Call, isLaunchable, type Prompts, type Template } from "../model/definitions.ts";
import { knownValue } from "../model/secret-values.ts";
import { answerFault } from "../model/survey.ts";
import type { Definition } from "../read/definition.ts";
import { child, isBlank } from "../read/source.ts";
import type { Builder } from "./builder.ts";
import { credentialsOf } from "./credential.ts";
import { environmentOf } from "./environment.ts";
import { askField, labelsOf, promptsOf } from "./prompts.ts";
import { variablesOf } from "./variables.ts";

/** The Secret and the key prefix for the secret variables of a call. */
export interface SecretTarget {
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
