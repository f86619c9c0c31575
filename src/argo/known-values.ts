import { isFields, listAt, textAt, valueAt } from "../kube/fields.ts";
import { UNKNOWN } from "./mentions.ts";
import { hasTag, replaceTags, tagsIn } from "./tags.ts";

/** Every value that a variable may have. A value holds `UNKNOWN` where only a run can tell. */
export type Values = readonly string[];

/** By the variable's full name, such as `inputs.parameters.size`. One that is absent may have any value. */
export type Variables = ReadonlyMap<string, Values>;

/** Past so many characters, the combinations of a text's values are not spelled out. */
const MOST_CHARACTERS = 200_000;
const CHOICE = /^[^?]+\?\s*(["'])([^"']*)\1\s*:\s*(["'])([^"']*)\3$/;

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
  for (const [body, { length }] of choices) {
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

/** Of expressions, it understands a lone variable and a choice between two texts. */
function valuesOfTag(body: string, variables: Variables): Values {
  if (!body.startsWith("=")) return variables.get(body.trim()) ?? [UNKNOWN];
  const expression = body.slice(1).trim();
  const [, , one, , other] = CHOICE.exec(expression) ?? [];
  if (one !== undefined && other !== undefined) return [one, other];
  return variables.get(expression.replace(/\[["']([^"']*)["']\]/g, ".$1")) ?? [UNKNOWN];
}

export function asValue(value: unknown): string {
  if (typeof value !== "object") return String(value);
  return JSON.stringify(value, (_, item) => (typeof item === "bigint" ? String(item) : item));
}

/** Adds `item` and its fields, for a step or task that loops. */
export function withItems(call: unknown, variables: Variables): Variables {
  const list = textAt(call, "withParam");
  const items = [...listAt(call, "withItems"), ...(list ? fillIn(list, variables).flatMap(parseItems) : [])];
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
