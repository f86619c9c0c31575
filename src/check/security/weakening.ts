import { isDeepStrictEqual } from "node:util";
import { asText, type Definition, isSet, runsPod } from "../../argo/definition.ts";
import { type FieldPath, type Fields, listAt, valueAt } from "../../lib/fields.ts";
import { words } from "../../lib/lists.ts";
import { quote } from "../core/finding.ts";
import type { Subject } from "../core/subject.ts";
import { patchHolders, patchOf, steeringTags } from "./patches.ts";
import { containersIn, gcPodOf, originOf, type Pod, type PodPath, podOf } from "./pod.ts";
import { describeHolder, violationKey, violationsOf } from "./standards.ts";

interface Change {
  readonly at: PodPath;
  readonly action: string;
  /** The template sets no account, so there is nothing to compare with. */
  readonly wasUnset?: boolean;
}

const POD_FIELDS = words(`podSpecPatch templateDefaults artifactGC securityContext hostNetwork volumes podMetadata
  serviceAccountName automountServiceAccountToken executor`);
const ADVICE = "Remove it, or make the change in the template.";

/** Compares the pods of a workflow that uses `workflowTemplateRef` with those of its template alone. */
export function checkWeakening(subject: Subject): void {
  const { definition, run } = subject;
  const { path, fields } = definition;
  if (!run.final || !fields.workflowTemplateRef || !POD_FIELDS.some((field) => isSet(fields[field]))) return;
  checkOpenPatches(subject);
  const templates = [...run.possible.templates.keys()].filter(runsPod);
  const alone = run.base ? [run.base] : [];
  for (const template of run.possible.complete && templates.length > 0 ? templates : [...templates, undefined]) {
    const podUnder = (specs: readonly Definition[]): Pod => podOf(specs, template, "all");
    compare(subject, podUnder(alone), podUnder(run.specs), path);
  }
  compare(subject, gcPodOf(alone), gcPodOf(run.specs), [...path, "artifactGC"]);
}

function checkOpenPatches({ definition, report }: Subject): void {
  for (const { path, fields } of patchHolders(definition)) {
    const patch = patchOf(fields);
    for (const text of [...steeringTags(patch).map((tag) => tag.text), ...patch.ambiguousKeys]) {
      const message = `With ${quote(text)}, the patch can override the template's security. ${ADVICE}`;
      report("weakened-template", [...path, "podSpecPatch"], message, { text });
    }
  }
}

function compare({ definition, report }: Subject, before: Pod, after: Pod, holder: FieldPath): void {
  for (const { at, action, wasUnset } of [
    ...newViolations(before.spec, after.spec),
    ...accountChanges(before.spec, after.spec),
    ...containerChanges(before.spec, after.spec),
  ]) {
    const origin = originOf(after, at);
    // If this object does not set the field, its patch replaced the template's patch that did.
    const { path, text } =
      origin?.object === definition.object ? origin : { path: [...holder, "podSpecPatch"], text: undefined };
    const effect = `${describeHolder(at)} ${action}`;
    const message = wasUnset
      ? `The template names no service account, and here ${effect}. Name it in the template.`
      : `This overrides the template's security: ${effect}. ${ADVICE}`;
    report(wasUnset ? "account-override" : "weakened-template", path, message, { text });
  }
}

function newViolations(before: Fields, after: Fields): Change[] {
  const known = new Set(violationsOf(before, "restricted").map(violationKey));
  const existing = new Set(containersIn(before).flatMap(({ at, fields }) => (fields.image ? at[1] : [])));
  return violationsOf(after, "restricted").filter((violation) => {
    const { at, standard, isOmission } = violation;
    // The caller is expected to supply the volumes that the template mounts.
    const isHarmless = isOmission ? !existing.has(at[1]) : at[0] === "volumes" && standard === "restricted";
    return !isHarmless && !known.has(violationKey(violation));
  });
}

function accountChanges(before: Fields, after: Fields): Change[] {
  const changes: Change[] = [];
  for (const at of [["serviceAccountName"], ["serviceAccount"], ["executor", "serviceAccountName"]]) {
    const old = valueAt(before, ...at) ?? (at.length === 1 ? before.serviceAccountName : undefined);
    const account = valueAt(after, ...at);
    if (account === valueAt(before, ...at) || account === old || (old === undefined && account === "default")) continue;
    const action = `runs as the service account ${quote(asText(account ?? "default"))}`;
    changes.push({ at, action, wasUnset: old === undefined });
  }
  if (before.automountServiceAccountToken === false && after.automountServiceAccountToken !== false) {
    changes.push({ at: ["automountServiceAccountToken"], action: "gets the service account's token" });
  }
  return changes;
}

function containerChanges(before: Fields, after: Fields): Change[] {
  const originals = new Map(containersIn(before).map(({ at, fields }) => [at.join("/"), fields]));
  return containersIn(after).flatMap(({ at, fields }): Change[] => {
    const original = originals.get(at.join("/"));
    if (!original && at[1] !== "main") return fields.image ? [{ at, action: "is added" }] : [];
    const code = ["image", "command", "args"].filter((field) => !isDeepStrictEqual(fields[field], original?.[field]));
    return [
      ...code.map((field) => ({ at: [...at, field], action: `gets another ${field}` })),
      ...lostHardening(at, original, fields),
    ];
  });
}

/** Finds lost hardening that the Pod Security Standards do not cover. */
function lostHardening(at: PodPath, before: Fields | undefined, after: Fields): Change[] {
  const readOnly = ["securityContext", "readOnlyRootFilesystem"];
  const drop = ["securityContext", "capabilities", "drop"];
  const dropped = listAt(after, ...drop);
  const regained = dropped.includes("ALL")
    ? []
    : listAt(before, ...drop).filter((name) => name !== "ALL" && !dropped.includes(name));
  const isWritable = valueAt(before, ...readOnly) === true && valueAt(after, ...readOnly) !== true;
  return [
    ...(isWritable ? [{ at: [...at, ...readOnly], action: "can write to its root file system" }] : []),
    ...regained.map((name) => ({ at: [...at, ...drop], action: `keeps the capability ${quote(asText(name))}` })),
  ];
}
