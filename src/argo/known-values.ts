import { isFields, listAt, textAt, valueAt } from "../lib/fields.ts";
import { type Token, tokensOf } from "./expression-tokens.ts";
import { UNKNOWN } from "./mentions.ts";
import { isFault, lengthFault } from "./syntax-fault.ts";
import { hasTag, replaceTags, tagsIn } from "./tags.ts";

/** Every value that a variable may have. A value holds `UNKNOWN` where only a run can tell. */
export type Values = readonly string[];

/** By the variable's full name, such as `inputs.parameters.size`. One that is absent may have any value. */
export type Variables = ReadonlyMap<string, Values>;

/** Past so many characters, the combinations of a text's values are not spelled out. */
const MOST_CHARACTERS = 200_000;
/** The rest of a longer sequence is unknown. */
const LONGEST_SEQUENCE = 1000;

/** Returns the texts that this one may become. Where those are too many, tags with several values become unknown. */
export function fillIn(text: string, variables: Variables): Values {
  if (!hasTag(text)) return [text];
  const tags = tagsIn(text).filter(({ closed }) => closed);
  const choices = new Map(tags.map(({ body }) => [body, valuesOfTag(body, variables)]));
  const longest = (values: Values = []): number => values.reduce((most, { length }) => Math.max(most, length), 0);
  const size = tags.reduce((sum, { body }) => sum + longest(choices.get(body)), text.length);
  if (size > MOST_CHARACTERS) return [replaceTags(text, () => UNKNOWN)];
  let count = 1;
  const strides = new Map<string, number>();
  for (const [body, { length }] of [...choices].sort(([, one], [, other]) => one.length - other.length)) {
    if (length > 1 && count * length * size > MOST_CHARACTERS) continue;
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
  const length = Math.min(last - first + 1, LONGEST_SEQUENCE);
  const isPartial = last - first >= LONGEST_SEQUENCE || [...starts, ...limits].some(Number.isNaN);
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
  try {
    const items: unknown = JSON.parse(list);
    return Array.isArray(items) ? items : [UNKNOWN];
  } catch {
    return [UNKNOWN];
  }
}

/** Whether a name is what the pattern says, with any text in place of each `UNKNOWN`. */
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

const MOST_TOKENS = 500;
const MOST_VALUES = 1000;
const LONGEST_SUM = 1000;

/** Returns what an expression may come to. It understands constants, variables, `+` of texts, `?:` and `??`. */
export function valuesOfExpression(source: string, variables: Variables): Values {
  const tokens = lengthFault(source) ?? tokensOf(source);
  if (isFault(tokens) || tokens.length > MOST_TOKENS) return [UNKNOWN];
  return [...new Set(valuesOf(tokens.slice(0, -1), variables))];
}

function valuesOf(tokens: readonly Token[], variables: Variables): Values {
  const part = (start: number, end?: number): Values => valuesOf(tokens.slice(start, end), variables);
  const outer = outermost(tokens);
  const find = (symbol: string): number | undefined => outer.find((at) => tokens[at]?.text === symbol);
  const [question, fallback] = [find("?"), find("??")];
  const plus = outer.findLast((at) => tokens[at]?.text === "+");
  if (question !== undefined) {
    let open = 0;
    const colon = outer.find((at) => {
      open += Number(tokens[at]?.text === "?") - Number(tokens[at]?.text === ":");
      return at > question && open === 0;
    });
    if (colon === undefined) return [UNKNOWN];
    return [...(colon === question + 1 ? part(0, question) : part(question + 1, colon)), ...part(colon + 1)];
  }
  if (plus !== undefined) return sums(part(0, plus), part(plus + 1));
  if (fallback !== undefined) return [...part(0, fallback), ...part(fallback + 1)];
  if (tokens[0]?.text === "(" && outer.length === 1) return part(1, -1);
  const text = tokens.map((token) => token.text).join("");
  if (tokens.length === 1 && tokens[0]?.kind === "string") return [text.slice(1, -1).replace(/\\(["'\\])/g, "$1")];
  if (/^(\d+|true|false)$/.test(text)) return [text];
  return variables.get(text.replace(/\[["']([^"']*)["']\]/g, ".$1")) ?? [UNKNOWN];
}

/** Returns the positions of the tokens outside all brackets. A pair of brackets counts as its closing one. */
function outermost(tokens: readonly Token[]): readonly number[] {
  let depth = 0;
  return tokens.flatMap(({ text }, at) => {
    depth += Number(/^[([{]$/.test(text)) - Number(/^[)\]}]$/.test(text));
    return depth === 0 ? [at] : [];
  });
}

/** Two numbers may be added rather than joined, so their sum is unknown. */
function sums(starts: Values, ends: Values): Values {
  if (starts.length * ends.length > MOST_VALUES) return [UNKNOWN];
  const isNumeric = (value: string): boolean => /^\d+$/.test(value.replaceAll(UNKNOWN, "0"));
  const isTooLong = (start: string, end: string): boolean => start.length + end.length > LONGEST_SUM;
  return starts.flatMap((start) =>
    ends.map((end) => ((isNumeric(start) && isNumeric(end)) || isTooLong(start, end) ? UNKNOWN : start + end)),
  );
}
