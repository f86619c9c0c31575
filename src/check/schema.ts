import { BUILT_IN_FIELDS } from "../argo/built-in-fields.ts";
import { asText } from "../argo/definition.ts";
import type { FieldTable, Shape } from "../argo/field-table.ts";
import { isFields } from "../kube/fields.ts";
import type { FieldPath, Fields } from "../kube/object.ts";
import { closest } from "../manifests/suggest.ts";
import { quote, type Report } from "./finding.ts";
import { checkLimits, fitsType, typeMessage } from "./schema-values.ts";

/** A misspelt field, at the path that it should have had. */
export interface Repair {
  readonly path: FieldPath;
  readonly written: string;
}

export interface SchemaWalk {
  readonly table: FieldTable;
  readonly report: Report;
  /** Where the walk is. It changes, so copy it to keep it. */
  readonly path: (string | number)[];
  /** The API server enforces the whole schema. Within an inline template or a patch, only Argo's decoder looks. */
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

/** Whether a map has a part that only a newer Argo, or nobody, knows. It could be what the rules find missing. */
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
