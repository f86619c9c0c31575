import { type Definition, type Part, partOf } from "../../argo/definition.ts";
import { BUILT_IN_FIELDS, type Shape } from "../../argo/field-table.ts";
import { replaceTags, type Tag, tagsIn } from "../../argo/tags.ts";
import { type FieldPath, type Fields, isFields, listAt, textAt } from "../../lib/fields.ts";
import { words } from "../../lib/lists.ts";
import { memoize } from "../../lib/memoize.ts";
import { readYaml } from "../../yaml/read.ts";
import { quote, type Report } from "../core/finding.ts";
import { checkShape, shapeAt } from "../core/schema.ts";
import type { Subject } from "../core/subject.ts";

/** A parsed `podSpecPatch`. Tags are not YAML, so placeholders replace them during parsing. */
interface Patch {
  readonly value?: unknown;
  readonly error?: string;
  /** Maps each tag to the paths where it appears. A tag in a key has the path of its map. */
  readonly tags: ReadonlyMap<Tag, FieldPath[]>;
  /** The effect of these keys depends on their order or on the rest of the pod. */
  readonly ambiguousKeys: readonly string[];
}

export const CONTAINER_LISTS = ["initContainers", "containers", "ephemeralContainers"];

const PLACEHOLDER = /<variable-(\d+)>/g;
/** Security depends on these keys. Go matches them case-insensitively. */
const KEYS = new Map(
  words(`containers initContainers ephemeralContainers volumes name image command args ports hostPort containerPort os
    hostNetwork hostPID hostIPC hostUsers hostPath serviceAccountName serviceAccount automountServiceAccountToken
    securityContext privileged allowPrivilegeEscalation readOnlyRootFilesystem capabilities add drop procMount
    runAsUser runAsNonRoot seccompProfile appArmorProfile seLinuxOptions windowsOptions hostProcess sysctls type
    user role lifecycle postStart preStop livenessProbe readinessProbe startupProbe httpGet tcpSocket host`).map(
    (key) => [key.toUpperCase(), key],
  ),
);
const FREE_FORM = ["nodeSelector", "matchLabels", "labels", "annotations", "resources", "volumeAttributes", "options"];

export const patchOf = memoize((holder: Fields): Patch => readPatch(textAt(holder, "podSpecPatch") ?? ""));

function readPatch(text: string): Patch {
  const found: Tag[] = [];
  const { documents, problems } = readYaml(
    replaceTags(text, (tag) => `<variable-${found.push(tag) - 1}>`),
    "podSpecPatch",
  );
  const tags = new Map(found.map((tag): [Tag, FieldPath[]] => [tag, []]));
  const ambiguousKeys: string[] = [];
  const restoreTags = (scalar: string, path: FieldPath): string =>
    scalar.replace(PLACEHOLDER, (placeholder, index) => {
      const tag = found[Number(index)];
      if (tag) tags.get(tag)?.push(path);
      return tag?.text ?? placeholder;
    });
  const normalize = (value: unknown, path: FieldPath): unknown => {
    if (typeof value === "string") return restoreTags(value, path);
    if (Array.isArray(value)) return value.map((item, index) => normalize(item, [...path, index]));
    if (!isFields(value)) return value;
    const isFree = path.some((step) => FREE_FORM.includes(String(step)));
    const entries = Object.entries(value).map(([written, item]) => {
      const key = isFree ? written : (KEYS.get(written.toLowerCase().toUpperCase()) ?? written);
      if (key !== written || (key.startsWith("$") && key !== "$patch")) ambiguousKeys.push(written);
      return [restoreTags(key, path), normalize(item, [...path, key])];
    });
    return Object.fromEntries(entries);
  };
  const [problem] = problems;
  return problem
    ? { error: problem.message, tags, ambiguousKeys }
    : { value: normalize(documents[0]?.value ?? {}, []), tags, ambiguousKeys };
}

const HARMLESS_IN_CONTAINER = words("resources env envFrom image imagePullPolicy command args workingDir volumeMounts");
const GUARDED_IN_POD =
  /^(host(Network|PID|IPC|Users)|securityContext|serviceAccount(Name)?|automountServiceAccountToken|os|\$.*)$/;
/** Argo makes these values, and they hold no quotes or line breaks. */
const SAFE_VARIABLE =
  /^\s*(retries|pod\.name|lastRetry\.(exitCode|status|duration)|workflow\.(name|namespace|uid|creationTimestamp[.\w]*))\s*$/;
const FROM_OUTSIDE = /\b(inputs|steps|tasks|item|message|workflow(?!\.(name|namespace|uid)\b))\b/;
const ONE_NUMBER = /^=\s*(asInt|asFloat|int|float)\([^()]*\)(\s*[-+*/]\s*[\d.]+)*\s*$/;

