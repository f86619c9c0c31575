import { RE2JS } from "re2js";
import type { Desired } from "../app-index/desired.ts";
import {
  type FieldPath,
  type Fields,
  fieldsAt,
  isFields,
  isSameData,
  listAt,
  numberAt,
  textAt,
  valueAt,
  without,
} from "../lib/fields.ts";
import { didYouMean } from "../lib/suggest.ts";
import type { ManifestProblem } from "../model/manifest.ts";
import { describeObject, type KubeObject } from "../model/object.ts";
import { problemAt } from "./rules.ts";

// A dry run cannot check a resource against a schema that the same commit brings, so this finds the common errors.

interface Violation {
  readonly path: FieldPath;
  readonly text: string;
  /** A mutating webhook could still correct such a violation, and the server accepts it in an unchanged value. */
  readonly isAboutValue?: boolean;
}

const IS_OF_TYPE: Readonly<Record<string, (value: unknown) => boolean>> = {
  object: isFields,
  array: Array.isArray,
  string: (value) => typeof value === "string",
  boolean: (value) => typeof value === "boolean",
  integer: (value) => typeof value === "bigint" || Number.isInteger(value),
  number: (value) => typeof value === "bigint" || typeof value === "number",
};
const OBJECT_FIELDS = ["apiVersion", "kind", "metadata"];

/** Returns the schema that `next` gives this version, or undefined if the live CRD has that schema already. */
export function changedSchema(live: KubeObject | undefined, next: KubeObject, apiVersion: string): Fields | undefined {
  const schemaIn = (crd: KubeObject | undefined): Fields | undefined => {
    const isServed = (version: unknown): boolean =>
      apiVersion.endsWith(`/${textAt(version, "name")}`) && valueAt(version, "served") === true;
    const version = listAt(crd, "spec", "versions").find(isServed);
    return version ? fieldsAt(version, "schema", "openAPIV3Schema") : undefined;
  };
  const [before, after] = [schemaIn(live), schemaIn(next) ?? {}];
  return before && isSameData(withoutDescriptions(before), withoutDescriptions(after)) ? undefined : after;
}

/** `written` holds every object that the commit writes. */
export function schemaProblems(
  desired: Desired,
  live: KubeObject | undefined,
  schema: Fields,
  written: readonly KubeObject[],
): ManifestProblem[] {
  const { object } = desired;
  const violations = [
    ...violationsIn(without(object, ["status"]), { ...schema, "x-kubernetes-embedded-resource": true }, []),
  ];
  const mayStillPass = ({ path }: Violation): boolean =>
    written.some(({ kind }) => kind.startsWith("Mutating")) ||
    (live !== undefined && isSameData(valueAt(live, ...path), valueAt(object, ...path)));
  return violations
    .filter((violation) => !violation.isAboutValue || !mayStillPass(violation))
    .map(({ path, text }) => {
      const message = `The CRD in this commit refuses ${describeObject(object)}: ${path.join(".")} ${text}`;
      return problemAt(desired, "crd-schema", message, path);
    });
}

function* violationsIn(value: unknown, schema: Fields, path: FieldPath): Generator<Violation> {
  const type = textAt(schema, "type") ?? "";
  if (value === null || value === undefined) return;
  if (Object.hasOwn(IS_OF_TYPE, type) && !IS_OF_TYPE[type]?.(value)) yield { path, text: `must be of type ${type}.` };
  else if (isFields(value)) yield* violationsInMap(value, schema, path);
  else {
    for (const [at, item] of listAt(value).entries())
      yield* violationsIn(item, fieldsAt(schema, "items"), [...path, at]);
    const text = valueError(value, schema);
    if (text) yield { path, text, isAboutValue: true };
  }
}

function* violationsInMap(map: Fields, schema: Fields, path: FieldPath): Generator<Violation> {
  const properties = fieldsAt(schema, "properties");
  const isOpen =
    schema.type !== "object" || schema.additionalProperties || schema["x-kubernetes-preserve-unknown-fields"];
  const content = schema["x-kubernetes-embedded-resource"] ? without(map, OBJECT_FIELDS) : map;
  for (const [name, value] of Object.entries(content)) {
    const property = Object.hasOwn(properties, name) ? fieldsAt(properties, name) : undefined;
    if (property || isOpen)
      yield* violationsIn(value, property ?? fieldsAt(schema, "additionalProperties"), [...path, name]);
    else yield { path: [...path, name], text: `is not in the schema.${didYouMean(name, Object.keys(properties))}` };
  }
  for (const name of listAt(schema, "required").map(String)) {
    const isFilled = valueAt(map, name) !== undefined || valueAt(properties, name, "default") !== undefined;
    if (!isFilled && name !== "status") yield { path: [...path, name], text: "is required.", isAboutValue: true };
  }
}

function valueError(value: unknown, schema: Fields): string | undefined {
  const [choices, pattern] = [listAt(schema, "enum"), textAt(schema, "pattern")];
  if (choices.length > 0 && !choices.some((choice) => isSameData(choice, value))) {
    return `must be one of: ${choices.join(", ")}.`;
  }
  if (typeof value === "number") return rangeError(value, schema, "imum", "be at @");
  if (Array.isArray(value)) return rangeError(value.length, schema, "Items", "have at @ items");
  if (typeof value !== "string") return undefined;
  if (pattern && !matches(pattern, value)) return `must match ${pattern}`;
  return rangeError([...value].length, schema, "Length", "have at @ characters");
}

/** `keyword` follows `min` and `max` in the schema, and `@` stands for the limit in the wording. */
function rangeError(size: number, schema: Fields, keyword: string, wording: string): string | undefined {
  const [least = size, most = size] = ["min", "max"].map((side) => numberAt(schema, side + keyword));
  if (size >= least && size <= most) return undefined;
  return `must ${wording.replace("@", size < least ? `least ${least}` : `most ${most}`)}.`;
}

/** RE2 is what the API server uses, and no pattern makes it slow. The CRD's own dry run reports one that is invalid. */
function matches(pattern: string, text: string): boolean {
  try {
    return RE2JS.compile(pattern).matcher(text).find();
  } catch {
    return true;
  }
}

function withoutDescriptions(schema: unknown): unknown {
  if (!isFields(schema)) return schema;
  const kept = Object.entries(schema).filter(([name, value]) => name !== "description" || typeof value !== "string");
  return Object.fromEntries(kept.map(([name, value]) => [name, withoutDescriptions(value)]));
}
