import { type Conversion, convertArgo3, type Move, pathBefore } from "../../argo/convert.ts";
import { type Fields, isFields, textAt } from "../../lib/fields.ts";
import { stringifyJson } from "../../lib/json.ts";
import { concatenate } from "../../lib/lists.ts";
import type { Loaded, Locate, Manifest, ManifestProblem } from "../../model/manifest.ts";
import type { KubeObject } from "../../model/object.ts";
import { type ReadingRuleName, readingProblem } from "../../model/reading-rules.ts";
import type { YamlDocument } from "../../yaml/read.ts";
import { isMeantAsManifest, isToolConfiguration } from "./recognize.ts";
import { identityErrors, normalizeMetadata, type ShapeError } from "./shape.ts";

const LIST_FIELDS = ["apiVersion", "kind", "metadata"];

/** Returns the object in a document, or the items of a `List`. It may modify the document's value. */
export function objectsOf({ value, locate, problems }: YamlDocument, file: string): Loaded {
  const loaded = readObject(value, locate, file);
  if (problems.length === 0) return loaded;
  const starts = loaded.manifests.map((manifest) => manifest.locate([]));
  const owned = problems.map((problem) => {
    const item = starts.findLastIndex(({ line, column }) => (line - problem.line || column - problem.column) <= 0);
    const manifest = loaded.manifests[Math.max(0, item)];
    return manifest ? { ...problem, manifest } : problem;
  });
  // An unquoted {{name}} is reported once, and not again as a name that is not a string.
  const lines = new Set(problems.filter(({ rule }) => rule === "yaml-value").map(({ line }) => line));
  return { ...loaded, problems: [...owned, ...loaded.problems.filter(({ line }) => !lines.has(line))] };
}

export function joinLoaded(parts: readonly Loaded[]): Loaded {
  return {
    manifests: concatenate(parts, (part) => part.manifests),
    problems: concatenate(parts, (part) => part.problems),
  };
}

function readObject(value: unknown, locate: Locate, file: string): Loaded {
  const refuse = (rule: ReadingRuleName, errors: readonly ShapeError[]): Loaded => ({
    manifests: [],
    problems: errors.map(({ path, part, message }) => readingProblem(rule, locate(path, part), message)),
  });
  if (!isFields(value) || !isMeantAsManifest(value)) {
    return refuse("invalid-manifest", [{ path: [], message: whyNoManifest(value) }]);
  }
  if (isToolConfiguration(value)) {
    return refuse("passed-over", [
      { path: [], message: "This configures a tool and is not deployed. Exclude the file." },
    ]);
  }
  if (isList(value)) {
    const items = value.items ?? [];
    if (!Array.isArray(items))
      return refuse("invalid-manifest", [{ path: ["items"], message: "This must be a list." }]);
    return joinLoaded(
      items.map((item, index) => readObject(withListType(item, value), locateItem(locate, index), file)),
    );
  }
  const errors = identityErrors(value);
  return errors.length > 0 ? refuse("invalid-manifest", errors) : manifestOf(value as KubeObject, locate, file);
}

function whyNoManifest(value: unknown): string {
  if (Array.isArray(value)) return 'A bare list is no manifest. Separate objects with "---", or use "kind: List".';
  if (!isFields(value)) return 'A manifest must be a map. Is a space missing after a ":"?';
  return 'This has no "apiVersion" and no "kind". Add them, or remove a stray "---" before it.';
}

function isList(value: Fields): boolean {
  const kind = textAt(value, "kind") ?? "";
  if (!kind.endsWith("List")) return false;
  // A List with a misspelt "items" must not pass for an empty one.
  return "items" in value || (kind === "List" && Object.keys(value).every((key) => LIST_FIELDS.includes(key)));
}

/** The API server leaves the type out of the items of a `ConfigMapList`. */
function withListType(item: unknown, list: Fields): unknown {
  if (!isFields(item) || "kind" in item || "apiVersion" in item || list.kind === "List") return item;
  return { apiVersion: list.apiVersion, kind: String(list.kind).slice(0, -"List".length), ...item };
}

function manifestOf(object: KubeObject, locate: Locate, file: string): Loaded {
  const errors = normalizeMetadata(object.metadata as unknown as Record<string, unknown>);
  const { conversions, moves } = convertArgo3(object);
  const manifest: Manifest = { object: compact(object), file, locate: locateMoved(locate, moves) };
  const problems: ManifestProblem[] = [
    ...errors.map(({ path, message }) => readingProblem("invalid-metadata", locate(path), message)),
    ...conversions.map((change) => readingProblem(change.rule, locate(change.path, "key"), describe(change))),
  ];
  return { manifests: [manifest], problems: problems.map((problem) => ({ ...problem, manifest })) };
}

function describe(change: Conversion): string {
  if (change.rule === "duplicate-env") {
    return `The variable "${change.name}" is set again further down, and only the last is kept. Remove this one.`;
  }
  const gone = `Argo 4 has no "${change.path.at(-1)}"`;
  if (change.items.length === 0) return `${gone}, and this one is empty. Remove it.`;
  return `${gone}, so it is read in the plural form. Write ${change.plural}: ${stringifyJson(change.items)}`;
}

/** Copies the object to save memory, because the parser's strings are slices that keep the whole file alive. */
function compact(object: KubeObject): KubeObject {
  try {
    return JSON.parse(JSON.stringify(object));
  } catch {
    return structuredClone(object);
  }
}

// A manifest keeps these closures alive, so they are created where they can capture nothing else.

function locateItem(locate: Locate, item: number): Locate {
  return (path, ...rest) => locate(["items", item, ...path], ...rest);
}

function locateMoved(locate: Locate, moves: readonly Move[]): Locate {
  return moves.length === 0 ? locate : (path, ...rest) => locate(pathBefore(path, moves), ...rest);
}
