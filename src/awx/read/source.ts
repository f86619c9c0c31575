import { isFields, valueAt } from "../../kube/fields.ts";
import type { FieldPath, Fields } from "../../kube/object.ts";
import type { Locate } from "../../manifests/manifest.ts";
import { Tagged } from "../../manifests/yaml/ansible.ts";

/** Finds a variable, or says why it has no value. */
export type Scope = (name: string) => Source | string;

/** A value in a user's file. */
export interface Source {
  readonly value: unknown;
  readonly file: string;
  readonly path: FieldPath;
  readonly locate: Locate;
  /** Absent where Jinja is only text: in an export, or under `!unsafe`. */
  readonly scope?: Scope;
  /** How many variables were followed to get here. */
  readonly depth: number;
}

export function isMap(value: unknown): value is Fields {
  return isFields(value) && !(value instanceof Tagged);
}

export function child(source: Source, step: string | number): Source {
  const { file, locate, scope, depth } = source;
  return { value: valueAt(source.value, step), path: [...source.path, step], file, locate, scope, depth };
}

export function itemsOf(source: Source): readonly Source[] {
  return Array.isArray(source.value) ? source.value.map((_, index) => child(source, index)) : [];
}

export function keysOf(source: Source): readonly string[] {
  return isMap(source.value) ? Object.keys(source.value) : [];
}

export function has(source: Source, key: string): boolean {
  return isMap(source.value) && Object.hasOwn(source.value, key);
}

/** What AWX writes for a field that nobody set. */
export function isBlank(value: unknown): boolean {
  return !value || (Array.isArray(value) ? value.length === 0 : isMap(value) && Object.keys(value).length === 0);
}

/** Also for a map that holds only blanks, such as a notification's unset messages. */
export function saysNothing(value: unknown): boolean {
  return isBlank(value) || (isMap(value) && Object.values(value).every(saysNothing));
}

/** The field that a value belongs to, for messages. */
export function fieldOf(source: Source): string {
  return `"${source.path.findLast((step) => typeof step === "string") ?? "the value"}"`;
}
