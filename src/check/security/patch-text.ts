import { replaceTags, type Tag } from "../../argo/tags.ts";
import { type FieldPath, type Fields, isFields, textAt } from "../../lib/fields.ts";
import { readYaml } from "../../yaml/read.ts";

/** A `podSpecPatch`. Its tags are no YAML, so each is swapped for a stand-in while it is parsed. */
export interface Patch {
  /** Undefined if it cannot be read. */
  readonly value?: unknown;
  readonly fault?: string;
  /** The tags, each with the paths at which its stand-in turned up. A key has the path of its map. */
  readonly tags: ReadonlyMap<Tag, FieldPath[]>;
  /** Keys that take effect in ways that depend on their order or on the rest of the pod. */
  readonly oddKeys: readonly string[];
}

const STAND_IN = /<variable-(\d+)>/g;
/** The keys that security depends on. Go matches them whatever their case. */
const KEYS = new Map(
  [
    "containers initContainers ephemeralContainers volumes name image command args ports hostPort containerPort os",
    "hostNetwork hostPID hostIPC hostUsers hostPath serviceAccountName serviceAccount automountServiceAccountToken",
    "securityContext privileged allowPrivilegeEscalation readOnlyRootFilesystem capabilities add drop procMount",
    "runAsUser runAsNonRoot seccompProfile appArmorProfile seLinuxOptions windowsOptions hostProcess sysctls type",
    "user role lifecycle postStart preStop livenessProbe readinessProbe startupProbe httpGet tcpSocket host",
  ]
    .flatMap((line) => line.split(" "))
    .map((key) => [key.toUpperCase(), key]),
);
const FREE_FORM = ["nodeSelector", "matchLabels", "labels", "annotations", "resources", "volumeAttributes", "options"];
const patches = new WeakMap<Fields, Patch>();

export function patchOf(holder: Fields): Patch {
  const patch = patches.get(holder) ?? readPatch(textAt(holder, "podSpecPatch") ?? "");
  patches.set(holder, patch);
  return patch;
}

export function patchValueOf(holder: Fields): unknown {
  return patchOf(holder).value;
}

function readPatch(text: string): Patch {
  const found: Tag[] = [];
  const { documents, problems } = readYaml(
    replaceTags(text, (tag) => `<variable-${found.push(tag) - 1}>`),
    "podSpecPatch",
  );
  const tags = new Map(found.map((tag): [Tag, FieldPath[]] => [tag, []]));
  const oddKeys: string[] = [];
  const restoreTags = (scalar: string, path: FieldPath): string =>
    scalar.replace(STAND_IN, (standIn, index) => {
      const tag = found[Number(index)];
      if (tag) tags.get(tag)?.push(path);
      return tag?.text ?? standIn;
    });
  const settle = (value: unknown, path: FieldPath): unknown => {
    if (typeof value === "string") return restoreTags(value, path);
    if (Array.isArray(value)) return value.map((item, index) => settle(item, [...path, index]));
    if (!isFields(value)) return value;
    const isFree = path.some((step) => FREE_FORM.includes(String(step)));
    const entries = Object.entries(value).map(([written, item]) => {
      const key = isFree ? written : (KEYS.get(written.toLowerCase().toUpperCase()) ?? written);
      if (key !== written || (key.startsWith("$") && key !== "$patch")) oddKeys.push(written);
      return [restoreTags(key, path), settle(item, [...path, key])];
    });
    return Object.fromEntries(entries);
  };
  const [problem] = problems;
  return problem
    ? { fault: problem.message, tags, oddKeys }
    : { value: settle(documents[0]?.value ?? {}, []), tags, oddKeys };
}

const CONTAINER_LISTS = ["containers", "initContainers", "ephemeralContainers"];
const HARMLESS_IN_CONTAINER = "resources env envFrom image imagePullPolicy command args workingDir volumeMounts".split(
  " ",
);
const GUARDED_IN_POD =
  /^(host(Network|PID|IPC|Users)|securityContext|serviceAccount(Name)?|automountServiceAccountToken|os|\$.*)$/;
/** Argo makes these values, and they hold no quotes or line breaks. */
const TAME =
  /^\s*(retries|pod\.name|lastRetry\.(exitCode|status|duration)|workflow\.(name|namespace|uid|creationTimestamp[.\w]*))\s*$/;
const FROM_OUTSIDE = /\b(inputs|steps|tasks|item|message|workflow(?!\.(name|namespace|uid)\b))\b/;
const ONE_NUMBER = /^=\s*(asInt|asFloat|int|float)\([^()]*\)(\s*[-+*/]\s*[\d.]+)*\s*$/;

/** The tags that decide a patch's structure, or the value of a field that security depends on. */
export function steeringTags({ tags, fault }: Patch): Tag[] {
  return [...tags].filter(([, paths]) => fault !== undefined || paths.some(isGuarded)).map(([tag]) => tag);
}

/** Argo pastes a value into the patch's text, so one with a quote or a line break in it can add any field. */
export function isInjectable({ body }: Tag): boolean {
  return body.startsWith("=") ? FROM_OUTSIDE.test(body) && !ONE_NUMBER.test(body) : !TAME.test(body);
}

function isGuarded([field, , member]: FieldPath): boolean {
  if (field === undefined) return true;
  if (CONTAINER_LISTS.includes(String(field))) return !HARMLESS_IN_CONTAINER.includes(String(member));
  if (field === "volumes") return member === undefined || member === "hostPath" || member === "$patch";
  return GUARDED_IN_POD.test(String(field));
}
