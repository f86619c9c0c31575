import { type Definition, definitionOf } from "../argo/definition.ts";
import { BUILT_IN_FIELDS, type FieldTable } from "../argo/field-table.ts";
import { workflowSpecPath } from "../argo/kinds.ts";
import type { FieldPath } from "../lib/fields.ts";
import type { KubeObject } from "../model/object.ts";
import { type Finding, type Report, startsWith } from "./core/finding.ts";
import { checkShape, type Repair, type SchemaWalk, shapeAt } from "./core/schema.ts";

/** An Argo object after the schema has seen it. */
export interface Reading {
  readonly definition: Definition;
  readonly findings: readonly Finding[];
  readonly repairs: readonly Repair[];
}

export interface ReadingOptions {
  readonly schemas?: ReadonlyMap<string, FieldTable>;
  /** Only safe while an unknown field is an error: otherwise the object would be judged as what it is not. */
  readonly repair: boolean;
}

export function readObject(object: KubeObject, { schemas, repair }: ReadingOptions): Reading {
  const findings: Finding[] = [];
  const repairs: Repair[] = [];
  const table = schemas?.get(object.kind) ?? BUILT_IN_FIELDS;
  const report: Report = (rule, path, message, details) => {
    // Argo 4.0.6 widened the CRD's pattern for schedules, so only a cluster's own can refuse one.
    const isDated = rule === "invalid-schedule" && table === BUILT_IN_FIELDS;
    findings.push(
      isDated ? { rule: "schedule-not-portable", path, message: NOT_PORTABLE } : { rule, path, message, ...details },
    );
  };
  const root = table.kinds[object.kind];
  const template = shapeAt(table, root, ...workflowSpecPath(object).slice(1), "templates", "[]");
  const walk: SchemaWalk = {
    table,
    report,
    path: ["spec"],
    reader: "server",
    template,
    repairs: repair ? repairs : undefined,
  };
  const spec = object.spec == null ? undefined : checkShape(walk, object.spec, shapeAt(table, root));
  const definition = definitionOf(object, spec);
  return { definition, findings, repairs };
}

const NOT_PORTABLE =
  "Argo can run this schedule, but the CRD of Argo 4.0.5 refuses it. Use numbers for months and weekdays, and the timezone field for a zone.";

/** The path as it is spelt in the file. */
export function writtenPath(path: FieldPath, repairs: readonly Repair[]): FieldPath {
  const written = [...path];
  for (const repair of repairs) if (startsWith(path, repair.path)) written[repair.path.length - 1] = repair.written;
  return written;
}
