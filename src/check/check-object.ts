import type { Definition } from "../argo/definition.ts";
import type { KubeObject } from "../model/object.ts";
import type { Policy } from "./core/catalogue.ts";
import type { Finding } from "./core/finding.ts";
import { libraryOf } from "./core/library.ts";
import { CHECK_RULES } from "./core/rules.ts";
import { runOf } from "./core/run.ts";
import type { Subject } from "./core/subject.ts";
import type { World } from "./core/world.ts";
import { type Reading, writtenPath } from "./reading.ts";
import { checkLivePatches, checkPatches } from "./security/patches.ts";
import { checkPodSecurity } from "./security/pod-security.ts";
import { checkWeakening } from "./security/weakening.ts";
import { checkArtifacts } from "./structure/artifacts.ts";
import { checkCalls, checkDags } from "./structure/calls.ts";
import { checkContainers } from "./structure/containers.ts";
import { indirectFindings, mayNameIndirectly } from "./structure/indirect-references.ts";
import { checkMetadata } from "./structure/metadata.ts";
import { checkInputs, checkParameters } from "./structure/parameters.ts";
import { checkReferences, checkVariableReferences } from "./structure/references.ts";
import { checkSchedules } from "./structure/schedules.ts";
import { checkSettings } from "./structure/settings.ts";
import { checkTemplates } from "./structure/templates.ts";
import { checkVolumes } from "./structure/volumes.ts";
import { checkCalleeVariables } from "./variables/globals.ts";
import { checkVariables } from "./variables/variables.ts";

export interface Outcome {
  readonly findings: readonly Finding[];
  /** The needs of other objects that this one supplies. */
  readonly vouched: readonly string[];
}

/** Where two of them find fault with the same place, the earlier is reported. */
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

/** All that is wrong with one Argo object. `define` lays out the objects that it calls. */
export function checkObject(
  reading: Reading,
  world: World,
  define: (object: KubeObject) => Definition,
  policy?: Policy,
): Outcome {
  const { definition, repairs } = reading;
  const findings: Finding[] = [];
  const vouched = new Set<string>();
  const library = libraryOf(definition, world, define);
  const subject: Subject = {
    definition,
    library,
    policy,
    run: runOf(definition, library),
    report: (rule, path, message, details) => findings.push({ rule, path, message, ...details }),
    vouch: (need) => vouched.add(need),
  };
  checkMetadata(subject);
  if (definition.object.spec != null) for (const check of CHECKS) check(subject);
  else if (!findings.some(({ message }) => message.endsWith('"spec"?')))
    subject.report("missing-field", ["spec"], `The ${definition.object.kind} has no "spec". Add one.`);
  if (mayNameIndirectly(definition)) findings.push(...indirectFindings(definition.object, world));
  const all = withSchemaFindings(findings, reading.findings);
  return {
    findings:
      repairs.length > 0 ? all.map((finding) => ({ ...finding, path: writtenPath(finding.path, repairs) })) : all,
    vouched: [...vouched],
  };
}

/** The rules explain a fault better than the schema does, but they take a value of the wrong type for an absent one. */
function withSchemaFindings(own: readonly Finding[], ofSchema: readonly Finding[]): readonly Finding[] {
  if (ofSchema.length === 0) return own;
  const unread = new Set(
    ofSchema
      .filter(({ rule, path }) => rule === "wrong-type" || path.at(-1) === "workflowSpec")
      .map(({ path }) => path.join("\n")),
  );
  const isUnread = ({ path }: Finding): boolean =>
    path.some((_, index) => unread.has(path.slice(0, index + 1).join("\n")));
  const sound = own.filter((finding) => !isUnread(finding));
  const explained = new Set(
    sound.filter(({ rule }) => CHECK_RULES[rule].severity === "error").map(({ path }) => path.join("\n")),
  );
  return [...sound, ...ofSchema.filter(({ path }) => !explained.has(path.join("\n")))];
}
