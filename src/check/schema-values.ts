import type { Shape } from "../argo/field-table.ts";
import { hasTag } from "../argo/tags.ts";
import { isFields } from "../kube/fields.ts";
import type { FieldPath } from "../kube/object.ts";
import { suggestFrom } from "../manifests/suggest.ts";
import { quote } from "./finding.ts";
import type { SchemaWalk } from "./schema.ts";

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

export function fitsType(value: unknown, { type, pattern }: Shape, reader: SchemaWalk["reader"]): boolean {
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

/** Never shows the value, which may be a secret. */
export function typeMessage(value: unknown, { type = "string" }: Shape, path: FieldPath): string {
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

export function checkLimits(walk: SchemaWalk, value: unknown, shape: Shape): void {
  const fault = choiceFault(walk, value, shape) ?? (walk.reader === "server" ? sizeFault(value, shape) : undefined);
  if (!fault) return;
  const { path } = walk;
  const rule =
    path.at(-1) === "name" ? "invalid-name" : path.at(-2) === "schedules" ? "invalid-schedule" : "invalid-value";
  walk.report(rule, [...path], `${describeField(path)} ${fault}`);
}

function choiceFault({ reader }: SchemaWalk, value: unknown, shape: Shape): string | undefined {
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

function sizeFault(value: unknown, shape: Shape): string | undefined {
  if (typeof value === "string") return rangeFault(value.length, shape.minLength, shape.maxLength, " characters");
  if (Array.isArray(value)) return rangeFault(value.length, shape.minItems, shape.maxItems, " entries");
  if (typeof value !== "number" && typeof value !== "bigint") return undefined;
  const bound = 2 ** (BITS[shape.format ?? ""] ?? Number.POSITIVE_INFINITY);
  return rangeFault(Number(value), shape.minimum ?? -bound, shape.maximum ?? bound - 1, "");
}

function rangeFault(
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
