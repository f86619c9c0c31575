import { asText } from "../../argo/definition.ts";
import { BUILT_IN_FIELDS, type FieldTable, type Shape } from "../../argo/field-table.ts";
import { hasTag } from "../../argo/tags.ts";
import { type FieldPath, type Fields, isFields } from "../../lib/fields.ts";
import { closest, suggestFrom } from "../../lib/suggest.ts";
import { quote, type Report } from "./finding.ts";

/** A misspelt field, at the path that it should have had. */
export interface Repair {
  readonly path: FieldPath;
  readonly written: string;
}

export interface SchemaWalk {
  readonly table: FieldTable;
  readonly report: Report;
  /** The current path. The walk modifies it, so copy it to keep it. */
  readonly path: (string | number)[];
  /** The API server enforces the whole schema. Within an inline template or a patch, only Argo's decoder checks. */
  readonly reader: "server" | "inline" | "patch";
  /** The shape of an inline template, which a CRD cannot express. */
  readonly template?: Shape;
  /** If given, a misspelt field is read as it was meant, so that it causes one problem and not many. */
  readonly repairs?: Repair[];
  readonly isOpaque?: (value: unknown) => boolean;
}

const REPLACED: ReadonlyMap<string, string> = new Map([["podPriority", "podPriorityClassName"]]);

export function shapeAt(table: FieldTable, position: number | undefined, ...path: readonly string[]): Shape {
  const shape = table.shapes[position ?? -1] ?? {};
  const [step, ...rest] = path;
  return step === undefined ? shape : shapeAt(table, step === "[]" ? shape.items : fieldOf(shape, step), ...rest);
}

/** Returns whether a map has an unknown section, which may be a newer Argo's form of what the rules find missing. */
export function hasUnknownPart(fields: Fields, ...path: readonly string[]): boolean {
  const shape = shapeAt(BUILT_IN_FIELDS, BUILT_IN_FIELDS.kinds.Workflow, ...path);
  return Object.keys(fields).some((name) => isFields(fields[name]) && fieldOf(shape, name) === undefined);
}

function fieldOf({ fields }: Shape, name: string): number | undefined {
  return fields && Object.hasOwn(fields, name) ? fields[name] : undefined;
}

/** Returns the value with its repairs, or the same instance if there are none. */
export function checkShape(walk: SchemaWalk, value: unknown, shape: Shape, parent?: Shape): unknown {
  if (walk.isOpaque?.(value)) return value;
  if (!fitsType(value, shape, walk.reader)) {
    walk.report("wrong-type", [...walk.path], typeMessage(value, shape, walk.path));
    return value;
  }
  checkLimits(walk, value, shape);
  if (Array.isArray(value)) return shape.items === undefined ? value : checkItems(walk, value, shape, parent);
  return isFields(value) && shape.type ? checkFields(walk, value, shape, parent) : value;
}

function descend(walk: SchemaWalk, step: string | number, value: unknown, shape: Shape, parent?: Shape): unknown {
  walk.path.push(step);
  const isInline = step === "inline" && !shape.fields && walk.template;
  const checked = checkShape(isInline ? { ...walk, reader: "inline" } : walk, value, isInline || shape, parent);
  walk.path.pop();
  return checked;
}

function checkItems(walk: SchemaWalk, items: readonly unknown[], shape: Shape, parent?: Shape): unknown {
  const itemShape = shapeAt(walk.table, shape.items);
  const checked = items.map((item, index) => descend(walk, index, item, itemShape, parent));
  if (shape.keys && items.length > 1 && walk.reader === "server") checkKeys(walk, checked, shape.keys, itemShape);
  return checked.every((item, index) => item === items[index]) ? items : checked;
}

function checkKeys(walk: SchemaWalk, items: readonly unknown[], keys: readonly string[], shape: Shape): void {
  const seen = new Set<string>();
  const [first = ""] = keys;
  for (const [index, item] of items.entries()) {
    if (!isFields(item) || item[first] === undefined) continue;
    const identity = keys.map((key) => asText(item[key] ?? shapeAt(walk.table, fieldOf(shape, key)).default)).join("/");
    if (seen.has(identity)) {
      const message = `An earlier entry has the ${first} ${quote(identity)} too. Remove or change one of them.`;
      walk.report("duplicate-name", [...walk.path, index, first], message);
    }
    seen.add(identity);
  }
}