/** Returns the tags that decide a patch's structure or the value of a security field. */
export function steeringTags({ tags, error }: Patch): Tag[] {
  return [...tags].filter(([, paths]) => error !== undefined || paths.some(isGuarded)).map(([tag]) => tag);
}

/** Argo pastes a value into the patch's text, so one with a quote or a line break in it can add any field. */
function isInjectable({ body }: Tag): boolean {
  return body.startsWith("=") ? FROM_OUTSIDE.test(body) && !ONE_NUMBER.test(body) : !SAFE_VARIABLE.test(body);
}

function isGuarded([field, , member]: FieldPath): boolean {
  if (field === undefined) return true;
  if (CONTAINER_LISTS.includes(String(field))) return !HARMLESS_IN_CONTAINER.includes(String(member));
  if (field === "volumes") return member === undefined || member === "hostPath" || member === "$patch";
  return GUARDED_IN_POD.test(String(field));
}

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
    if (patch.error === undefined) checkFields(report, path, patch.value);
    else {
      const text = textAt(holder.fields, "podSpecPatch") ?? "";
      const isCertain = [...patch.tags.keys()].every(({ offset }) => /["']/.test(text[offset - 1] ?? ""));
      const message = `The patch is not valid YAML or JSON. ${patch.error}`;
      report(isCertain ? "invalid-patch" : "doubtful-value", path, message);
    }
    if (policy) checkAmbiguousKeys(report, path, patch);
  }
}

/** Reports the patches of templates that exist only in the cluster, at the calls that lead to them. */
export function checkLivePatches({ definition, run, library, policy, report }: Subject): void {
  if (!policy) return;
  const check = (owner: Definition, { fields }: Part, via: FieldPath): void => {
    if (owner === definition || !fields.podSpecPatch || library.isInCommit(owner)) return;
    const patch = patchOf(fields);
    const name = `a patch of "${owner.object.metadata.name}"`;
    checkSteering(report, via, patch, name);
    checkAmbiguousKeys(report, via, patch, name);
  };
  if (run.base) for (const part of partsOfSpec(run.base)) check(run.base, part, run.basePath);
  for (const [template, via] of run.possible.templates) check(template.owner, template, via);
}

function checkAmbiguousKeys(report: Report, path: FieldPath, { ambiguousKeys }: Patch, owner = "a patch"): void {
  for (const key of ambiguousKeys) {
    const message = `The effect of ${quote(key)} in ${owner} cannot be judged. Use plain fields, spelt as Kubernetes does.`;
    report("pod-security", path, message, { text: key });
  }
}

function checkSteering(report: Report, path: FieldPath, patch: Patch, owner = "the patch"): void {
  const steering = steeringTags(patch);
  for (const tag of patch.tags.keys()) {
    const { text } = tag;
    if (steering.includes(tag)) {
      const message = `${quote(text)} can steer ${owner} into security fields. Write that part out.`;
      report("steerable-patch", path, message, { text });
    } else if (isInjectable(tag)) {
      const message = `${quote(text)} is pasted into ${owner} as text, so a crafted value could add any field. For a number, use {{=asInt(...)}}.`;
      report("injectable-patch", path, message, { text });
    }
  }
}

const SPEC_FIELDS = shapeAt(BUILT_IN_FIELDS, BUILT_IN_FIELDS.kinds.Workflow).fields ?? {};
const SIDECARS = shapeAt(BUILT_IN_FIELDS, SPEC_FIELDS.templateDefaults).fields?.sidecars;
const shapedLike = (position: number | undefined, names: string): [string, number][] =>
  words(names).map((name) => [name, position ?? -1]);

/** Argo's CRDs hold no PodSpec, but they hold nearly all of its parts. */
const POD: Shape = {
  type: "object",
  fields: Object.fromEntries([
    ...words(`affinity dnsConfig hostAliases imagePullSecrets nodeSelector securityContext tolerations volumes
      activeDeadlineSeconds`).flatMap((name) => shapedLike(SPEC_FIELDS[name], name)),
    ...shapedLike(SIDECARS, "containers initContainers"),
    ...shapedLike(SPEC_FIELDS.priority, "priority terminationGracePeriodSeconds"),
    ...shapedLike(
      SPEC_FIELDS.hostNetwork,
      "hostNetwork hostPID hostIPC hostUsers automountServiceAccountToken shareProcessNamespace enableServiceLinks setHostnameAsFQDN",
    ),
    ...shapedLike(
      SPEC_FIELDS.entrypoint,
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
