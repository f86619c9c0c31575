// These functions read values whose shape nobody has checked. A value of the wrong type counts as absent.

export function isFields(value: unknown): value is Fields {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

export function valueAt(root: unknown, ...path: readonly (string | number)[]): unknown {
  let value = root;
  for (const step of path) {
    if (typeof value !== "object" || value === null || !Object.hasOwn(value, step)) return undefined;
    value = (value as Fields)[step];
  }
  return value;
}

export function textAt(root: unknown, ...path: readonly (string | number)[]): string | undefined {
  const value = valueAt(root, ...path);
  return typeof value === "string" ? value : undefined;
}

export function numberAt(root: unknown, ...path: readonly (string | number)[]): number | undefined {
  const value = valueAt(root, ...path);
  return typeof value === "number" ? value : undefined;
}

export function listAt(root: unknown, ...path: readonly (string | number)[]): readonly unknown[] {
  const value = valueAt(root, ...path);
  return Array.isArray(value) ? value : [];
}

export function fieldsAt(root: unknown, ...path: readonly (string | number)[]): Fields {
  const value = valueAt(root, ...path);
  return isFields(value) ? value : {};
}

/** Compares JSON values, much faster than `isDeepStrictEqual` does. */
export function isSameData(one: unknown, other: unknown): boolean {
  if (Array.isArray(one) && Array.isArray(other)) {
    return one.length === other.length && one.every((item, index) => isSameData(item, other[index]));
  }
  if (!isFields(one) || !isFields(other)) return one === other;
  const keys = Object.keys(one);
  return (
    keys.length === Object.keys(other).length &&
    keys.every((key) => Object.hasOwn(other, key) && isSameData(one[key], other[key]))
  );
}

export function without<T extends object>(fields: T, names: readonly string[]): T {
  if (!names.some((name) => name in fields)) return fields;
  return Object.fromEntries(Object.entries(fields).filter(([name]) => !names.includes(name))) as T;
}

export function mapValues<From, To>(
  map: Readonly<Record<string, From>>,
  change: (value: From, key: string) => To,
): Record<string, To> {
  return Object.fromEntries(Object.entries(map).map(([key, value]) => [key, change(value, key)]));
}

/** Returns a copy with one value set, and creates any missing maps on its path. */
export function withValueAt<T extends object>(root: T, [step, ...rest]: FieldPath, value: unknown): T {
  if (step === undefined) return root;
  const inner = typeof rest[0] === "number" ? listAt(root, step) : fieldsAt(root, step);
  const next = rest.length === 0 ? value : withValueAt(inner, rest, value);
  return Array.isArray(root) ? (root.with(Number(step), next) as T) : { ...root, [step]: next };
}

export function itemPaths(root: unknown, ...list: FieldPath): FieldPath[] {
  return listAt(root, ...list).map((_, index) => [...list, index]);
}

/** A map as YAML or JSON gave it. Integers past 2^53 are bigints, so write it with `stringifyJson`. */
export type Fields = { readonly [field: string]: unknown };

/** The keys and indexes that lead from an object's root to one of its values. */
export type FieldPath = readonly (string | number)[];

export function startsWith(path: FieldPath, prefix: FieldPath): boolean {
  return prefix.every((step, index) => path[index] === step);
}
