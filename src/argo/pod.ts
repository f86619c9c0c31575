import { type FieldPath, type Fields, fieldsAt, isFields, listAt, textAt, valueAt } from "../lib/fields.ts";
import type { KubeObject } from "../model/object.ts";
import {
  asText,
  containersOf,
  type Definition,
  isSet,
  itemsOf,
  type NamedPart,
  type Part,
  partOf,
  type Template,
} from "./definition.ts";
import { hasTag } from "./tags.ts";

/** A path in a pod's spec, where an entry of a list goes by its name: `["containers", "main", "image"]`. */
export type PodPath = readonly string[];

/** One piece of a pod, and the place in an object that it comes from. */
interface Layer {
  readonly object: KubeObject;
  readonly path: FieldPath;
  readonly at: PodPath;
  readonly value: unknown;
  /** A `podSpecPatch`. Its value is undefined if it cannot be read. */
  readonly isPatch?: true;
}

/** A pod's spec as far as security goes, with its `annotations` and the `executor`'s settings among the fields. */
export interface Pod {
  readonly spec: Fields;
  /** The later win. */
  readonly layers: readonly Layer[];
}

interface PodPlan {
  /** Absent for a pod of which only the workflow's share is known. */
  readonly template?: Template;
  /** The later override the earlier. */
  readonly specs: readonly Definition[];
  /** Argo leaves out the volumes that nothing mounts. */
  readonly allVolumes?: boolean;
  readonly readPatch: (holder: Fields) => unknown;
}

interface Source extends Part {
  readonly object: KubeObject;
}

/** Their image and security context come from the controller's configuration. */
const ARGO_CONTAINERS = { initContainers: [{ name: "init" }], containers: [{ name: "wait" }] };
const ACCOUNT_FIELDS = ["serviceAccountName", "automountServiceAccountToken"];

/** The pod that Argo would create for a template. */
export function podOf({ template, specs, allVolumes, readPatch }: PodPlan): Pod {
  const defaults = specs.flatMap((spec) => sourceAt(spec, "templateDefaults"));
  const own = template
    ? [...defaults, { object: template.owner.object, path: template.path, fields: template.fields }]
    : defaults;
  const all = [...specs, ...own];
  const type = template?.type ?? "container";
  // A template's security context replaces the spec's as a whole.
  const secured = own.some(({ fields }) => fields.securityContext) ? own : specs;
  const patches = [specs, own].flatMap((sources) => sources.findLast(({ fields }) => isSet(fields.podSpecPatch)) ?? []);
  const annotated = [...specs, ...(template ? [template.owner] : [])].flatMap((spec) => sourceAt(spec, "podMetadata"));
  return assemble(ARGO_CONTAINERS, [
    ...specs.flatMap((source) => fieldLayer(source, "hostNetwork")),
    ...all.flatMap((source) => ACCOUNT_FIELDS.flatMap((field) => fieldLayer(source, field))),
    ...secured.flatMap((source) => fieldLayer(source, "securityContext")),
    ...volumeLayers(all, allVolumes ? undefined : own.flatMap(mountsOf)),
    ...own.flatMap((source) => containerLayers(source, type)),
    ...patches.map((source) => patchLayer(source, readPatch)),
    ...all.flatMap((source) => fieldLayer(source, "executor")),
    ...[...annotated, ...own.flatMap((source) => sourceAt(source, "metadata"))].flatMap((source) =>
      fieldLayer(source, "annotations"),
    ),
  ]);
}

const CLEANER = {
  securityContext: { runAsNonRoot: true, seccompProfile: { type: "RuntimeDefault" } },
  containers: [
    {
      name: "main",
      image: "argoexec",
      securityContext: {
        runAsNonRoot: true,
        allowPrivilegeEscalation: false,
        readOnlyRootFilesystem: true,
        capabilities: { drop: ["ALL"] },
      },
    },
  ],
};

