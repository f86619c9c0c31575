import { type FieldPath, type Fields, fieldsAt, isFields, isSameData, valueAt, without } from "../lib/fields.ts";
import { isKind, SECRET } from "../model/kinds.ts";
import type { KubeObject, ManagedFieldsEntry } from "../model/object.ts";

// Reads an object along its `managedFields`, which tell who set each field, and by which keys each list is merged.

/** A value, or a whole item of a list, that an object has and git does not state. */
export interface UnstatedField {
  readonly path: FieldPath;
  /** The number of leading steps of the path that git does state. */
  readonly statedSteps: number;
  /** The managers that own it. There are none if only the server set it. */
  readonly owners: readonly ManagedFieldsEntry[];
}

/** The part of one manager's field set that describes the value at hand. */
interface FieldSet {
  readonly entry: ManagedFieldsEntry;
  readonly fields: Fields;
}

/** Of the metadata, only these hold what a user wrote. */
const CONTENT_METADATA = ["labels", "annotations", "finalizers", "ownerReferences"];

export function unstatedFields(
  object: KubeObject,
  stated: KubeObject,
  entries: readonly ManagedFieldsEntry[],
): readonly UnstatedField[] {
  const found: UnstatedField[] = [];
  const visit = (value: unknown, inGit: unknown, sets: readonly FieldSet[], path: FieldPath, steps: number): void => {
    const statedSteps = inGit == null ? steps : path.length;
    const isItem = typeof path.at(-1) === "number";
    const children = inGit == null && isItem ? [] : childrenOf(value, inGit, sets);
    for (const child of children) visit(child.value, child.inGit, child.sets, [...path, child.step], statedSteps);
    if (inGit != null || children.length > 0 || value == null) return;
    const owners = sets.filter(({ fields }) => !isItem || "." in fields || isLeaf(fields)).map(({ entry }) => entry);
    found.push({ path, statedSteps, owners });
  };
  visit(without(object, ["status"]), stated, setsOf(object, entries), [], 0);
  return found.filter(({ path }) => path[0] !== "metadata" || CONTENT_METADATA.includes(String(path[1])));
}

/** Checks whether these managers have changed an atomic list or map that git states. */
export function differsInAtomicValue(
  live: KubeObject,
  stated: KubeObject,
  entries: readonly ManagedFieldsEntry[],
): boolean {
  const differs = ({ value, inGit, sets }: Omit<Child, "step">): boolean => {
    if (sets.length === 0 || inGit == null || typeof value !== "object") return false;
    return isAtomic(sets) ? !isSameData(value, inGit) : childrenOf(value, inGit, sets).some(differs);
  };
  return differs({ value: live, inGit: without(stated, ["status"]), sets: setsOf(live, entries) });
}

/** Merges git's values into the live object as server-side apply does, but removes nothing. */
export function mergeInto(live: KubeObject, stated: KubeObject, entries: readonly ManagedFieldsEntry[]): KubeObject {
  return merge(live, stated, setsOf(live, entries)) as KubeObject;
}

/** Also removes each map or list that this leaves empty, unless git states it. */
export function withoutFields(object: KubeObject, removed: readonly Omit<UnstatedField, "owners">[]): KubeObject {
  const strip = (value: unknown, fields: typeof removed, depth: number): unknown => {
    if (fields.length === 0) return value;
    if (fields.some(({ path }) => path.length === depth)) return undefined;
    const entries = Object.entries(value as object).flatMap(([step, child]) => {
      const within = fields.filter(({ path }) => String(path[depth]) === step);
      const rest = strip(child, within, depth + 1);
      return rest === undefined ? [] : [[step, rest] as const];
    });
    if (entries.length === 0 && fields.every(({ statedSteps }) => statedSteps < depth)) return undefined;
    return Array.isArray(value) ? entries.map(([, item]) => item) : Object.fromEntries(entries);
  };
  return strip(object, removed, 0) as KubeObject;
}

