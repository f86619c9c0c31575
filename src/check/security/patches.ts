import { type Definition, type Part, partOf } from "../../argo/definition.ts";
import { BUILT_IN_FIELDS, type Shape } from "../../argo/field-table.ts";
import { tagsIn } from "../../argo/tags.ts";
import { type FieldPath, isFields, listAt, textAt } from "../../lib/fields.ts";
import { quote, type Report } from "../core/finding.ts";
import { checkShape, shapeAt } from "../core/schema.ts";
import type { Subject } from "../core/subject.ts";
import { isInjectable, type Patch, patchOf, steeringTags } from "./patch-text.ts";

export function patchHolders(definition: Definition): Part[] {
  return [...partsOfSpec(definition), ...definition.templates].filter(({ fields }) => textAt(fields, "podSpecPatch"));
}

function partsOfSpec(definition: Definition): Part[] {
  return [definition, ...["templateDefaults", "artifactGC"].flatMap((field) => partOf(definition, field) ?? [])];
}

export function checkPatches({ definition, policy, report }: Subject): void {
  for (const holder of patchHolders(definition)) {
    const path = [...holder.path, "podSpecPatch"];
    const patch = patchOf(holder.fields);
    if (policy) checkSteering(report, path, patch);
    if (patch.fault === undefined) checkFields(report, path, patch.value);
    else {
      const text = textAt(holder.fields, "podSpecPatch") ?? "";
      const isCertain = [...patch.tags.keys()].every(({ offset }) => /["']/.test(text[offset - 1] ?? ""));
      report(
        isCertain ? "invalid-patch" : "doubtful-value",
        path,
        `The patch is not valid YAML or JSON. ${patch.fault}`,
      );
    }
    if (policy) checkOddKeys(report, path, patch);
  }
}

/** Those of templates in the cluster, at the calls that lead to them. The commit's are reported where they are written. */
export function checkLivePatches({ definition, run, library, policy, report }: Subject): void {
  if (!policy) return;
  const check = (owner: Definition, { fields }: Part, via: FieldPath): void => {
    if (owner === definition || !fields.podSpecPatch || library.isInCommit(owner)) return;
    const patch = patchOf(fields);
    const name = `a patch of "${owner.object.metadata.name}"`;
    checkSteering(report, via, patch, name);
    checkOddKeys(report, via, patch, name);
  };
  if (run.base) for (const part of partsOfSpec(run.base)) check(run.base, part, run.basePath);
  for (const [template, via] of run.possible.templates) check(template.owner, template, via);
}

function checkOddKeys(report: Report, path: FieldPath, { oddKeys }: Patch, owner = "a patch"): void {
  for (const key of oddKeys) {
    const message = `The effect of ${quote(key)} in ${owner} cannot be judged. Use plain fields, spelt as Kubernetes does.`;
    report("pod-security", path, message, { text: key });
  }
}

function checkSteering(report: Report, path: FieldPath, patch: Patch, owner = "the patch"): void {
  const steering = steeringTags(patch);
  for (const tag of patch.tags.keys()) {
    const { text } = tag;
    if (steering.includes(tag)) {
      report("steerable-patch", path, `${quote(text)} can steer ${owner} into security fields. Write that part out.`, {
        text,
      });
    } else if (isInjectable(tag)) {
      const message = `${quote(text)} is pasted into ${owner} as text, so a crafted value could add any field. For a number, use {{=asInt(...)}}.`;
      report("injectable-patch", path, message, { text });
    }
  }
}

const spec = (...path: string[]): number | undefined =>
  shapeAt(BUILT_IN_FIELDS, BUILT_IN_FIELDS.kinds.Workflow, ...path.slice(0, -1)).fields?.[path.at(-1) ?? ""];
const shapedLike = (position: number | undefined, names: string): [string, number][] =>
  names.split(" ").map((name) => [name, position ?? -1]);

/** Argo's CRDs hold no PodSpec, but they hold nearly all of its parts. */
const POD: Shape = {
  type: "object",
  fields: Object.fromEntries([
    ..."affinity dnsConfig hostAliases imagePullSecrets nodeSelector securityContext tolerations volumes activeDeadlineSeconds"
      .split(" ")
      .flatMap((name) => shapedLike(spec(name), name)),
    ...shapedLike(spec("templateDefaults", "sidecars"), "containers initContainers"),
    ...shapedLike(spec("priority"), "priority terminationGracePeriodSeconds"),
    ...shapedLike(
      spec("hostNetwork"),
      "hostNetwork hostPID hostIPC hostUsers automountServiceAccountToken shareProcessNamespace enableServiceLinks setHostnameAsFQDN",
    ),
    ...shapedLike(
      spec("entrypoint"),
      "restartPolicy dnsPolicy serviceAccountName serviceAccount nodeName hostname subdomain schedulerName priorityClassName runtimeClassName preemptionPolicy",
    ),
    ...shapedLike(
      undefined,
      "ephemeralContainers readinessGates overhead topologySpreadConstraints os schedulingGates resourceClaims resources",
    ),
  ]),
};

function isFilledIn(value: unknown): boolean {
  return typeof value === "string" && tagsIn(value).some(({ closed }) => closed);
}

function checkFields(report: Report, path: FieldPath, value: unknown): void {
  const within: Report = (rule, inner, message) => {
    const text = inner.findLast((step) => typeof step === "string");
    if (rule === "unknown-field")
      report("doubtful-value", path, `Argo ignores a part of the patch. ${message}`, { text });
    else report("invalid-patch", path, `Argo cannot apply the patch. ${message}`, { text });
  };
  checkShape({ table: BUILT_IN_FIELDS, report: within, path: [], reader: "patch", isOpaque: isFilledIn }, value, POD);
  const isNameless = (entry: unknown): boolean => isFields(entry) && !entry.name && !entry.$patch;
  for (const list of ["containers", "initContainers"].filter((name) => listAt(value, name).some(isNameless))) {
    within("missing-field", [list], `Each entry of "${list}" needs a name, such as "main".`);
  }
}
