import { type FieldPath, listAt, textAt, valueAt } from "../../lib/fields.ts";
import type { Locate } from "../../model/manifest.ts";
import type { YamlInput } from "./inputs.ts";

/** An object as the user wrote it, before kustomize renamed and patched it. */
export interface Original {
  readonly value: unknown;
  readonly file: string;
  readonly locate: Locate;
  /** The object's path within its document. */
  readonly prefix: FieldPath;
}

type Source = Pick<Original, "file" | "locate">;

/** For each list that a patch reordered, the original index of each item, or -1 if the patch added it. */
type Reorderings = Map<string, readonly number[]>;

export function originalsIn({ file, documents }: YamlInput): Original[] {
  return documents.flatMap(({ value, locate }) =>
    textAt(value, "kind")?.endsWith("List") && valueAt(value, "items")
      ? listAt(value, "items").map((item, index): Original => ({ value: item, file, locate, prefix: ["items", index] }))
      : { value, file, locate, prefix: [] },
  );
}

/** Finds a built object's source by its kind, and then by the longest name that its own name contains. */
export function sourceLocator(built: unknown, candidates: readonly Original[], fallback: Source): Source {
  const name = nameOf(built);
  const ofKind = candidates.filter(({ value }) => textAt(value, "kind") === textAt(built, "kind"));
  const named = ofKind.filter(({ value }) => name.includes(nameOf(value)));
  const score = ({ value }: Original): number =>
    2 * nameOf(value).length +
    Number(textAt(value, "metadata", "namespace") === textAt(built, "metadata", "namespace"));
  const original = named.sort((a, b) => score(b) - score(a))[0] ?? ofKind[0];
  if (!original) return { file: fallback.file, locate: translated(fallback.locate, undefined, new Map()) };
  const reorderings: Reorderings = new Map();
  findReorderings(built, original.value, [], reorderings);
  return { file: original.file, locate: translated(original.locate, original.prefix, reorderings) };
}

function nameOf(object: unknown): string {
  return textAt(object, "metadata", "name") ?? "";
}

function findReorderings(built: unknown, original: unknown, path: FieldPath, found: Reorderings): void {
  if (typeof built !== "object" || built === null || original === undefined) return;
  if (!Array.isArray(built)) {
    for (const [key, value] of Object.entries(built))
      findReorderings(value, valueAt(original, key), [...path, key], found);
    return;
  }
  const names = listAt(original).map((item) => textAt(item, "name"));
  const indexes = built.map((item, index) => {
    const name = textAt(item, "name");
    return name === undefined || names[index] === name || names.length === 0 ? index : names.indexOf(name);
  });
  if (indexes.some((from, index) => from !== index)) found.set(JSON.stringify(path), indexes);
  for (const [index, from] of indexes.entries())
    findReorderings(built[index], valueAt(original, from), [...path, index], found);
}

function translated(locate: Locate, prefix: FieldPath | undefined, reorderings: Reorderings): Locate {
  return (path, ...rest) => {
    const before = path.map(
      (step, depth) => reorderings.get(JSON.stringify(path.slice(0, depth)))?.[Number(step)] ?? step,
    );
    return locate(prefix ? [...prefix, ...before] : [], ...rest);
  };
}
