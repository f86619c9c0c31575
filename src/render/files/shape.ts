import { type FieldPath, type Fields, isFields, textAt } from "../../lib/fields.ts";
import { keyLike } from "./recognize.ts";

export interface ShapeError {
  readonly path: FieldPath;
  readonly part?: "key";
  readonly message: string;
}

type Editable = Record<string, unknown>;

const METADATA_TYPES: Readonly<Record<string, readonly [name: string, fits: (value: unknown) => boolean]>> = {
  labels: ["a map", isFields],
  annotations: ["a map", isFields],
  uid: ["text", isText],
  resourceVersion: ["text", isText],
  creationTimestamp: ["text", isText],
  deletionTimestamp: ["text", isText],
  generation: ["a number", Number.isInteger],
  finalizers: ["a list of text", (value) => Array.isArray(value) && value.every(isText)],
  ownerReferences: ["a list of maps", (value) => Array.isArray(value) && value.every(isFields)],
  managedFields: ["a list of maps", (value) => Array.isArray(value) && value.every(isFields)],
};

/** Checks the fields that identify an object: apiVersion, kind, name and namespace. */
export function identityErrors(object: Fields): ShapeError[] {
  const errors = [...requireText(object, [], "apiVersion"), ...requireText(object, [], "kind")];
  const { apiVersion, metadata } = object;
  if (isText(apiVersion) && apiVersion && !/^([^/\s]+\/)?[^/\s]+$/.test(apiVersion)) {
    errors.push({ path: ["apiVersion"], message: '"apiVersion" must be VERSION or GROUP/VERSION.' });
  }
  if (metadata === undefined) return [...errors, missing(object, [], "metadata", "metadata.name")];
  if (!isFields(metadata)) return [...errors, { path: ["metadata"], message: '"metadata" must be a map with a name.' }];
  const stated = ["name", "generateName", "namespace"].filter((field) => (metadata[field] ?? "") !== "");
  const required = stated.includes("generateName") ? stated : new Set(["name", ...stated]);
  return [...errors, ...[...required].flatMap((field) => requireText(metadata, ["metadata"], field))];
}

function requireText(holder: Fields, path: FieldPath, field: string): ShapeError[] {
  if (textAt(holder, field)) return [];
  const name = [...path, field].join(".");
  if (!Object.hasOwn(holder, field)) return [missing(holder, path, field, name)];
  const message = (holder[field] ?? "") === "" ? `"${name}" is empty.` : notText(`"${name}"`, holder[field]);
  return [{ path: [...path, field], message }];
}

function missing(holder: Fields, path: FieldPath, field: string, name: string): ShapeError {
  const misspelt = keyLike(holder, field);
  if (!misspelt) return { path, part: "key", message: `The manifest has no "${name}". Add it, or exclude the file.` };
  return { path: [...path, misspelt], part: "key", message: `"${misspelt}" is no field. Did you mean "${field}"?` };
}

/** Converts metadata in place to the types that `KubeObject` declares, and reports the values that did not fit. */
export function normalizeMetadata(metadata: Editable): ShapeError[] {
  const errors: ShapeError[] = [];
  metadata.name ??= "";
  for (const field of ["namespace", "generateName"]) if (field in metadata && !metadata[field]) delete metadata[field];
  for (const [field, value] of Object.entries(metadata)) {
    const [type, fits] = (Object.hasOwn(METADATA_TYPES, field) && METADATA_TYPES[field]) || [];
    if (!fits || fits(value)) continue;
    // To Kubernetes, an empty field is an absent one.
    if (value !== null) errors.push({ path: ["metadata", field], message: `"metadata.${field}" must be ${type}.` });
    delete metadata[field];
  }
  return [...errors, ...normalizeTexts(metadata, "labels"), ...normalizeTexts(metadata, "annotations")];
}

function normalizeTexts(metadata: Editable, field: "labels" | "annotations"): ShapeError[] {
  const texts = (metadata[field] ?? {}) as Editable;
  return Object.entries(texts).flatMap(([name, value]) => {
    if (isText(value)) return [];
    texts[name] = typeof value === "object" ? "" : String(value);
    if (value === null) return [];
    return { path: ["metadata", field, name], message: notText(`The ${field.slice(0, -1)} "${name}"`, value) };
  });
}

function notText(subject: string, value: unknown): string {
  const type = Array.isArray(value) ? "list" : (typeof value).replace("object", "map").replace("bigint", "number");
  return `${subject} must be text, but is read as a ${type}. Put it in quotes.`;
}

function isText(value: unknown): value is string {
  return typeof value === "string";
}