/** The pod that deletes a run's artifacts. */
export function cleanerPodOf({ specs, readPatch }: PodPlan): Pod {
  const settings = specs.flatMap((spec) => sourceAt(spec, "artifactGC"));
  const patched = settings.findLast(({ fields }) => isSet(fields.podSpecPatch));
  return assemble(CLEANER, [
    ...settings.flatMap((source) => fieldLayer(source, "serviceAccountName")),
    ...(patched ? [patchLayer(patched, readPatch)] : []),
    ...settings
      .flatMap((source) => sourceAt(source, "podMetadata"))
      .flatMap((source) => fieldLayer(source, "annotations")),
  ]);
}

/** The mounts for which Argo looks up a volume. */
export function mountsOf(template: Part): NamedPart[] {
  const holders = [
    ...["container", "script", "containerSet"].flatMap((field) => partOf(template, field) ?? []),
    ...["initContainers", "sidecars"].flatMap((field) => itemsOf(template, field)),
  ];
  return holders.flatMap((holder) => itemsOf(holder, "volumeMounts"));
}

function assemble(base: Fields, layers: readonly Layer[]): Pod {
  const changeOf = ({ at: [field, name], value }: Layer): unknown =>
    field === undefined ? fieldsAt(value) : { [field]: name === undefined ? value : [{ ...fieldsAt(value), name }] };
  return {
    layers,
    spec: fieldsAt(
      layers.reduce<unknown>((pod, layer) => mergePod(pod, changeOf(layer), layer.isPatch === true), base),
    ),
  };
}

function sourceAt(source: Source, field: string): Source[] {
  const part = partOf(source, field);
  return part ? [{ ...part, object: source.object }] : [];
}

function fieldLayer({ object, path, fields }: Source, field: string): Layer[] {
  return isSet(fields[field]) ? [{ object, path: [...path, field], at: [field], value: fields[field] }] : [];
}

function patchLayer({ object, path, fields }: Source, readPatch: PodPlan["readPatch"]): Layer {
  return { object, path: [...path, "podSpecPatch"], at: [], value: readPatch(fields), isPatch: true };
}

function volumeLayers(sources: readonly Source[], mounts?: readonly NamedPart[]): Layer[] {
  const mounted = new Set(mounts?.map(({ name }) => name));
  const isOpen = !mounts || [...mounted].some(hasTag);
  const layers = new Map<string, Layer>();
  for (const source of sources) {
    // Within one list, Argo takes the first of a name.
    for (const { name, path, fields } of itemsOf(source, "volumes").reverse()) {
      if (isOpen || mounted.has(name) || hasTag(name))
        layers.set(name, { object: source.object, path, at: ["volumes", name], value: fields });
    }
  }
  return [...layers.values()];
}

function containerLayers(source: Source, type: string): Layer[] {
  // Defaults hold a container for each type of template, of which one applies.
  const { sidecars, initContainers } = source.fields;
  return containersOf({ path: source.path, fields: { sidecars, initContainers, [type]: source.fields[type] } }).map(
    ({ name, path, fields }) => ({
      object: source.object,
      path,
      at: [path.at(-2) === "initContainers" ? "initContainers" : "containers", name],
      value: fields,
    }),
  );
}

interface Origin extends Pick<Layer, "object" | "path"> {
  /** Within a patch, the key to point at. */
  readonly text?: string;
}

/** The last layer that sets a field, or else the container or security context that should have. */
export function originOf({ layers }: Pod, at: PodPath): Origin | undefined {
  const written = layers.filter(({ isPatch }) => !isPatch);
  for (let length = at.length; length > 0; length--) {
    const path = at.slice(0, length);
    const has = (layer: Layer): boolean => pathIn(layer, path) !== undefined;
    // A patch that only names a container is not to blame for what the container lacks.
    const layer = (length <= 2 && length < at.length ? written.findLast(has) : undefined) ?? layers.findLast(has);
    if (layer?.isPatch) return { object: layer.object, path: layer.path, text: path.at(-1) };
    if (layer) return { object: layer.object, path: [...layer.path, ...(pathIn(layer, path) ?? [])] };
  }
  return undefined;
}

