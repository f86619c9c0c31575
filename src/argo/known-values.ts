import { isFields, listAt, textAt, valueAt } from "../lib/fields.ts";
import { parseJson } from "../lib/json.ts";
import { parseExpression } from "./expression-parse.ts";
import { type Expression, fieldNameOf } from "./expression-tree.ts";
import { UNKNOWN } from "./mentions.ts";
import { isFailure } from "./parse-failure.ts";
import { hasTag, replaceTags, tagsIn } from "./tags.ts";

/** Every value that a variable may have. A value holds `UNKNOWN` where only a run can tell. */
export type Values = readonly string[];

/** The keys are full names, such as `inputs.parameters.size`. An absent variable may have any value. */
export type Variables = ReadonlyMap<string, Values>;

/** Beyond this size, the combinations of a text's values are not listed. */
const MAX_CHARACTERS = 200_000;
/** The rest of a longer sequence is unknown. */
const MAX_SEQUENCE = 1000;

/** Returns the texts that this one may become. Where those are too many, tags with several values become unknown. */
export function fillIn(text: string, variables: Variables): Values {
  if (!hasTag(text)) return [text];
  const tags = tagsIn(text).filter(({ closed }) => closed);
  const choices = new Map(tags.map(({ body }) => [body, valuesOfTag(body, variables)]));
  const longest = (values: Values = []): number => values.reduce((most, { length }) => Math.max(most, length), 0);
  const size = tags.reduce((sum, { body }) => sum + longest(choices.get(body)), text.length);
  if (size > MAX_CHARACTERS) return [replaceTags(text, () => UNKNOWN)];
  let count = 1;
  const strides = new Map<string, number>();
  for (const [body, { length }] of [...choices].sort(([, one], [, other]) => one.length - other.length)) {
    if (length > 1 && count * length * size > MAX_CHARACTERS) continue;
    strides.set(body, count);
    count *= length;
  }
  return Array.from({ length: count }, (_, index) =>
    replaceTags(text, ({ body }) => {
      const [values = [], stride] = [choices.get(body), strides.get(body)];
      return stride ? (values[Math.floor(index / stride) % values.length] ?? UNKNOWN) : UNKNOWN;
    }),
  );
}

function valuesOfTag(body: string, variables: Variables): Values {
  if (body.startsWith("=")) return valuesOfExpression(body.slice(1), variables);
  return variables.get(body.trim()) ?? [UNKNOWN];
}

export function asValue(value: unknown): string {
  if (typeof value !== "object") return String(value);
  return JSON.stringify(value, (_, item) => (typeof item === "bigint" ? String(item) : item));
}

/** Adds `item` and its fields, for a step or task that loops. */
export function withItems(call: unknown, variables: Variables): Variables {
  const list = textAt(call, "withParam");
  const items = [
    ...listAt(call, "withItems"),
    ...(list ? fillIn(list, variables).flatMap(parseItems) : []),
    ...sequenceItems(valueAt(call, "withSequence"), variables),
  ];
  if (items.length === 0) return variables;
  const fields = new Set(items.flatMap((item) => (isFields(item) ? Object.keys(item) : [])));
  const valuesAt = (...path: readonly string[]): Values => [
    ...new Set(items.flatMap((item) => fillIn(asValue(valueAt(item, ...path) ?? UNKNOWN), variables))),
  ];
  return new Map([
    ...variables,
    ["item", valuesAt()],
    ...[...fields].map((field) => [`item.${field}`, valuesAt(field)] as const),
  ]);
}

/** Where a bound has several values, the items cover the widest range that they allow. */
function sequenceItems(sequence: unknown, variables: Variables): Values {
  if (!isFields(sequence)) return [];
  const numbers = (value: unknown): number[] =>
    fillIn(asValue(value), variables).map((text) => (/^[-+]?\d{1,15}$/.test(text) ? Number(text) : Number.NaN));
  const [starts, limits] = [numbers(sequence.start ?? 0), numbers(sequence.end ?? sequence.count)];
  const range = (values: readonly number[]): readonly [number, number] => {
    const known = values.filter(Number.isFinite).sort((one, other) => one - other);
    return [known[0] ?? Number.NaN, known.at(-1) ?? Number.NaN];
  };
  const [[lowest, highest], [least, most]] = [range(starts), range(limits)];
  const [first, last] =
    sequence.end == null ? [lowest, highest + most - 1] : [Math.min(lowest, least), Math.max(highest, most)];
  const length = Math.min(last - first + 1, MAX_SEQUENCE);
  const isPartial = last - first >= MAX_SEQUENCE || [...starts, ...limits].some(Number.isNaN);
  const items = [...Array.from({ length }, (_, index) => first + index), ...(isPartial ? [undefined] : [])];
  const [format = "", ...others] = fillIn(textAt(sequence, "format") || "%d", variables);
  return others.length > 0 ? [UNKNOWN] : items.map((item) => formatItem(format, item));
}

