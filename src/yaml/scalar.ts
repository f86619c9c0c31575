import type { Dialect } from "./dialect.ts";
import type { SyntaxNode } from "./syntax.ts";

const YAML_TAG = "tag:yaml.org,2002:";
const FLOAT_FORM = /^[^x]*[.e]|^[-+]?0[\d_]*[89]/i;

/** Stands for a scalar whose text does not fit its tag, as in `!!int abc`. */
export const MISTAGGED = Symbol("mistagged");

export function scalarValue({ text, plain, tag }: SyntaxNode, dialect: Dialect): unknown {
  if (tag === undefined) return plain ? dialect.plain(text) : text;
  return isCustomTag(tag) ? dialect.tagged(tag, text) : asType(tag.slice(YAML_TAG.length), text, dialect.plain(text));
}

function asType(type: string, text: string, value: unknown): unknown {
  const isNumber = typeof value === "number" || typeof value === "bigint";
  switch (type) {
    case "null":
      return value === null ? null : MISTAGGED;
    case "bool":
      return typeof value === "boolean" ? value : MISTAGGED;
    case "int":
      return isNumber && Number.isInteger(Number(value)) ? value : MISTAGGED;
    case "float":
      if (value instanceof Object) return value;
      return isNumber ? Number(value) : MISTAGGED;
    case "binary":
      return binaryText(text.replace(/[\r\n]/g, ""));
    default:
      return text;
  }
}

export function isCustomTag(tag: string): boolean {
  return tag !== "!" && !tag.startsWith(YAML_TAG);
}

function binaryText(base64: string): string | typeof MISTAGGED {
  return base64.length % 4 === 0 && /^[A-Za-z\d+/]*={0,2}$/.test(base64)
    ? Buffer.from(base64, "base64").toString()
    : MISTAGGED;
}

/** Returns a key's name in JSON, or undefined for null, a map or a list. */
export function keyName(node: SyntaxNode, dialect: Dialect): string | undefined {
  const key = targetOf(node);
  if (key.kind !== "scalar") return undefined;
  const value = scalarValue(key, dialect);
  if (typeof value === "string") return value;
  if (value === null || value === MISTAGGED) return undefined;
  if (typeof value === "object") return key.text;
  return typeof value === "number" && dialect.strict && FLOAT_FORM.test(key.text) ? floatKey(value) : String(value);
}

/** Go prints a float key with the fewest digits that tell it apart in 32 bits. */
function floatKey(value: number): string {
  const float = Math.fround(value);
  if (!Number.isFinite(float)) return String(float).replace("Infinity", ".inf").replace("NaN", ".nan");
  let digits = 0;
  while (Math.fround(Number(float.toExponential(digits))) !== float) digits++;
  const text = float.toExponential(digits);
  const exponent = Number(text.split("e")[1]);
  return exponent < -4 || exponent >= 6 ? text.replace(/(?<=e[-+])\d$/, "0$&") : String(Number(text));
}

export function targetOf(node: SyntaxNode): SyntaxNode {
  return node.kind === "alias" ? (node.children[0] ?? node) : node;
}

export function isMergeKey({ text, plain, tag }: SyntaxNode): boolean {
  return text === "<<" && (tag === undefined ? plain : tag === `${YAML_TAG}merge`);
}

/** Returns the maps that a `<<` merges, highest precedence first. */
export function mergeSources(value: SyntaxNode): readonly SyntaxNode[] {
  return value.kind === "list" ? value.children : [value];
}