/** Where a layer's value has this path of the pod, even if only to delete it. */
function pathIn({ at, value }: Layer, podPath: PodPath): FieldPath | undefined {
  if (at.some((step, index) => step !== podPath[index])) return undefined;
  const path: (string | number)[] = [];
  for (const [index, step] of podPath.entries()) {
    if (index < at.length) continue;
    const holder = valueAt(value, ...path);
    if (holder === null) return path;
    const key = Array.isArray(holder) ? (MERGE_KEYS.get(podPath[index - 1] ?? "") ?? "name") : undefined;
    path.push(key ? listAt(holder).findLastIndex((entry) => asText(valueAt(entry, key)) === step) : step);
    if (valueAt(value, ...path) === undefined) return undefined;
  }
  return path;
}

/** Each container with its path in the pod. */
export function containersIn(spec: Fields): { readonly at: PodPath; readonly fields: Fields }[] {
  return ["initContainers", "containers", "ephemeralContainers"].flatMap((list) =>
    listAt(spec, list)
      .filter(isFields)
      .map((fields) => ({ at: [list, textAt(fields, "name") ?? ""], fields })),
  );
}

/** The lists of a pod that merge entry by entry, with the field that identifies an entry. Others are replaced. */
const MERGE_KEYS: ReadonlyMap<string, string> = new Map([
  ["containers", "name"],
  ["initContainers", "name"],
  ["ephemeralContainers", "name"],
  ["volumes", "name"],
  ["env", "name"],
  ["ports", "containerPort"],
  ["volumeMounts", "mountPath"],
]);

/** Kubernetes' strategic merge. Only in a patch does null delete a field, and `$patch` direct the merge. */
function mergePod(base: unknown, change: unknown, isPatch: boolean, field = ""): unknown {
  const key = MERGE_KEYS.get(field);
  if (key && Array.isArray(change)) return mergeList(Array.isArray(base) ? base : [], change, isPatch, key);
  return isFields(change) && (isPatch || base !== undefined) ? mergeMap(base, change, isPatch) : change;
}

function mergeMap(base: unknown, change: Fields, isPatch: boolean): Fields {
  const directive = isPatch ? change.$patch : undefined;
  if (directive === "delete") return {};
  const merged = new Map(isFields(base) && directive !== "replace" ? Object.entries(base) : []);
  for (const [name, value] of Object.entries(change)) {
    if (value !== null) merged.set(name, mergePod(merged.get(name), value, isPatch, name));
    else if (isPatch) merged.delete(name);
  }
  merged.delete("$patch");
  return Object.fromEntries(merged);
}

function mergeList(base: readonly unknown[], changes: readonly unknown[], isPatch: boolean, key: string): unknown[] {
  const directiveOf = (entry: unknown): string | undefined => (isPatch ? textAt(entry, "$patch") : undefined);
  const kept = changes.some((entry) => directiveOf(entry) === "replace") ? [] : base.filter(isFields);
  const entries = changes.filter(isFields);
  const deleted = new Set(entries.filter((entry) => directiveOf(entry) === "delete").map((entry) => entry[key]));
  const merged: Fields[] = kept.filter((entry) => !deleted.has(entry[key]));
  const positions = new Map(merged.map((entry, index) => [entry[key], index] as const).reverse());
  for (const entry of entries.filter((each) => !directiveOf(each))) {
    const position = positions.get(entry[key]) ?? merged.length;
    merged[position] = mergePod(merged[position], entry, isPatch) as Fields;
    // Entries that a template lists twice are both in the pod.
    if (isPatch) positions.set(entry[key], position);
  }
  return merged;
}
