import { KEYWORDS, type Token, tokensOf } from "./expression-tokens.ts";
import { isFault, lengthFault, type SyntaxFault } from "./syntax-fault.ts";

/** A variable and its members, as far as they are spelt out: `tasks['a'].outputs`. */
export interface VariableUse {
  readonly path: readonly string[];
  readonly offset: number;
  readonly end: number;
}

/** What an expression needs from its surroundings. */
export interface Expression {
  readonly variables: readonly VariableUse[];
  readonly functions: readonly string[];
}

interface Reader {
  readonly tokens: readonly Token[];
  readonly variables: VariableUse[];
  readonly functions: string[];
  readonly declared: Set<string>;
  position: number;
  depth: number;
  predicates: number;
}

const DEEPEST = 200;
const NEGATABLE = ["in", "matches", "contains", "startsWith", "endsWith"];
const BINARY_BY_STRENGTH = [
  ["|"],
  ["or", "||"],
  ["and", "&&"],
  ["==", "!=", "<", ">", "<=", ">=", ...NEGATABLE],
  [".."],
  ["+", "-"],
  ["*", "/", "%"],
  ["**", "^"],
  ["??"],
];
const UNARY_STRENGTH: Readonly<Record<string, number>> = { not: 6, "!": 6, "-": 7, "+": 7 };

/** The functions whose second argument may use `#`, `.field` and braces. */
export const PREDICATE_FUNCTIONS =
  "all none any one filter map count sum find findIndex findLast findLastIndex groupBy sortBy reduce".split(" ");

class Unreadable implements SyntaxFault {
  readonly fault: string;

  constructor(fault: string) {
    this.fault = fault;
  }
}

/** Reads expr-lang, the language of `{{= }}` and of Argo's `expression` fields. */
export function parseExpression(source: string): Expression | SyntaxFault {
  const tokens = lengthFault(source) ?? tokensOf(source);
  if (isFault(tokens)) return tokens;
  const reader: Reader = {
    tokens,
    variables: [],
    functions: [],
    declared: new Set(),
    position: 0,
    depth: 0,
    predicates: 0,
  };
  try {
    sequence(reader);
    if (peek(reader).kind !== "end") fail(reader, "an operator");
  } catch (error) {
    if (error instanceof Unreadable) return { ...error };
    throw error;
  }
  const isFree = (name = ""): boolean => !reader.declared.has(name);
  return {
    variables: reader.variables.filter(({ path }) => isFree(path[0])),
    functions: reader.functions.filter(isFree),
  };
}

function peek({ tokens, position }: Reader, ahead = 0): Token {
  return tokens[Math.min(position + ahead, tokens.length - 1)] as Token;
}

function next(reader: Reader): Token {
  reader.position++;
  return peek(reader, -1);
}

function take(reader: Reader, text: string): boolean {
  return peek(reader).text === text && Boolean(next(reader));
}

function expect(reader: Reader, text: string): void {
  if (!take(reader, text)) fail(reader, `"${text}"`);
}

function expectName(reader: Reader): string {
  return peek(reader).kind === "name" ? next(reader).text : fail(reader, "a name");
}

function fail(reader: Reader, expected: string): never {
  const { kind, text } = peek(reader);
  throw new Unreadable(`expected ${expected}, but ${kind === "end" ? "it ends" : `found "${text.slice(0, 60)}"`}`);
}

function sequence(reader: Reader): void {
  do expression(reader);
  while (take(reader, ";") && peek(reader).kind !== "end");
}

function expression(reader: Reader, strength = 0): void {
  if (++reader.depth > DEEPEST) throw new Unreadable(`it nests over the limit of ${DEEPEST}`);
  while (strength === 0 && take(reader, "let")) declaration(reader);
  if (strength === 0 && take(reader, "if")) branches(reader);
  else operations(reader, strength);
  reader.depth--;
}

function declaration(reader: Reader): void {
  reader.declared.add(expectName(reader));
  expect(reader, "=");
  expression(reader);
  expect(reader, ";");
}

function branches(reader: Reader): void {
  do {
    expression(reader);
    block(reader);
    expect(reader, "else");
  } while (take(reader, "if"));
  block(reader);
}

function block(reader: Reader): void {
  expect(reader, "{");
  sequence(reader);
  expect(reader, "}");
}

