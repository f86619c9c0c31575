import { isDeepStrictEqual } from "node:util";
import { type FieldPath, type Fields, isFields, valueAt } from "../../lib/fields.ts";
import type { Locate } from "../../model/manifest.ts";
import { Tagged } from "../../yaml/ansible.ts";

/** Finds a variable, or says why it has no value. */
export type Scope = (name: string) => Source | string;

/** A value in a user's file. */
export interface Source {
  readonly value: unknown;
  readonly file: string;
  readonly path: FieldPath;
  readonly locate: Locate;
  /** This is absent where Jinja is not evaluated: in an export, or under `!unsafe`. */
  readonly scope?: Scope;
  /** The number of variables that were followed to reach this value. */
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

/** Checks for the empty values that AWX writes for a field that nobody set. */
export function isBlank(value: unknown): boolean {
  return !value || (Array.isArray(value) ? value.length === 0 : isMap(value) && Object.keys(value).length === 0);
}

/** Also accepts a map that holds only blanks, such as a notification's unset messages. */
export function isDeepBlank(value: unknown): boolean {
  return isBlank(value) || (isMap(value) && Object.values(value).every(isDeepBlank));
}

/** Returns the quoted name of a value's field, for messages. */
export function fieldOf(source: Source): string {
  return `"${source.path.findLast((step) => typeof step === "string") ?? "the value"}"`;
}

const MAX_LOOKUPS = 200_000;

/** Makes a scope from the maps of variables that are near a value, nearest first. */
export type Scopes = (nearby: readonly Source[]) => Scope;

/** Looks a variable up in the app's `awx.vars`, then nearby, then in all other files, which must agree. */
export function appScopes(documents: readonly Source[], overrides: Fields): Scopes {
  const shared = new Map<string, Source | string>();
  let lookups = 0;
  return (nearby) =>
    function scope(name) {
      if (++lookups > MAX_LOOKUPS) return `the definitions use variables more than ${MAX_LOOKUPS} times`;
      if (nearby[0] && Object.hasOwn(overrides, name))
        return { ...nearby[0], value: overrides[name], scope: undefined };
      const map = nearby.find((variables) => has(variables, name));
      if (map) return { ...child(map, name), scope };
      const found = shared.get(name) ?? sharedVariable(documents, name);
      shared.set(name, found);
      return typeof found === "string" ? found : { ...found, scope };
    };
}

function sharedVariable(documents: readonly Source[], name: string): Source | string {
  const [first, ...others] = documents.filter((one) => has(one, name)).map((one) => child(one, name));
  if (!first) return `no vars file sets "${name}"`;
  const conflict = others.find(({ value }) => !isDeepStrictEqual(value, first.value));
  return conflict ? `${first.file} and ${conflict.file} give "${name}" different values` : first;
}
