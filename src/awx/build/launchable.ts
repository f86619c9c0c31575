import type { Launchable } from "../model/definitions.ts";
import type { Definition } from "../read/definition.ts";
import { displayText } from "../read/values.ts";
import type { Builder } from "./builder.ts";
import { notificationsOf } from "./notifications.ts";
import { asksOf, labelsOf, promptsOf } from "./prompts.ts";
import { surveyOf } from "./survey.ts";
import { variablesOf } from "./variables.ts";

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