function operations(reader: Reader, weakest: number): void {
  operand(reader);
  for (let previous = ""; ; ) {
    const negated = peek(reader).text === "not" && NEGATABLE.includes(peek(reader, 1).text);
    const { text } = peek(reader, Number(negated));
    const strength = BINARY_BY_STRENGTH.findIndex((operators) => operators.includes(text));
    if (strength < weakest) break;
    if (previous === "??" && text !== "??" && text !== "|") {
      throw new Unreadable(`"??" needs parentheses to be mixed with "${text}"`);
    }
    reader.position += 1 + Number(negated);
    if (text === "|") call(reader, expectName(reader), 1);
    else expression(reader, strength + 1);
    previous = text;
  }
  while (weakest === 0 && take(reader, "?")) alternatives(reader);
}

function alternatives(reader: Reader): void {
  if (peek(reader).text !== ":") expression(reader);
  expect(reader, ":");
  expression(reader);
}

function operand(reader: Reader): void {
  const { kind, text, offset } = peek(reader);
  if (kind === "number" || (kind === "name" && ["true", "false", "nil"].includes(text))) next(reader);
  else if (kind === "name" && peek(reader, 1).text !== "(") {
    const path = [next(reader).text];
    const end = spelledMembers(reader, path);
    reader.variables.push({ path, offset, end });
    members(reader);
  } else {
    compound(reader);
    members(reader);
  }
}

function compound(reader: Reader): void {
  const { kind, text } = peek(reader);
  if (kind === "name" || take(reader, "::")) call(reader, expectName(reader), 0);
  else if (kind === "string" || (reader.predicates > 0 && text.startsWith("#"))) next(reader);
  else if (Object.hasOwn(UNARY_STRENGTH, text)) expression(reader, UNARY_STRENGTH[next(reader).text]);
  else if (take(reader, "[")) list(reader, "]", () => expression(reader));
  else if (take(reader, "{")) list(reader, "}", () => pair(reader));
  else if (take(reader, "(")) {
    sequence(reader);
    expect(reader, ")");
  } else if (reader.predicates === 0 || text !== ".") fail(reader, "a value");
}

/** Adds `.name` and `['name']` to the path, and tells where they end. */
function spelledMembers(reader: Reader, path: string[]): number {
  for (;;) {
    const [first, second, third] = [peek(reader), peek(reader, 1), peek(reader, 2)];
    const dotted = (first.text === "." || first.text === "?.") && second.kind === "name" && third.text !== "(";
    const indexed = first.text === "[" && second.kind === "string" && third.text === "]" && !second.text.includes("\\");
    if (!dotted && !indexed) return peek(reader, -1).offset + peek(reader, -1).text.length;
    path.push(dotted ? second.text : second.text.slice(1, -1));
    reader.position += dotted ? 2 : 3;
  }
}

function members(reader: Reader): void {
  for (;;) {
    const optional = take(reader, "?.");
    if (take(reader, "[")) subscript(reader);
    else if (optional || take(reader, ".")) member(reader);
    else return;
  }
}

function member(reader: Reader): void {
  if (KEYWORDS.includes(peek(reader).text)) next(reader);
  else expectName(reader);
  if (take(reader, "(")) list(reader, ")", () => expression(reader));
}

function subscript(reader: Reader): void {
  if (peek(reader).text !== ":") expression(reader);
  if (take(reader, ":") && peek(reader).text !== "]") expression(reader);
  expect(reader, "]");
}

function call(reader: Reader, name: string, piped: number): void {
  reader.functions.push(name);
  expect(reader, "(");
  const count = list(reader, ")", (index) => {
    const isPredicate = index + piped === 1 && PREDICATE_FUNCTIONS.includes(name);
    reader.predicates += Number(isPredicate);
    if (isPredicate && peek(reader).text === "{") block(reader);
    else expression(reader);
    reader.predicates -= Number(isPredicate);
  });
  if (count + piped < 2 && PREDICATE_FUNCTIONS.includes(name) && name !== "count" && name !== "sum") {
    throw new Unreadable(`${name} needs a list and a condition`);
  }
}

function pair(reader: Reader): void {
  if (peek(reader).text === "(") expression(reader);
  else if (["name", "number", "string"].includes(peek(reader).kind)) next(reader);
  else fail(reader, "a key");
  expect(reader, ":");
  expression(reader);
}

function list(reader: Reader, closer: string, item: (index: number) => void): number {
  let count = 0;
  while (peek(reader).text !== closer) {
    item(count++);
    if (!take(reader, ",")) break;
  }
  expect(reader, closer);
  return count;
}
