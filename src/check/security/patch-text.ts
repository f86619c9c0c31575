import { replaceTags, type Tag } from "../../argo/tags.ts";
import { isFields, textAt } from "../../kube/fields.ts";
import type { FieldPath, Fields } from "../../kube/object.ts";
import { readYaml } from "../../manifests/yaml/read.ts";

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
