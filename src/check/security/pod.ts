import {
  asText,
  containersOf,
  type Definition,
  isSet,
  itemsOf,
  mountsOf,
  type NamedPart,
  type Part,
  partOf,
  type Template,
} from "../../argo/definition.ts";
import { hasTag } from "../../argo/tags.ts";
import { type FieldPath, type Fields, fieldsAt, isFields, listAt, textAt, valueAt } from "../../lib/fields.ts";
import type { KubeObject } from "../../model/object.ts";
import { CONTAINER_LISTS, patchOf } from "./patches.ts";

/** A path in a pod spec, with names in place of list indexes: `["containers", "main", "image"]`. */
export type PodPath = readonly string[];

export interface PodPart {
  readonly at: PodPath;
  readonly fields: Fields;
}

/** One piece of a pod, and the field that it comes from. */
interface Layer {
  readonly object: KubeObject;
  readonly path: FieldPath;
  readonly at: PodPath;
  readonly value: unknown;
  /** The value of a `podSpecPatch` is undefined if it cannot be parsed. */
  readonly isPatch?: true;
}

/** The security-related part of a pod spec, with `annotations` and `executor` as extra fields. */
export interface Pod {
  readonly spec: Fields;
  /** Later layers override earlier ones. */
  readonly layers: readonly Layer[];
}

interface Source extends Part {
  readonly object: KubeObject;
}

/** The controller's configuration sets the image and security context of these. */
const ARGO_CONTAINERS = { initContainers: [{ name: "init" }], containers: [{ name: "wait" }] };

/**
 * Returns the pod that Argo would create. Later specs override earlier ones, and without a template the pod has only
 * their settings. Argo leaves out the volumes that nothing mounts.
 */
export function podOf(specs: readonly Definition[], template?: Template, volumes: "mounted" | "all" = "mounted"): Pod {
  const defaults = sourcesAt(specs, "templateDefaults");
  const own = template
    ? [...defaults, { object: template.owner.object, path: template.path, fields: template.fields }]
    : defaults;
  const all = [...specs, ...own];
  const type = template?.type ?? "container";
  // A template's security context replaces the spec's as a whole.
  const secured = own.some(({ fields }) => fields.securityContext) ? own : specs;
  const podMetadata = sourcesAt(template ? [...specs, template.owner] : specs, "podMetadata");
  return assemble(ARGO_CONTAINERS, [
    ...fieldLayers(specs, "hostNetwork"),
    ...fieldLayers(all, "serviceAccountName", "automountServiceAccountToken"),
    ...fieldLayers(secured, "securityContext"),
    ...volumeLayers(all, volumes === "all" ? undefined : own.flatMap(mountsOf)),
    ...own.flatMap((source) => containerLayers(source, type)),
    ...[specs, own].flatMap(patchLayer),
    ...fieldLayers(all, "executor"),
    ...fieldLayers([...podMetadata, ...sourcesAt(own, "metadata")], "annotations"),
  ]);
}

const GC_POD = {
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

export function gcPodOf(specs: readonly Definition[]): Pod {
  const settings = sourcesAt(specs, "artifactGC");
  return assemble(GC_POD, [
    ...fieldLayers(settings, "serviceAccountName"),
    ...patchLayer(settings),
    ...fieldLayers(sourcesAt(settings, "podMetadata"), "annotations"),
  ]);
}

function assemble(base: Fields, layers: readonly Layer[]): Pod {
  const changeOf = ({ at: [field, name], value }: Layer): unknown =>
    field === undefined ? fieldsAt(value) : { [field]: name === undefined ? value : [{ ...fieldsAt(value), name }] };
  const spec = layers.reduce<unknown>((pod, layer) => mergePod(pod, changeOf(layer), layer.isPatch === true), base);
  return { layers, spec: fieldsAt(spec) };
}

function sourcesAt(sources: readonly Source[], field: string): Source[] {
  return sources.flatMap((source) => {
    const part = partOf(source, field);
    return part ? { ...part, object: source.object } : [];
  });
}

function fieldLayers(sources: readonly Source[], ...names: readonly string[]): Layer[] {
  return sources.flatMap(({ object, path, fields }) =>
    names
      .filter((name) => isSet(fields[name]))
      .map((name) => ({ object, path: [...path, name], at: [name], value: fields[name] })),
  );
}

/** Of several sources with a patch, only the last counts. */
function patchLayer(sources: readonly Source[]): Layer[] {
  const source = sources.findLast(({ fields }) => isSet(fields.podSpecPatch));
  if (!source) return [];
  const { object, path, fields } = source;
  return [{ object, path: [...path, "podSpecPatch"], at: [], value: patchOf(fields).value, isPatch: true }];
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
  /** In a patch, this is the key to point at. */
  readonly text?: string;
}

/** Finds the last layer that sets a field or, if none does, its nearest parent. */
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

/** Finds a pod path in a layer's value, even if the layer only deletes it. */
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

export function containersIn(spec: Fields): PodPart[] {
  return CONTAINER_LISTS.flatMap((list) =>
    listAt(spec, list)
      .filter(isFields)
      .map((fields) => ({ at: [list, textAt(fields, "name") ?? ""], fields })),
  );
}

/** These lists merge by the given key. Other lists are replaced. */
const MERGE_KEYS: ReadonlyMap<string, string> = new Map([
  ...[...CONTAINER_LISTS, "volumes", "env"].map((list) => [list, "name"] as const),
  ["ports", "containerPort"],
  ["volumeMounts", "mountPath"],
]);

/** Does a strategic merge. Only in a patch do null and `$patch` take effect. */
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
