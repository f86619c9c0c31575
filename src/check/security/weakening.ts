import { isDeepStrictEqual } from "node:util";
import { asText, isSet, runsPod } from "../../argo/definition.ts";
import { cleanerPodOf, containersIn, originOf, type Pod, type PodPath, podOf } from "../../argo/pod.ts";
import { type FieldPath, type Fields, listAt, valueAt } from "../../lib/fields.ts";
import { quote } from "../core/finding.ts";
import type { Subject } from "../core/subject.ts";
import { patchHolders, patchOf, patchValueOf as readPatch, steeringTags } from "./patches.ts";
import { describeHolder, identify, violationsOf } from "./standards.ts";

interface Change {
  readonly at: PodPath;
  readonly deed: string;
  /** The template left it open, so there is nothing to compare with. */
  readonly isChoice?: boolean;
}

const POD_FIELDS = [
  ..."podSpecPatch templateDefaults artifactGC securityContext hostNetwork volumes podMetadata".split(" "),
  ..."serviceAccountName automountServiceAccountToken executor".split(" "),
];
const ADVICE = "Remove it, or make the change in the template.";

/** Compares the pods of a workflow that uses `workflowTemplateRef` with those of its template alone. */
export function checkWeakening(subject: Subject): void {
  const { definition, run } = subject;
  if (
    !run.final ||
    !definition.fields.workflowTemplateRef ||
    !POD_FIELDS.some((field) => isSet(definition.fields[field]))
  )
    return;
  checkOpenPatches(subject);
  const templates = [...run.possible.templates.keys()].filter(runsPod);
  const plans = [...templates, ...(run.possible.complete && templates.length > 0 ? [] : [undefined])].map(
    (template) => ({ template, readPatch, allVolumes: true }),
  );
  const alone = run.base ? [run.base] : [];
  for (const plan of plans)
    compare(subject, podOf({ ...plan, specs: alone }), podOf({ ...plan, specs: run.specs }), definition.path);
  compare(subject, cleanerPodOf({ specs: alone, readPatch }), cleanerPodOf({ specs: run.specs, readPatch }), [
    ...definition.path,
    "artifactGC",
  ]);
}

function checkOpenPatches({ definition, report }: Subject): void {
  for (const { path, fields } of patchHolders(definition)) {
    const patch = patchOf(fields);
    for (const text of [...steeringTags(patch).map((tag) => tag.text), ...patch.oddKeys]) {
      report(
        "weakened-template",
        [...path, "podSpecPatch"],
        `With ${quote(text)}, the patch can override the template's security. ${ADVICE}`,
        { text },
      );
    }
  }
}

function compare({ definition, report }: Subject, before: Pod, after: Pod, holder: FieldPath): void {
  for (const { at, deed, isChoice } of [
    ...newViolations(before.spec, after.spec),
    ...accountChanges(before.spec, after.spec),
    ...containerChanges(before.spec, after.spec),
  ]) {
    const origin = originOf(after, at);
    // What is not set here was lost because this patch takes the place of the template's.
    const { path, text } =
      origin?.object === definition.object ? origin : { path: [...holder, "podSpecPatch"], text: undefined };
    const effect = `${describeHolder(at)} ${deed}`;
    if (isChoice)
      report(
        "account-override",
        path,
        `The template names no service account, and here ${effect}. Name it in the template.`,
        { text },
      );
    else report("weakened-template", path, `This overrides the template's security: ${effect}. ${ADVICE}`, { text });
  }
}

function newViolations(before: Fields, after: Fields): Change[] {
  const known = new Set(violationsOf(before, "restricted").map(identify));
  const existing = new Set(
    containersIn(before)
      .filter(({ fields }) => fields.image)
      .map(({ at }) => at[1]),
  );
  return violationsOf(after, "restricted").filter((violation) => {
    const { at, standard, isOmission } = violation;
    // To supply a volume that the template mounts is the caller's job.
    const isHarmless = isOmission ? !existing.has(at[1]) : at[0] === "volumes" && standard === "restricted";
    return !isHarmless && !known.has(identify(violation));
  });
}

function accountChanges(before: Fields, after: Fields): Change[] {
  const changes: Change[] = [];
  for (const at of [["serviceAccountName"], ["serviceAccount"], ["executor", "serviceAccountName"]]) {
    const [old, account] = [
      valueAt(before, ...at) ?? (at.length === 1 ? before.serviceAccountName : undefined),
      valueAt(after, ...at),
    ];
    if (account === valueAt(before, ...at) || account === old || (old === undefined && account === "default")) continue;
    changes.push({
      at,
      deed: `runs as the service account ${quote(asText(account ?? "default"))}`,
      isChoice: old === undefined,
    });
  }
  if (before.automountServiceAccountToken === false && after.automountServiceAccountToken !== false) {
    changes.push({ at: ["automountServiceAccountToken"], deed: "gets the service account's token" });
  }
  return changes;
}

function containerChanges(before: Fields, after: Fields): Change[] {
  const originals = new Map(containersIn(before).map(({ at, fields }) => [at.join("/"), fields]));
  return containersIn(after).flatMap(({ at, fields }): Change[] => {
    const original = originals.get(at.join("/"));
    if (!original && at[1] !== "main") return fields.image ? [{ at, deed: "is added" }] : [];
    const code = ["image", "command", "args"].filter((field) => !isDeepStrictEqual(fields[field], original?.[field]));
    return [
      ...code.map((field) => ({ at: [...at, field], deed: `gets another ${field}` })),
      ...lostHardening(at, original, fields),
    ];
  });
}

/** Hardening that the standards do not ask for, or not in this form. */
function lostHardening(at: PodPath, before: Fields | undefined, after: Fields): Change[] {
  const readOnly = ["securityContext", "readOnlyRootFilesystem"];
  const drop = ["securityContext", "capabilities", "drop"];
  const dropped = listAt(after, ...drop);
  const regained = dropped.includes("ALL")
    ? []
    : listAt(before, ...drop).filter((name) => name !== "ALL" && !dropped.includes(name));
  const isWritable = valueAt(before, ...readOnly) === true && valueAt(after, ...readOnly) !== true;
  return [
    ...(isWritable ? [{ at: [...at, ...readOnly], deed: "can write to its root file system" }] : []),
    ...regained.map((name) => ({ at: [...at, ...drop], deed: `keeps the capability ${quote(asText(name))}` })),
  ];
}