/** Does what Go's `Sprintf` does with a whole number, for the verbs that can make a name. */
function formatItem(format: string, item: number | undefined): string {
  const [verb, zero, width, precision, letter] = /%(0?)(\d{0,2})(?:\.(\d{1,2}))?([dvxXob])/.exec(format) ?? [];
  if (!verb) return UNKNOWN;
  if (item === undefined) return format.replace(verb, UNKNOWN);
  const sign = item < 0 ? "-" : "";
  const digits = Math.abs(item)
    .toString({ x: 16, X: 16, o: 8, b: 2 }[letter ?? ""] ?? 10)
    .padStart(Number(precision ?? (zero ? Number(width) - sign.length : 0)), "0");
  return format.replace(verb, (sign + (letter === "X" ? digits.toUpperCase() : digits)).padStart(Number(width)));
}

function parseItems(list: string): readonly unknown[] {
  const items = parseJson(list);
  return Array.isArray(items) ? items : [UNKNOWN];
}

/** Each `UNKNOWN` in the pattern matches any text. */
export function mayMatch(pattern: string, name: string): boolean {
  const [first = "", ...rest] = pattern.split(UNKNOWN);
  const last = rest.pop();
  if (last === undefined) return pattern === name;
  let position = first.length;
  for (const piece of rest) {
    const found = name.indexOf(piece, position);
    if (found < 0) return false;
    position = found + piece.length;
  }
  return name.startsWith(first) && name.endsWith(last) && position <= name.length - last.length;
}

const MAX_TOKENS = 500;
const MAX_VALUES = 1000;
const MAX_SUM_LENGTH = 1000;

/** Returns an expression's possible values. It supports constants, variables, `+` of texts, `?:` and `??`. */
export function valuesOfExpression(source: string, variables: Variables): Values {
  const tree = parseExpression(source, MAX_TOKENS);
  return isFailure(tree) ? [UNKNOWN] : [...new Set(valuesOf(tree, variables))];
}

function valuesOf(node: Expression, variables: Variables): Values {
  const of = (child: Expression): Values => valuesOf(child, variables);
  if (node.kind === "string") return [node.text.replace(/\\(["'\\])/g, "$1")];
  if (node.kind === "boolean" || (node.kind === "number" && /^\d+$/.test(node.text))) return [node.text];
  if (node.kind === "parentheses") return of(node.body);
  if (node.kind === "ternary") return [node.ifTrue ?? node.test, node.ifFalse].flatMap(of);
  if (node.kind === "binary" && node.operator === "??") return [node.left, node.right].flatMap(of);
  if (node.kind === "binary" && node.operator === "+") return sums(of(node.left), of(node.right));
  if (node.kind !== "sequence") return variables.get(variableName(node) ?? "") ?? [UNKNOWN];
  // A `let` hides a variable of the same name.
  const declared = node.items.flatMap((item) => (item.kind === "let" ? item.name : []));
  const visible = new Map([...variables].filter(([name]) => !declared.includes(name.split(".")[0] ?? "")));
  return node.items.slice(-1).flatMap((last) => valuesOf(last, visible));
}

function variableName(node: Expression): string | undefined {
  const { target, steps } = node.kind === "access" ? node : { target: node, steps: [] };
  const fields = steps.map((step) => (step.optional ? undefined : fieldNameOf(step)));
  return target.kind === "variable" && !fields.includes(undefined) ? [target.name, ...fields].join(".") : undefined;
}

/** Two numbers may be added rather than joined, so their sum is unknown. */
function sums(starts: Values, ends: Values): Values {
  if (starts.length * ends.length > MAX_VALUES) return [UNKNOWN];
  const isNumeric = (value: string): boolean => /^\d+$/.test(value.replaceAll(UNKNOWN, "0"));
  const isTooLong = (start: string, end: string): boolean => start.length + end.length > MAX_SUM_LENGTH;
  return starts.flatMap((start) =>
    ends.map((end) => ((isNumeric(start) && isNumeric(end)) || isTooLong(start, end) ? UNKNOWN : start + end)),
  );
}