function setsOf(object: KubeObject, entries: readonly ManagedFieldsEntry[]): FieldSet[] {
  const owning = entries.filter(({ fieldsV1 = {} }) => !isLeaf(fieldsV1));
  return owning.map((entry) => {
    const fields = entry.fieldsV1 ?? {};
    if (!isKind(object, SECRET) || !("f:stringData" in fields)) return { entry, fields };
    // What was applied as `stringData` is stored as `data`.
    const data = { ...fieldsAt(fields, "f:data"), ...fieldsAt(fields, "f:stringData") };
    return { entry, fields: { ...fields, "f:data": data } };
  });
}

interface Child {
  readonly step: string | number;
  readonly value: unknown;
  readonly inGit: unknown;
  readonly sets: readonly FieldSet[];
}

/** Returns no children for an atomic value, which is only ever set whole. */
function childrenOf(value: unknown, inGit: unknown, sets: readonly FieldSet[]): Child[] {
  if (isFields(value) && !isAtomic(sets)) {
    return Object.entries(value).map(([step, child]) => ({
      step,
      value: child,
      inGit: valueAt(inGit, step),
      sets: setsAt(sets, (name) => name === `f:${step}`),
    }));
  }
  const isSame = Array.isArray(value) && itemMatcher(sets);
  if (!isSame) return [];
  return value.map((item, step) => ({
    step,
    value: item,
    inGit: Array.isArray(inGit) ? inGit.find((other) => isSame(other, item)) : undefined,
    sets: setsAt(sets, (name) => name !== "." && isSame(keyIn(name), item)),
  }));
}

function merge(live: unknown, stated: unknown, sets: readonly FieldSet[]): unknown {
  const children = childrenOf(live, stated, sets);
  if (children.length === 0) return stated;
  const merged = ({ value, inGit, sets: within }: Child): unknown =>
    inGit === undefined ? value : merge(value, inGit, within);
  if (isFields(live) && isFields(stated)) {
    return { ...stated, ...Object.fromEntries(children.map((child) => [child.step, merged(child)])) };
  }
  if (!Array.isArray(live) || !Array.isArray(stated)) return stated;
  // Git's items come in git's order, and others' items keep their places among them.
  const inOrder = stated.map((item) => {
    const child = children.find(({ inGit }) => inGit === item);
    return child ? merged(child) : item;
  });
  const ordered = children.flatMap(({ value, inGit }) => (inGit === undefined ? [value] : inOrder.splice(0, 1)));
  return [...ordered, ...inOrder];
}

/** Matches two items by the list's merge keys. An atomic list has no matcher. */
function itemMatcher(sets: readonly FieldSet[]): ((wanted: unknown, item: unknown) => boolean) | undefined {
  const names = sets.flatMap(({ fields }) => Object.keys(fields)).filter((name) => /^[kv]:/.test(name));
  if (names.length === 0) return undefined;
  if (names.some((name) => name.startsWith("v:"))) return isSameData;
  const keys = [...new Set(names.flatMap((name) => Object.keys(keyIn(name) as Fields)))];
  const keyOf = (item: unknown, key: string): unknown => valueAt(item, key) ?? (key === "protocol" ? "TCP" : undefined);
  // Git may leave a key to the server's default, and then any value matches.
  return (wanted, item) => keys.every((key) => (keyOf(wanted, key) ?? keyOf(item, key)) === keyOf(item, key));
}

/** `managedFields` names an item by `k:` and its keys, or by `v:` and its value. */
function keyIn(name: string): unknown {
  return /^[kv]:/.test(name) ? JSON.parse(name.slice(2)) : name;
}

function setsAt(sets: readonly FieldSet[], isWanted: (name: string) => boolean): FieldSet[] {
  return sets.flatMap(({ entry, fields }) =>
    Object.keys(fields)
      .filter(isWanted)
      .map((name) => ({ entry, fields: fieldsAt(fields, name) })),
  );
}

function isAtomic(sets: readonly FieldSet[]): boolean {
  return sets.length > 0 && sets.every(({ fields }) => isLeaf(fields));
}

function isLeaf(fields: Fields): boolean {
  return Object.keys(fields).length === 0;
}
