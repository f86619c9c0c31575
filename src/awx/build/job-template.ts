import type { JobTemplate } from "../model/definitions.ts";
import type { Definition } from "../read/definition.ts";
import type { Builder } from "./builder.ts";
import { credentialsOf } from "./credential.ts";
import { environmentOf } from "./environment.ts";
import { launchableOf } from "./launchable.ts";
import { makeProject } from "./project.ts";

export function makeJobTemplate(builder: Builder, definition: Definition): JobTemplate | undefined {
  const { entry, report } = definition;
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
    report.add(
      "awx-assumed",
      definition.source,
      `"${entry.name}" has no inventory, so its plays reach only localhost.`,
    );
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
