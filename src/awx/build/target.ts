import { type Definition, describeEntry, type Entry } from "../read/definition.ts";
import type { Kind } from "../read/kinds.ts";
import { looseNameOf, type Reference } from "../read/values.ts";
import type { Builder } from "./builder.ts";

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
