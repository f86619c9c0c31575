import {
  mayMeanProtection,
  meaningOf,
  optionsIn,
  protectionResembling,
  STRATEGY_ANNOTATIONS,
} from "../app-index/strategy.ts";
import { EXPECT_WITHIN_ANNOTATION } from "../argo/expect-within.ts";
import { argoKindOf } from "../argo/kinds.ts";
import { fieldsAt, isFields } from "../lib/fields.ts";
import { memoize } from "../lib/memoize.ts";
import { closest, didYouMean } from "../lib/suggest.ts";
import { hookOf } from "../model/hooks.ts";
import { isKind, SECRET } from "../model/kinds.ts";
import type { Manifest, ManifestProblem } from "../model/manifest.ts";
import { describeObject, keyOf } from "../model/object.ts";
import { HISTORY_LABEL, isHistory, isRecord, RECORD_LABEL, RUN_ANNOTATION } from "../state/ownership.ts";
import { hasOrderAnnotation, isOrderAnnotation, orderAnnotationsOf } from "./change-rules.ts";
import { expectWithinProblems } from "./lint-expect-within.ts";
import { findCycle } from "./order.ts";
import { problemAt } from "./rules.ts";

const OTHER_TOOLS = /^(kapp\.k14s\.io|kustomize\.toolkit\.fluxcd\.io|argocd\.argoproj\.io)\//;
const OWN_ANNOTATIONS = Object.keys(STRATEGY_ANNOTATIONS).filter((name) => name.startsWith("millrace.dev/"));
const PROTECTED = " Until that is corrected, the object is pruned only with --confirm-prune.";
const BASE64 = /^[A-Za-z0-9+/\r\n]*={0,2}[\r\n]*$/;

/** Finds what a sync would reject or skip, as far as the files alone show it. */
export function lintForSync(manifests: readonly Manifest[]): readonly ManifestProblem[] {
  return [...manifests.flatMap(lintObject), ...cycleProblems(manifests.filter(hasOrderAnnotation))];
}

/** Returns false for the many objects that make no difference to the result of `lintForSync`. */
export function mattersToLint(manifest: Manifest): boolean {
  return lintObject(manifest).length > 0 || hasOrderAnnotation(manifest);
}

const lintObject = memoize((manifest: Manifest): readonly ManifestProblem[] => [
  ...Object.entries(manifest.object.metadata.annotations ?? {}).flatMap(([name, value]) =>
    annotationProblems(manifest, name, value),
  ),
  ...orderProblems(manifest),
  ...expectWithinProblems(manifest),
  ...(hookOf(manifest.object)?.belongsToSync === false
    ? skippedHookProblems(manifest)
    : [...runProblems(manifest), ...nameProblems(manifest)]),
  ...secretProblems(manifest),
  ...reservedProblems(manifest),
]);

function annotationProblems(manifest: Manifest, name: string, value: string): ManifestProblem[] {
  const path = ["metadata", "annotations", name];
  const ignored = (what: string, advice: string): ManifestProblem =>
    problemAt(manifest, "ignored-annotation", `millrace does not honour ${what}.${advice}`, path);
  const meanings = Object.hasOwn(STRATEGY_ANNOTATIONS, name) ? STRATEGY_ANNOTATIONS[name] : undefined;
  if (name === EXPECT_WITHIN_ANNOTATION) return [];
  if (!meanings) {
    const meant = protectionResembling(name);
    if (meant) return [ignored(name, ` Did you mean "${meant}"?${PROTECTED}`)];
    const hook = hookOf(manifest.object);
    if (name === hook?.annotation && !hook.belongsToSync) return [];
    if (OTHER_TOOLS.test(name) && !isOrderAnnotation(name)) return [ignored(name, " The object syncs without it.")];
    const hint = spellingHint(name);
    return hint ? [ignored(name, hint)] : [];
  }
  const unknown = optionsIn(name, value).filter((option) => !meaningOf(name, option));
  const known = Object.keys(meanings).filter(Boolean).join(", ");
  return unknown.map((option) =>
    OWN_ANNOTATIONS.includes(name)
      ? problemAt(manifest, "invalid-annotation", `${name} cannot be "${option}". Use one of: ${known}.`, path)
      : ignored(`"${option}" in ${name}`, ` It knows: ${known}.${mayMeanProtection(name, option) ? PROTECTED : ""}`),
  );
}

function spellingHint(name: string): string {
  if (closest(name, [EXPECT_WITHIN_ANNOTATION]) || /^(millrace[^/]*\/)?expect(ed)?[-_]?within$/i.test(name))
    return ` Did you mean "${EXPECT_WITHIN_ANNOTATION}"?`;
  const [, suffix] = name.split("millrace.dev/");
  const suffixes = OWN_ANNOTATIONS.map((own) => own.split("/")[1] ?? "");
  return suffix ? didYouMean(suffix, suffixes) : "";
}

