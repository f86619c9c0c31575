import { type Token, tokensOf } from "./expression-tokens.ts";
import { Duration, methodOf, numberOf, Time, unsupported, type Value } from "./go-values.ts";
import { isFault } from "./syntax-fault.ts";

/** Worked out only when needed, as in `last == nil || last.Unix() > 0`. */
type Lazy = () => Value;
type Operator = (left: Value, right: Lazy) => Value;

interface Reader {
  /** Last first. */
  readonly tokens: Token[];
  readonly scope: ReadonlyMap<string, Value>;
}

const MOST_TOKENS = 5000;
const LITERALS = new Map<string, Value>([
  ["true", true],
  ["false", false],
  ["nil", null],
]);

const or: Operator = (left, right) => truth(left) || truth(right());
const and: Operator = (left, right) => truth(left) && truth(right());
const BY_STRENGTH: readonly Readonly<Record<string, Operator>>[] = [
  { "||": or, or },
  { "&&": and, and },
  {
    "==": (left, right) => isEqual(left, right()),
    "!=": (left, right) => !isEqual(left, right()),
    "<": (left, right) => compare(left, right()) < 0,
    "<=": (left, right) => compare(left, right()) <= 0,
    ">": (left, right) => compare(left, right()) > 0,
    ">=": (left, right) => compare(left, right()) >= 0,
    in: (left, right) => listOf(right()).some((item) => isEqual(left, item)),
  },
  { "+": (left, right) => add(left, right()), "-": (left, right) => subtract(left, right()) },
  {
    "*": (left, right) => numberOf(left) * numberOf(right()),
    "/": (left, right) => numberOf(left) / numberOf(right()),
    "%": (left, right) => numberOf(left) % (numberOf(right()) || unsupported()),
  },
];

/** The common part of expr-lang. Throws Unsupported for the rest. Names in `scope` may have dots. */
export function evaluate(source: string, scope: ReadonlyMap<string, Value>): Value {
  const tokens = tokensOf(source);
  if (isFault(tokens) || tokens.length > MOST_TOKENS) return unsupported();
  const reader = { tokens: tokens.reverse(), scope };
  const result = operations(reader, 0);
  return reader.tokens.length === 1 ? result() : unsupported();
}

function take({ tokens }: Reader, text: string): boolean {
  return tokens.at(-1)?.text === text && Boolean(tokens.pop());
}

function operations(reader: Reader, strength: number): Lazy {
  const operators = BY_STRENGTH[strength];
  if (!operators) return unary(reader);
  let result = operations(reader, strength + 1);
  for (let count = 0; ; count++) {
    const operator = Object.entries(operators).find(([text]) => take(reader, text))?.[1];
    if (!operator) return result;
    // In expr, `a < b < c` is a chain.
    if (count > 0 && "<" in operators) return unsupported();
    const [left, right] = [result, operations(reader, strength + 1)];
    result = () => operator(left(), right);
  }
}

function unary(reader: Reader): Lazy {
  const negates = take(reader, "!") || take(reader, "not");
  if (!negates && !take(reader, "-")) return methods(reader, operand(reader));
  const inner = unary(reader);
  return () => (negates ? !truth(inner()) : -numberOf(inner()));
}

function operand(reader: Reader): Lazy {
  const { kind, text } = reader.tokens.pop() ?? unsupported();
  if (text === "[") return items(reader, "]");
  if (text === "(") {
    const inner = operations(reader, 0);
    return take(reader, ")") ? inner : unsupported();
  }
  if (kind === "number") return () => Number(text.replaceAll("_", ""));
  if (kind === "string" && !text.includes("\\")) return () => text.slice(1, -1);
  return kind === "name" ? variable(reader, text) : unsupported();
}

function variable(reader: Reader, first: string): Lazy {
  const { tokens, scope } = reader;
  let name = first;
  while (tokens.at(-3)?.text !== "(" && take(reader, ".")) name += `.${tokens.pop()?.text}`;
  const value = LITERALS.has(name) ? LITERALS.get(name) : scope.get(name);
  if (value === undefined) return unsupported();
  if (typeof value !== "function") return () => value;
  const given = take(reader, "(") ? items(reader, ")") : unsupported();
  return () => value(...given());
}

function methods(reader: Reader, subject: Lazy): Lazy {
  if (!take(reader, ".")) return subject;
  const name = reader.tokens.pop()?.text ?? "";
  const given = take(reader, "(") ? items(reader, ")") : unsupported();
  return methods(reader, () => methodOf(subject(), name)(...given()));
}

function items(reader: Reader, closer: string): () => Value[] {
  const all: Lazy[] = [];
  while (!take(reader, closer)) {
    if (all.length > 0 && !take(reader, ",")) unsupported();
    all.push(operations(reader, 0));
  }
  return () => all.map((item) => item());
}

function truth(value: Value): boolean {
  return typeof value === "boolean" ? value : unsupported();
}

function listOf(value: Value): readonly Value[] {
  return Array.isArray(value) ? value : unsupported();
}

function isEqual(left: Value, right: Value): boolean {
  if (left === null || right === null) return left === right;
  return typeof left === "object" || typeof right === "object" ? compare(left, right) === 0 : left === right;
}

function compare(left: Value, right: Value): number {
  if (typeof left === "string" && typeof right === "string") return Number(left > right) - Number(left < right);
  const difference = subtract(left, right);
  return difference instanceof Duration ? difference.ms : numberOf(difference);
}

function add(left: Value, right: Value): Value {
  if (typeof left === "string" && typeof right === "string") return left + right;
  return left instanceof Time ? methodOf(left, "Add")(right) : numberOf(left) + numberOf(right);
}

function subtract(left: Value, right: Value): Value {
  if (left instanceof Time && right instanceof Time) return new Duration(left.ms - right.ms);
  if (left instanceof Time && right instanceof Duration) return new Time(left.ms - right.ms, left.zone);
  if (left instanceof Duration && right instanceof Duration) return new Duration(left.ms - right.ms);
  return numberOf(left) - numberOf(right);
}
