import { listAt, textAt, valueAt } from "../lib/fields.ts";
import type { GroupKind } from "../model/object.ts";

/** Stands in a name for a piece that only a run can know. It is a plain word, so that it leaves YAML valid. */
export const UNKNOWN = "__unknown__";

/** A name of another object, as it is written. It may hold tags. */
export interface Naming extends GroupKind {
  readonly name: string;
  /** Absent for the namespace of the user, or of its run. Empty for a kind outside namespaces. */
  readonly namespace?: string;
  /** An `optional` object is used if it exists. With `none`, the user goes on working when the object is deleted. */
  readonly need?: "optional" | "none";
  /** The inner template that a `templateRef` calls. */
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
  /** For a text whose tags are its own and not its holder's: reads each document of it, as it is written. */
  readonly reader?: Reader;
  /** Where the source is, from the value that was read. */
  readonly within?: readonly string[];
}

export type Mention = Naming | Nested;

/** Says what one value of an object mentions. It returns new objects, to which the walk adds their place. */
export type Reader = (value: unknown) => readonly Mention[];

type Traits = Omit<Naming, "name">;

/** The value is a name, or has the name in the given field. */
export function nameOf(traits: Traits, ...field: readonly string[]): Reader {
  return (value) => {
    const name = textAt(value, ...field);
    return name ? [{ name, ...traits }] : [];
  };
}

/** The value has a `name`, and may have a `namespace`. */
export function placedNameOf(traits: Traits): Reader {
  return (value) => nameOf({ ...traits, namespace: textAt(value, "namespace") || undefined }, "name")(value);
}

/** Only the kubelet honors `optional`. Argo has the field in its own selectors too, and ignores it there. */
export function optionalNameOf(traits: Traits, field = "name"): Reader {
  return (value) =>
    nameOf(valueAt(value, "optional") === true ? { ...traits, need: "optional" } : traits, field)(value);
}

export function nested(section: Section): Reader {
  return (source) => (source ? [{ section, source }] : []);
}

export function textsAt(value: unknown, ...path: readonly string[]): readonly string[] {
  return listAt(value, ...path).filter((item) => typeof item === "string");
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
