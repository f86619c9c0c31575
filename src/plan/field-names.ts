import { type FieldPath, isFields, textAt, valueAt, without } from "../lib/fields.ts";
import type { KubeObject } from "../model/object.ts";
import { MARK_ANNOTATIONS } from "../state/ownership.ts";

// A field's name, such as `spec.containers[web].image`, still finds it after the items of a list have moved.

/** Kubernetes tells a list's items apart by the first of these that they have. */
const ITEM_KEYS = ["mountPath", "name", "containerPort", "port"];

interface NamedField {
  readonly name: string;
  readonly parent: string;
  readonly value: unknown;
}

/** Returns undefined for an item that only its position identifies. */
export function itemName(item: unknown): string | undefined {
  const key = ITEM_KEYS.find((candidate) => valueAt(item, candidate) !== undefined);
  return key ? String(valueAt(item, key)) : textAt(item, "metadata", "name");
}

export function childName(parent: string, key: string): string {
  if (!/^[\w-]+$/.test(key)) return `${parent}[${JSON.stringify(key)}]`;
  return parent ? `${parent}.${key}` : key;
}

/** Returns undefined if the path leads through an item without a name. */
export function nameAt(root: unknown, path: FieldPath): string | undefined {
  let [name, value] = ["", root];
  for (const step of path) {
    value = valueAt(value, step);
    const item = typeof step === "number" ? itemName(value) : step;
    if (item === undefined) return undefined;
    name = typeof step === "number" ? `${name}[${item}]` : childName(name, item);
  }
  return name;
}

/** Finds in `other` the value that lies at `path` in `root`. */
export function counterpartAt(root: unknown, path: FieldPath, other: unknown): unknown {
  const [step, ...rest] = path;
  if (step === undefined) return other;
  const name = typeof step === "number" ? itemName(valueAt(root, step)) : undefined;
  const next = name && Array.isArray(other) ? other.find((item) => itemName(item) === name) : valueAt(other, step);
  return counterpartAt(valueAt(root, step), rest, next);
}

/** Yields every field, the shallowest first. */
export function* namedFields(root: unknown, unnamedItems: "by position" | "left out"): Generator<NamedField> {
  const queue: NamedField[] = [{ name: "", parent: "", value: root }];
  for (const { name: parent, value } of queue) {
    for (const [name, child] of childrenOf(parent, value, unnamedItems === "by position")) {
      const field = { name, parent, value: child };
      queue.push(field);
      yield field;
    }
  }
}

function childrenOf(parent: string, value: unknown, namesAll: boolean): (readonly [string, unknown])[] {
  if (isFields(value)) {
    return Object.entries(value).flatMap(([key, child]) => (child == null ? [] : [[childName(parent, key), child]]));
  }
  return (Array.isArray(value) ? value : []).flatMap((item, index) => {
    const name = itemName(item) ?? (namesAll ? index : undefined);
    return name === undefined ? [] : [[`${parent}[${name}]`, item]];
  });
}

/** Names the outermost fields that `before` has and `after` lacks, apart from the status and the marks. */
export function removedContent(before: KubeObject, after: KubeObject): string[] {
  const fieldsOf = (object: KubeObject): NamedField[] => {
    const { labels = {}, annotations = {}, finalizers, ownerReferences } = object.metadata;
    const metadata = { labels, annotations: without(annotations, MARK_ANNOTATIONS), finalizers, ownerReferences };
    return [...namedFields({ ...without(object, ["status"]), metadata }, "by position")];
  };
  const kept = new Set(["", ...fieldsOf(after).map(({ name }) => name)]);
  return fieldsOf(before).flatMap(({ name, parent }) => (!kept.has(name) && kept.has(parent) ? [name] : []));
}
