import { replaceTags, type Tag } from "../../argo/tags.ts";
import { isFields, textAt } from "../../kube/fields.ts";
import type { FieldPath, Fields } from "../../kube/object.ts";
import { readYaml } from "../../manifests/yaml/read.ts";

/** A `podSpecPatch`, read with a stand-in for each tag. */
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

export function hasStandIn(value: unknown): boolean {
  return typeof value === "string" && value.includes("<variable-");
}

export function patchOf(holder: Fields): Patch {
  const patch = patches.get(holder) ?? readPatch(textAt(holder, "podSpecPatch") ?? "");
  patches.set(holder, patch);
  return patch;
}

export function readPatchValue(holder: Fields): unknown {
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
  const note = (value: unknown, path: FieldPath): void => {
    for (const [, index] of typeof value === "string" ? value.matchAll(STAND_IN) : [])
      tags.get(found[Number(index)] as Tag)?.push(path);
  };
  const settle = (value: unknown, path: FieldPath): unknown => {
    note(value, path);
    if (Array.isArray(value)) return value.map((item, index) => settle(item, [...path, index]));
    if (!isFields(value)) return value;
    const isFree = path.some((step) => FREE_FORM.includes(String(step)));
    const entries = Object.entries(value).map(([written, item]) => {
      const key = isFree ? written : (KEYS.get(written.toLowerCase().toUpperCase()) ?? written);
      if (key !== written || (key.startsWith("$") && key !== "$patch")) oddKeys.push(written);
      note(key, path);
      return [key, settle(item, [...path, key])];
    });
    return Object.fromEntries(entries);
  };
  const [problem] = problems;
  return problem
    ? { fault: problem.message, tags, oddKeys }
    : { value: settle(documents[0]?.value ?? {}, []), tags, oddKeys };
}
