import { CodedError } from "../lib/errors.ts";
import { type Expression, KEYWORDS, type Span, type Step } from "./expression-tree.ts";
import { checkLength, isFailure, type ParseFailure } from "./parse-failure.ts";

interface Token extends Span {
  readonly kind: "name" | "number" | "string" | "symbol" | "end";
  readonly text: string;
}

const NAME = String.raw`[\p{L}\p{Nd}_$]`;
const ESCAPE = String.raw`[abfnrtv\\]|[0-3][0-7]{2}|x[\da-fA-F]{2}|u[\da-fA-F]{4}|u\{[\da-fA-F]{1,6}\}|U[\da-fA-F]{8}`;
const DECIMAL = String.raw`(?:\d[\d_]*(?:\.(?!\.)[\d_]*)?|\.\d[\d_]*)(?:[eE][-+]?\d[\d_]*)?`;
const quoted = (quote: string): string => String.raw`${quote}(?:[^${quote}\\\n]|\\(?:${ESCAPE}|${quote}))*${quote}`;
const TOKEN = new RegExp(
  [
    String.raw`(\s+|//[^\n]*|/\*[^]*?\*/)`,
    String.raw`(0[xX][\da-fA-F_]+|0[oO][0-7_]+|0[bB][01_]+|${DECIMAL})`,
    `(${quoted("'")}|${quoted('"')}|(?:\`[^\`]*\`)+)`,
    `(${NAME}+)`,
    String.raw`\?[.?]?|##?${NAME}*|\|\|?|::?|\.\.?|[&!=*<>][&=*]?|/(?!\*)|[-+,;%^()[\]{}]`,
  ].join("|"),
  "uy",
);

/** Splits an expr-lang expression into tokens. The last one has the kind `end`. */
function tokenize(source: string): Token[] | ParseFailure {
  const tokens: Token[] = [];
  for (let offset = 0; offset < source.length; offset = TOKEN.lastIndex) {
    TOKEN.lastIndex = offset;
    const match = TOKEN.exec(source);
    if (!match) return { reason: describeInvalid(source, offset) };
    const [text, skipped] = match;
    if (!skipped) tokens.push({ kind: kindOf(match), text, start: offset, end: TOKEN.lastIndex });
  }
  return [...tokens, { kind: "end", text: "", start: source.length, end: source.length }];
}

function kindOf([, , number, string, name]: RegExpExecArray): Token["kind"] {
  if (name) return KEYWORDS.includes(name) ? "symbol" : "name";
  return number ? "number" : string ? "string" : "symbol";
}

function describeInvalid(source: string, offset: number): string {
  const [character = ""] = source.slice(offset, offset + 2);
  if ("'\"`".includes(character)) return "a string is not closed, or has an unknown escape such as \\d (write \\\\d)";
  return character === "/" ? "a comment is not closed" : `"${character}" has no meaning`;
}

interface Parser {
  readonly tokens: readonly Token[];
  position: number;
  depth: number;
  /** The number of predicates that enclose the position. */
  predicates: number;
}

const MAX_DEPTH = 200;
const NEGATABLE = ["in", "matches", "contains", "startsWith", "endsWith"];
const POWER = ["**", "^"];
export const COMPARISONS = ["==", "!=", "<", ">", "<=", ">=", ...NEGATABLE];
/** An operator's precedence is its index here. */
const BINARY = [["|"], ["or", "||"], ["and", "&&"], COMPARISONS, [".."], ["+", "-"], ["*", "/", "%"], POWER, ["??"]];
const UNARY_PRECEDENCE: Readonly<Record<string, number>> = { not: 6, "!": 6, "-": 7, "+": 7 };

/** The functions whose second argument is a predicate, which may use `#`, `.field` and braces. */
export const PREDICATE_FUNCTIONS =
  "all none any one filter map count sum find findIndex findLast findLastIndex groupBy sortBy reduce".split(" ");

/** Parses expr-lang. A caller that recurses over the tree sets `maxTokens`, which bounds the tree's depth. */
export function parseExpression(source: string, maxTokens = Infinity): Expression | ParseFailure {
  const tokens = checkLength(source) ?? tokenize(source);
  if (isFailure(tokens)) return tokens;
  if (tokens.length > maxTokens) return { reason: `it is over the limit of ${maxTokens} tokens` };
  const parser: Parser = { tokens, position: 0, depth: 0, predicates: 0 };
  try {
    const tree = sequence(parser);
    return peek(parser).kind === "end" ? tree : expected(parser, "an operator");
  } catch (error) {
    if (error instanceof CodedError) return { reason: error.message };
    throw error;
  }
}

