import { Tagged } from "../../yaml/ansible.ts";
import { looksSecret } from "../model/secret-values.ts";
import { child, fieldOf, type Scope, type Source } from "./source.ts";

export interface Evaluated extends Source {
  /** The reason why the Jinja cannot be evaluated. `value` is then the text as written. */
  readonly error?: string;
  /** Whether the value comes from Ansible Vault, or from a variable that is named like a password. */
  readonly secret?: boolean;
}

const MAX_DEPTH = 30;
const MAX_TEXT = 1_000_000;
const OPENING = /\{[{%#]/g;
const PLAIN = /\{\{-?\s*([A-Za-z_]\w*)((?:\.\w+|\[\d+\]|\['[^']*'\]|\["[^"]*"\])*)\s*-?\}\}/y;
const QUOTED = /\{\{\s*(?:'([^'\\]*)'|"([^"\\]*)")\s*\}\}/y;
const RAW = /\{%-?\s*raw\s*-?%\}([\s\S]*?)\{%-?\s*endraw\s*-?%\}/y;

/** Evaluates one value as Ansible would when it applies the definitions. It does not descend into maps or lists. */
export function evaluate(source: Source): Evaluated {
  const { value, scope } = source;
  if (value instanceof Tagged) return evaluateTag(source, value);
  if (typeof value !== "string" || !scope || !value.includes("{")) return source;
  const whole = matchAt(PLAIN, value, 0);
  if (whole?.[0] !== value) return render(source, value, scope);
  const found = lookUp(source, whole, scope);
  return found.error ? { ...source, error: found.error } : found;
}

function evaluateTag(source: Source, { tag, value }: Tagged): Evaluated {
  if (tag === "!unsafe") return { ...source, value, scope: undefined };
  if (tag === "!!float") return source;
  if (tag.startsWith("!vault")) return { ...source, secret: true };
  return { ...source, error: `millrace does not read the tag ${tag}` };
}

function lookUp(source: Source, [, name = "", members = ""]: RegExpExecArray, scope: Scope): Evaluated {
  if (source.depth >= MAX_DEPTH) return { ...source, error: `the variable "${name}" is made from itself` };
  const variable = scope(name);
  if (typeof variable === "string") return { ...source, error: variable };
  let found = evaluate({ ...variable, depth: source.depth + 1 });
  let last = name;
  for (const [, ...spellings] of members.matchAll(/\.(\w+)|\[(\d+)\]|\['([^']*)'\]|\["([^"]*)"\]/g)) {
    if (found.error) break;
    last = spellings.find((spelling) => spelling !== undefined) ?? "";
    found = evaluate(child(found, Array.isArray(found.value) ? Number(last) : last));
    if (found.value === undefined) return { ...source, error: `the variable "${name}" has no "${last}"` };
  }
  return { ...found, secret: found.secret || looksSecret(last, found.value) };
}

function render(source: Source, text: string, scope: Scope): Evaluated {
  let [result, position, secret] = ["", 0, false];
  for (let next = matchAt(OPENING, text, 0); next; next = matchAt(OPENING, text, position)) {
    const piece = pieceAt(source, text, next.index, scope);
    if (typeof piece === "string") return { ...source, error: piece };
    result += text.slice(position, next.index) + piece.text;
    position = next.index + piece.length;
    secret ||= piece.secret === true;
    if (result.length > MAX_TEXT) return { ...source, error: "it grows past 1 MB" };
  }
  // Two spaces between the braces are infra.aap_configuration's way to keep Jinja for later.
  const value = (result + text.slice(position)).replace(/\{ {2}([{%])/g, "{$1");
  return { ...source, value, scope: undefined, secret };
}

interface Piece {
  readonly text: string;
  /** The length of the Jinja that `text` replaces. */
  readonly length: number;
  readonly secret?: boolean;
}

function pieceAt(source: Source, text: string, index: number, scope: Scope): Piece | string {
  const literal = matchAt(RAW, text, index) ?? matchAt(QUOTED, text, index);
  if (literal) return { text: literal[1] ?? literal[2] ?? "", length: literal[0].length };
  const plain = matchAt(PLAIN, text, index);
  if (!plain)
    return `${source.depth > 0 ? `${fieldOf(source)} in ${source.file}` : "it"} is more than a plain variable`;
  const { value, error, secret } = lookUp(source, plain, scope);
  const printed = secret && value instanceof Tagged ? "" : scalarText(value);
  if (error || printed === undefined) return error ?? `the variable "${plain[1]}" is not text or a number`;
  return { text: printed, length: plain[0].length, secret };
}

/** Prints a scalar as Python does. */
export function scalarText(value: unknown): string | undefined {
  if (value instanceof Tagged) return value.tag === "!!float" ? `${value.value}.0` : undefined;
  if (typeof value === "boolean") return value ? "True" : "False";
  return ["string", "number", "bigint"].includes(typeof value) ? String(value) : undefined;
}

function matchAt(pattern: RegExp, text: string, index: number): RegExpExecArray | null {
  pattern.lastIndex = index;
  return pattern.exec(text);
}
