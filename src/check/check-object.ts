import { type Definition, definitionOf } from "../argo/definition.ts";
import { BUILT_IN_FIELDS, type FieldTable } from "../argo/field-table.ts";
import { workflowSpecPath } from "../argo/kinds.ts";
import { type FieldPath, startsWith } from "../lib/fields.ts";
import type { KubeObject } from "../model/object.ts";
import type { Policy } from "./core/catalogue.ts";
import type { Finding, Report } from "./core/finding.ts";
import { libraryOf } from "./core/library.ts";
import type { Lookup } from "./core/lookup.ts";
import { CHECK_RULES } from "./core/rules.ts";
import { runOf } from "./core/run.ts";
import { checkShape, type Repair, type SchemaWalk, shapeAt } from "./core/schema.ts";
import type { Subject } from "./core/subject.ts";
import { checkLivePatches, checkPatches } from "./security/patches.ts";
import { checkPodSecurity } from "./security/pod-security.ts";
import { checkWeakening } from "./security/weakening.ts";
import { checkArtifacts } from "./structure/artifacts.ts";
import { checkCalls, checkDags } from "./structure/calls.ts";
import { checkContainers } from "./structure/containers.ts";
import { checkMetadata } from "./structure/metadata.ts";
import { checkInputs, checkParameters } from "./structure/parameters.ts";
import {
  checkReferences,
  checkVariableReferences,
  indirectFindings,
  mayNameIndirectly,
} from "./structure/references.ts";
import { checkSchedules } from "./structure/schedules.ts";
import { checkSettings } from "./structure/settings.ts";
import { checkTemplates } from "./structure/templates.ts";
import { checkVolumes } from "./structure/volumes.ts";
import { checkCalleeVariables } from "./variables/globals.ts";
import { checkVariables } from "./variables/variables.ts";

export interface Outcome {
  readonly findings: readonly Finding[];
  /** The needs of other objects that this one supplies. */
  readonly supplied: readonly string[];
}

/** If two of these report the same place, only the earlier one's finding is shown. */
const CHECKS: readonly ((subject: Subject) => void)[] = [
  checkSchedules,
  checkTemplates,
  checkCalls,
  checkReferences,
  checkVariableReferences,
  checkDags,
  checkContainers,
  checkParameters,
  checkArtifacts,
  checkInputs,
  checkSettings,
  checkVolumes,
  checkVariables,
  checkCalleeVariables,
  checkWeakening,
  checkPatches,
  checkPodSecurity,
  checkLivePatches,
];

/** Runs every rule on one Argo object. `define` parses the objects that it calls. */
export function checkObject(
  parsed: Parsed,
  lookup: Lookup,
  define: (object: KubeObject) => Definition,
  policy?: Policy,
): Outcome {
  const { definition, repairs } = parsed;
  const findings: Finding[] = [];
  const supplied = new Set<string>();
  const library = libraryOf(definition, lookup, define);
  const subject: Subject = {
    definition,
    library,
    policy,
    run: runOf(definition, library),
    report: (rule, path, message, details) => findings.push({ rule, path, message, ...details }),
    supply: (need) => supplied.add(need),
  };
  checkMetadata(subject);
  if (definition.object.spec != null) for (const check of CHECKS) check(subject);
  else if (!findings.some(({ message }) => message.endsWith('"spec"?')))
    subject.report("missing-field", ["spec"], `The ${definition.object.kind} has no "spec". Add one.`);
  if (mayNameIndirectly(definition)) findings.push(...indirectFindings(definition.object, lookup));
  const all = withSchemaFindings(findings, parsed.findings);
  return {
    findings:
      repairs.length > 0 ? all.map((finding) => ({ ...finding, path: writtenPath(finding.path, repairs) })) : all,
    supplied: [...supplied],
  };
}

/**
 * The rules explain a mistake better than the schema does, but they take a value of the wrong type for a missing one.
 */
function withSchemaFindings(own: readonly Finding[], ofSchema: readonly Finding[]): readonly Finding[] {
  if (ofSchema.length === 0) return own;
  const unread = new Set(
    ofSchema
      .filter(({ rule, path }) => rule === "wrong-type" || path.at(-1) === "workflowSpec")
      .map(({ path }) => path.join("\n")),
  );
  const isUnread = ({ path }: Finding): boolean =>
    path.some((_, index) => unread.has(path.slice(0, index + 1).join("\n")));
  const readable = own.filter((finding) => !isUnread(finding));
  const explained = new Set(
    readable.filter(({ rule }) => CHECK_RULES[rule].severity === "error").map(({ path }) => path.join("\n")),
  );
  return [...readable, ...ofSchema.filter(({ path }) => !explained.has(path.join("\n")))];
}

/** An Argo object that has been validated against the schema. */
interface Parsed {
  readonly definition: Definition;
  readonly findings: readonly Finding[];
  readonly repairs: readonly Repair[];
}

export interface ParseOptions {
  readonly schemas?: ReadonlyMap<string, FieldTable>;
  /** Reads a misspelt field as the one that was meant. That is safe only while an unknown field is an error. */
  readonly repair: boolean;
}

export function parseObject(object: KubeObject, { schemas, repair }: ParseOptions): Parsed {
  const findings: Finding[] = [];
  const repairs: Repair[] = [];
  const table = schemas?.get(object.kind) ?? BUILT_IN_FIELDS;
  const report: Report = (rule, path, message, details) => {
    // Argo 4.0.6 widened the CRD's pattern for schedules, so only a cluster's own can refuse one.
    const isOnlyUnportable = rule === "invalid-schedule" && table === BUILT_IN_FIELDS;
    findings.push(
      isOnlyUnportable
        ? { rule: "schedule-not-portable", path, message: NOT_PORTABLE }
        : { rule, path, message, ...details },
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

/** Returns the path as the file spells it. */
function writtenPath(path: FieldPath, repairs: readonly Repair[]): FieldPath {
  const written = [...path];
  for (const repair of repairs) if (startsWith(path, repair.path)) written[repair.path.length - 1] = repair.written;
  return written;
}