function checkFields(walk: SchemaWalk, fields: Fields, shape: Shape, parent?: Shape): Fields {
  let result = fields;
  for (const written of Object.keys(fields)) {
    const known = fieldOf(shape, written) !== undefined || shape.values !== undefined;
    const name = known ? written : checkUnknown(walk, result, written, shape, parent);
    const value = fields[written];
    if (name === undefined) continue;
    const checked = checkField(walk, name, value, shape);
    if (checked !== value || name !== written) result = { ...result, [name]: checked };
  }
  if (shape.required && walk.reader !== "patch") checkRequired(walk, result, shape);
  return result;
}

function checkField(walk: SchemaWalk, name: string, value: unknown, shape: Shape): unknown {
  if (value !== null)
    return descend(walk, name, value, shapeAt(walk.table, fieldOf(shape, name) ?? shape.values), shape);
  if (walk.reader !== "server" || shape.required?.includes(name)) return value;
  const message = `${quote(name)} is empty, and a cluster with Argo's full CRDs refuses that. Fill it in or remove it.`;
  walk.report("empty-field", [...walk.path, name], message, { part: "key" });
  return value;
}

function checkRequired(walk: SchemaWalk, fields: Fields, shape: Shape): void {
  for (const name of shape.required ?? []) {
    if ((fields[name] ?? shapeAt(walk.table, fieldOf(shape, name)).default) !== undefined) continue;
    if (name === "maxAge" && walk.reader === "inline") continue;
    walk.report("missing-field", [...walk.path, name], `The field "${name}" is required here. Add it.`);
  }
}

/** Returns the name to read the field under, if it is to be repaired. */
function checkUnknown(
  walk: SchemaWalk,
  fields: Fields,
  name: string,
  shape: Shape,
  parent?: Shape,
): string | undefined {
  if (shape.open || (walk.reader === "patch" && name.startsWith("$")) || walk.isOpaque?.(name)) return undefined;
  const meant = REPLACED.has(name) ? undefined : closest(name, Object.keys(shape.fields ?? {}));
  const advice = placementAdvice(walk, fields, name, shape, parent);
  const message = `There is no field ${quote(name)} here. ${meant ? `Did you mean "${meant}"?` : advice}`;
  walk.report("unknown-field", [...walk.path, name], message, { part: "key" });
  if (!walk.repairs || !meant || meant in fields) return undefined;
  if (!fitsType(fields[name], shapeAt(walk.table, fieldOf(shape, meant)), walk.reader)) return undefined;
  walk.repairs.push({ path: [...walk.path, meant], written: name });
  return meant;
}

function placementAdvice(walk: SchemaWalk, fields: Fields, name: string, shape: Shape, parent?: Shape): string {
  if (REPLACED.has(name)) return `Argo 4 removed it: use "${REPLACED.get(name)}".`;
  const holders = Object.entries(shape.fields ?? {})
    .filter(([, position]) => fieldOf(shapeAt(walk.table, position), name) !== undefined)
    .map(([holder]) => holder);
  const holder = holders.find((each) => each in fields) ?? (holders.length === 1 ? holders[0] : undefined);
  if (holder) return `It belongs under "${holder}".`;
  if (parent && fieldOf(parent, name) !== undefined) return "It belongs one level further out.";
  return "Remove it, or check its indentation.";
}

const TYPE_NAMES = {
  object: "a map",
  array: "a list",
  string: "text",
  integer: "a whole number",
  number: "a number",
  boolean: "true or false",
  "int-or-string": "a whole number or text",
};
const BITS: Readonly<Record<string, number>> = { int32: 31, int64: 63 };
const patterns = new WeakMap<Shape, RegExp>();

function fitsType(value: unknown, { type, pattern }: Shape, reader: SchemaWalk["reader"]): boolean {
  const isWhole = Number.isInteger(value) || typeof value === "bigint";
  switch (type) {
    case undefined:
      return true;
    case "object":
      return isFields(value);
    case "array":
      return Array.isArray(value);
    case "integer":
      return isWhole;
    case "number":
      return isWhole || typeof value === "number";
    case "int-or-string":
      // Only a quantity has a pattern, and Go reads one from a fraction too.
      return isWhole || typeof value === "string" || (typeof value === "number" && reader !== "server" && !!pattern);
    default:
      return typeof value === type;
  }
}

