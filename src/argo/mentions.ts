import { textAt, valueAt } from "../lib/fields.ts";
import type { GroupKind } from "../model/object.ts";

/** Replaces a part of a name that is known only at run time. It is a plain word, so YAML stays valid. */
export const UNKNOWN = "__unknown__";

/** A name of another object, as it is written. It may hold tags. */
export interface Naming extends GroupKind {
  readonly name: string;
  /** The default is the referring object's namespace, or its run's. It is empty for a cluster-scoped kind. */
  readonly namespace?: string;
  /** An `optional` object is used if it exists. With `none`, deleting the object breaks nothing. */
  readonly need?: "optional" | "none";
  readonly template?: string;
  /** The ConfigMap's values, or the one under `key`, are documents that name further objects. */
  readonly content?: { readonly section: Section; readonly key?: string };
}

/** A part of an object that is read by itself, because it has variables of its own or is a document in a text. */
export interface Nested {
  readonly section: Section;
  readonly source: unknown;
  /** The document only points at an existing object, as that of `kubectl get` or `patch` does. */
  readonly isPointer?: boolean;
  /** Reads each document as written, for a text whose tags the enclosing object does not fill in. */
  readonly reader?: Reader;
  /** The path of the source within the value that was read. */
  readonly within?: readonly string[];
}

export type Mention = Naming | Nested;

/** Returns what a value refers to. The results must be new objects, because the caller adds their path. */
export type Reader = (value: unknown) => readonly Mention[];

/** All that is known of the named object, except its name. */
export type Target = Omit<Naming, "name">;

/** The value is a name, or has the name in the given field. */
export function nameOf(target: Target, ...field: readonly string[]): Reader {
  return (value) => {
    const name = textAt(value, ...field);
    return name ? [{ name, ...target }] : [];
  };
}

export function objectRefOf(target: Target): Reader {
  return (value) => nameOf({ ...target, namespace: textAt(value, "namespace") || undefined }, "name")(value);
}

/** Only the kubelet honors `optional`. Argo has the field in its own selectors too, and ignores it there. */
export function optionalNameOf(target: Target, field = "name"): Reader {
  return (value) =>
    nameOf(valueAt(value, "optional") === true ? { ...target, need: "optional" } : target, field)(value);
}

export function nested(section: Section): Reader {
  return (source) => (source ? [{ section, source }] : []);
}

export type Section =
  | "object"
  | "workflowSpec"
  | "template"
  | "call"
  | "values"
  | "artifact"
  | "podSettings"
  | "podSpec"
  | "container"
  | "volume"
  | "claimTemplate"
  | "events"
  | "trigger"
  | "conventions";