function peek({ tokens, position }: Parser, ahead = 0): Token {
  return tokens[Math.min(position + ahead, tokens.length - 1)] as Token;
}

function next(parser: Parser): Token {
  parser.position++;
  return peek(parser, -1);
}

function take(parser: Parser, text: string): boolean {
  return peek(parser).text === text && Boolean(next(parser));
}

function expect(parser: Parser, text: string): void {
  if (!take(parser, text)) expected(parser, `"${text}"`);
}

function expectName(parser: Parser): string {
  return peek(parser).kind === "name" ? next(parser).text : expected(parser, "a name");
}

function expected(parser: Parser, what: string): never {
  const { kind, text } = peek(parser);
  return fail(`expected ${what}, but ${kind === "end" ? "it ends" : `found "${text.slice(0, 60)}"`}`);
}

function fail(reason: string): never {
  throw new CodedError("expression-syntax", reason);
}

/** Returns the span from the start of a token or node to the end of the last token that was read. */
function since(parser: Parser, { start }: Span): Span {
  return { start, end: peek(parser, -1).end };
}

function sequence(parser: Parser): Expression {
  const first = expression(parser);
  if (peek(parser).text !== ";") return first;
  const parts = [first];
  while (take(parser, ";") && peek(parser).kind !== "end") parts.push(expression(parser));
  const items = parts.flatMap((part) => (part.kind === "sequence" ? part.items : part));
  return { kind: "sequence", items, ...since(parser, first) };
}

function expression(parser: Parser, precedence = 0): Expression {
  if (++parser.depth > MAX_DEPTH) fail(`it nests over the limit of ${MAX_DEPTH}`);
  const lets: Expression[] = [];
  while (precedence === 0 && peek(parser).text === "let") lets.push(declaration(parser));
  const body = precedence === 0 && peek(parser).text === "if" ? ifElse(parser) : operations(parser, precedence);
  parser.depth--;
  return lets[0] ? { kind: "sequence", items: [...lets, body], ...since(parser, lets[0]) } : body;
}

function declaration(parser: Parser): Expression {
  const [keyword, name] = [next(parser), expectName(parser)];
  expect(parser, "=");
  const value = expression(parser);
  expect(parser, ";");
  return { kind: "let", name, value, ...since(parser, keyword) };
}

function ifElse(parser: Parser): Expression {
  const branches = [];
  while (peek(parser).text === "if") {
    branches.push({ keyword: next(parser), test: expression(parser), ifTrue: enclosed(parser, "{", "}") });
    expect(parser, "else");
  }
  return branches.reduceRight<Expression>(
    (ifFalse, { keyword, test, ifTrue }) => ({ kind: "if", test, ifTrue, ifFalse, ...since(parser, keyword) }),
    enclosed(parser, "{", "}"),
  );
}

function enclosed(parser: Parser, opener: string, closer: string): Expression {
  expect(parser, opener);
  const body = sequence(parser);
  expect(parser, closer);
  return body;
}

function operations(parser: Parser, minPrecedence: number): Expression {
  let left = operand(parser);
  for (let previous = ""; ; ) {
    const negated = peek(parser).text === "not" && NEGATABLE.includes(peek(parser, 1).text);
    const { text } = peek(parser, Number(negated));
    const precedence = BINARY.findIndex((operators) => operators.includes(text));
    if (precedence < minPrecedence) return minPrecedence === 0 ? ternaries(parser, left) : left;
    if (previous === "??" && text !== "??" && text !== "|") fail(`"??" needs parentheses to be mixed with "${text}"`);
    parser.position += 1 + Number(negated);
    const right = text === "|" ? call(parser, 1) : rightOperand(parser, precedence);
    left = { kind: "binary", operator: negated ? `not ${text}` : text, left, right, ...since(parser, left) };
    previous = text;
  }
}

/** Powers group to the right, so the right operand of one includes those that follow it. */
function rightOperand(parser: Parser, precedence: number): Expression {
  const powers = [];
  let last = expression(parser, precedence + 1);
  while (BINARY[precedence] === POWER && POWER.includes(peek(parser).text)) {
    powers.push({ left: last, operator: next(parser).text });
    last = expression(parser, precedence + 1);
  }
  return powers.reduceRight<Expression>(
    (right, { left, operator }) => ({ kind: "binary", operator, left, right, ...since(parser, left) }),
    last,
  );
}

function ternaries(parser: Parser, test: Expression): Expression {
  while (take(parser, "?")) {
    const ifTrue = peek(parser).text === ":" ? undefined : expression(parser);
    expect(parser, ":");
    test = { kind: "ternary", test, ifTrue, ifFalse: expression(parser), ...since(parser, test) };
  }
  return test;
}