function orderProblems(manifest: Manifest): ManifestProblem[] {
  const { faults = [], rules = [] } = orderAnnotationsOf(manifest.object) ?? {};
  const deletesFirst = rules.filter(
    ({ verb, targetVerb, timing }) => verb !== targetVerb && (verb === "delete") === (timing === "before"),
  );
  const at = (annotation: string): string[] => ["metadata", "annotations", annotation];
  const why = "millrace does not honour this rule: it deletes only after every other change is applied.";
  return [
    ...faults.map(({ annotation, expected }) =>
      problemAt(manifest, "invalid-annotation", `${annotation} must be ${expected}.`, at(annotation)),
    ),
    ...deletesFirst.map(({ annotation }) => problemAt(manifest, "ignored-annotation", why, at(annotation))),
  ];
}

function runProblems(manifest: Manifest): ManifestProblem[] {
  const isWorkflow = argoKindOf(manifest.object) === "Workflow";
  if (isWorkflow === (manifest.object.metadata.annotations?.[RUN_ANNOTATION] !== undefined)) return [];
  const skipped = `A sync skips this Workflow. To run it, annotate it with ${RUN_ANNOTATION}: once, or verify.`;
  const misplaced = `${RUN_ANNOTATION} works only on a Workflow. Add one that calls this object.`;
  return isWorkflow
    ? [problemAt(manifest, "bare-workflow", skipped, ["kind"])]
    : [problemAt(manifest, "invalid-annotation", misplaced, ["metadata", "annotations", RUN_ANNOTATION])];
}

function skippedHookProblems(manifest: Manifest): ManifestProblem[] {
  const { annotation = "" } = hookOf(manifest.object) ?? {};
  const message = "This hook is not for an install or a sync, so millrace never applies it.";
  return [problemAt(manifest, "skipped-hook", message, ["metadata", "annotations", annotation])];
}

function nameProblems(manifest: Manifest): ManifestProblem[] {
  const { object } = manifest;
  if (object.metadata.name || argoKindOf(object) === "Workflow") return [];
  const message =
    `This ${object.kind} has generateName and no name, so millrace could not find it again. Give it a name. ` +
    "With millrace.dev/update: always-replace, it is then made anew whenever git changes it.";
  return [problemAt(manifest, "missing-name", message, ["metadata", "generateName"])];
}

/** millrace checks this itself, because the API server's message would quote the secret value. */
function secretProblems(manifest: Manifest): ManifestProblem[] {
  const { object } = manifest;
  if (!isKind(object, SECRET)) return [];
  return ["data", "stringData"].flatMap((field) => {
    if (!isFields(object[field] ?? {}))
      return [problemAt(manifest, "invalid-secret", `${field} must be a map.`, [field])];
    return Object.entries(fieldsAt(object, field)).flatMap(([key, value]) => {
      const fault = secretValueError(value, field === "data");
      return fault ? [problemAt(manifest, "invalid-secret", `The value of "${key}" ${fault}`, [field, key])] : [];
    });
  });
}

function secretValueError(value: unknown, isEncoded: boolean): string | undefined {
  if (value === null) return undefined;
  if (typeof value !== "string") return "is not text. Put it in quotes.";
  const isBase64 = BASE64.test(value) && value.replace(/[\r\n]/g, "").length % 4 === 0;
  return isEncoded && !isBase64 ? "is not base64. Encode it, or move it to stringData." : undefined;
}

function reservedProblems(manifest: Manifest): ManifestProblem[] {
  const { object } = manifest;
  if (!isRecord(object) && !isHistory(object)) return [];
  const [label, what] = isRecord(object) ? [RECORD_LABEL, "record"] : [HISTORY_LABEL, "history of runs"];
  const message = `The label ${label} marks an app's ${what}, which only millrace writes. Remove this object.`;
  return [problemAt(manifest, "reserved-name", message)];
}

function cycleProblems(manifests: readonly Manifest[]): ManifestProblem[] {
  const items = manifests.map((manifest) => ({
    manifest,
    object: manifest.object,
    key: keyOf(manifest.object),
    calls: [],
  }));
  return (["upsert", "delete"] as const).flatMap((verb) => {
    const cycle = findCycle(items, verb) ?? [];
    const [first] = cycle;
    if (!first) return [];
    const chain = [...cycle, first].map(({ object }) => describeObject(object)).join(" -> ");
    const message = `The ${verb} order has a cycle, in which each waits for the next: ${chain}. Remove one of the rules.`;
    return [problemAt(first.manifest, "order-cycle", message, ["metadata", "annotations"])];
  });
}