/** The message never shows the value, which may be a secret. */
function typeMessage(value: unknown, { type = "string" }: Shape, path: FieldPath): string {
  return `${describeField(path)} must be ${TYPE_NAMES[type]}, but is ${describeType(value)}.${typeAdvice(value, type, path)}`;
}

function describeField(path: FieldPath): string {
  const name = quote(path.findLast((step) => typeof step === "string") ?? "the value");
  return typeof path.at(-1) === "number" ? `An entry of ${name}` : name;
}

function describeType(value: unknown): string {
  if (value === null) return "empty";
  if (typeof value === "object") return Array.isArray(value) ? "a list" : "a map";
  return typeof value === "string" ? "text" : typeof value === "boolean" ? "a boolean" : "a number";
}

function typeAdvice(value: unknown, type: Shape["type"], path: FieldPath): string {
  if (value === null) return " Fill it in or remove it.";
  if (type === "array")
    return path.at(-2) === "steps" ? ' Begin a group of steps with "- -".' : ' Begin each entry with "-".';
  if (type === "string" || type === "int-or-string") {
    return typeof value === "object" ? ' Put it in quotes, or after "|".' : " Put it in quotes.";
  }
  if (hasTag(value)) return " This field cannot take a variable; a podSpecPatch can.";
  return typeof value === "string" && type !== "object" ? " Write it without quotes." : " Check its indentation.";
}

function checkLimits(walk: SchemaWalk, value: unknown, shape: Shape): void {
  const error = choiceError(walk, value, shape) ?? (walk.reader === "server" ? sizeError(value, shape) : undefined);
  if (!error) return;
  const { path } = walk;
  const rule =
    path.at(-1) === "name" ? "invalid-name" : path.at(-2) === "schedules" ? "invalid-schedule" : "invalid-value";
  walk.report(rule, [...path], `${describeField(path)} ${error}`);
}

function choiceError({ reader }: SchemaWalk, value: unknown, shape: Shape): string | undefined {
  if (typeof value !== "string") return undefined;
  if (shape.enum && !shape.enum.includes(value) && (reader === "server" || (value && !hasTag(value)))) {
    return `cannot be ${quote(value)}.${suggestFrom(value, shape.enum.map(String))}`;
  }
  if (shape.format === "byte" && !/^[A-Za-z0-9+/\r\n]*={0,2}\s*$/.test(value)) return "must be in base64.";
  if (!shape.pattern || patternOf(shape).test(value)) return undefined;
  if (shape.type !== "int-or-string") {
    return reader === "server" ? `is ${quote(value)}, but Argo's CRD wants it to match ${shape.pattern}` : undefined;
  }
  if (hasTag(value)) return "cannot take a variable. Set it in a podSpecPatch.";
  return `must be a quantity such as 500m or 2Gi, not ${quote(value)}.`;
}

function sizeError(value: unknown, shape: Shape): string | undefined {
  if (typeof value === "string") return rangeError(value.length, shape.minLength, shape.maxLength, " characters");
  if (Array.isArray(value)) return rangeError(value.length, shape.minItems, shape.maxItems, " entries");
  if (typeof value !== "number" && typeof value !== "bigint") return undefined;
  const bound = 2 ** (BITS[shape.format ?? ""] ?? Number.POSITIVE_INFINITY);
  return rangeError(Number(value), shape.minimum ?? -bound, shape.maximum ?? bound - 1, "");
}

function rangeError(
  size: number,
  least: number | undefined,
  most: number | undefined,
  unit: string,
): string | undefined {
  const verb = unit ? "have" : "be";
  if (most !== undefined && size > most) return `must ${verb} at most ${most}${unit}, not ${size}.`;
  if (least === undefined || size >= least) return undefined;
  return unit && size === 0 ? "must not be empty." : `must ${verb} at least ${least}${unit}, not ${size}.`;
}

/** A pattern that JavaScript cannot read is left to the API server. */
function patternOf(shape: Shape): RegExp {
  let pattern = patterns.get(shape);
  try {
    pattern ??= new RegExp(shape.pattern ?? "");
  } catch {
    pattern = /^/;
  }
  patterns.set(shape, pattern);
  return pattern;
}