function operand(parser: Parser): Expression {
  const first = peek(parser);
  const { kind, text, start } = first;
  if (kind === "number") return { ...next(parser), kind };
  if (["true", "false", "nil"].includes(text)) return { ...next(parser), kind: text === "nil" ? "nil" : "boolean" };
  // In a predicate, `.name` has an implied `#` that takes up no room.
  const isImplied = parser.predicates > 0 && text === ".";
  const target: Expression = isImplied ? { kind: "pointer", name: "#", start, end: start } : primary(parser);
  const steps: Step[] = [];
  while ([".", "?.", "["].includes(peek(parser).text)) steps.push(step(parser));
  return steps.length > 0 ? { kind: "access", target, steps, ...since(parser, first) } : target;
}

function primary(parser: Parser): Expression {
  const token = peek(parser);
  const { kind, text } = token;
  if (kind === "name" && peek(parser, 1).text !== "(") return { kind: "variable", ...named(next(parser)) };
  if (kind === "name" || take(parser, "::")) return { ...call(parser, 0), start: token.start };
  if (kind === "string") return stringOf(next(parser));
  if (parser.predicates > 0 && text.startsWith("#")) return { kind: "pointer", ...named(next(parser)) };
  if (Object.hasOwn(UNARY_PRECEDENCE, text)) {
    const inner = expression(parser, UNARY_PRECEDENCE[next(parser).text]);
    return { kind: "unary", operator: text, operand: inner, ...since(parser, token) };
  }
  if (take(parser, "[")) return { kind: "list", items: list(parser, "]"), ...since(parser, token) };
  if (take(parser, "{")) return { kind: "map", items: list(parser, "}", () => pair(parser)), ...since(parser, token) };
  if (text !== "(") expected(parser, "a value");
  return { kind: "parentheses", body: enclosed(parser, "(", ")"), ...since(parser, token) };
}

function named({ text, start, end }: Token): Span & { name: string } {
  return { name: text, start, end };
}

function stringOf({ kind, text, start, end }: Token): Expression {
  const quote = kind === "string" ? text.charAt(0) : "";
  return { kind: "string", text: quote ? text.slice(1, -1) : text, quote, start, end };
}

function step(parser: Parser): Step {
  const first = next(parser);
  const optional = first.text === "?.";
  if (first.text === "[" || (optional && take(parser, "["))) {
    const from = peek(parser).text === ":" ? undefined : expression(parser);
    const isSlice = take(parser, ":");
    const to = isSlice && peek(parser).text !== "]" ? expression(parser) : undefined;
    expect(parser, "]");
    const shared = { optional, ...since(parser, first) };
    return from && !isSlice ? { kind: "index", index: from, ...shared } : { kind: "slice", from, to, ...shared };
  }
  const name = KEYWORDS.includes(peek(parser).text) ? next(parser).text : expectName(parser);
  if (!take(parser, "(")) return { kind: "field", name, optional, ...since(parser, first) };
  return { kind: "method", name, args: list(parser, ")"), optional, ...since(parser, first) };
}

/** `piped` is the number of arguments that come from a `|`. */
function call(parser: Parser, piped: number): Expression {
  const [first, name] = [peek(parser), expectName(parser)];
  const takesPredicate = PREDICATE_FUNCTIONS.includes(name);
  expect(parser, "(");
  const args = list(parser, ")", (index) => (takesPredicate && index + piped === 1 ? predicate : expression)(parser));
  if (takesPredicate && args.length + piped < 2 && name !== "count" && name !== "sum") {
    fail(`${name} needs a list and a condition`);
  }
  return { kind: "call", name, args, ...since(parser, first) };
}

function predicate(parser: Parser): Expression {
  const first = peek(parser);
  parser.predicates++;
  const body = first.text === "{" ? enclosed(parser, "{", "}") : expression(parser);
  parser.predicates--;
  return { kind: "predicate", body, ...since(parser, first) };
}

function pair(parser: Parser): Expression {
  const { kind, text } = peek(parser);
  if (text !== "(" && (kind === "symbol" || kind === "end")) expected(parser, "a key");
  const key = text === "(" ? expression(parser) : stringOf(next(parser));
  expect(parser, ":");
  return { kind: "pair", key, value: expression(parser), ...since(parser, key) };
}

function list(parser: Parser, closer: string, item = (_index: number) => expression(parser)): Expression[] {
  const items: Expression[] = [];
  while (peek(parser).text !== closer) {
    items.push(item(items.length));
    if (!take(parser, ",")) break;
  }
  expect(parser, closer);
  return items;
}
