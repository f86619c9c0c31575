import { fieldsAt, numberAt, textAt } from "../lib/fields.ts";
import type { KubeObject } from "../model/object.ts";
import { COMPARISONS, parseExpression } from "./expression-parse.ts";
import type { Expression, Step } from "./expression-tree.ts";
import {
  Duration,
  functionsAt,
  methodOf,
  numberOf,
  Time,
  textOf,
  UnsupportedError,
  unsupported,
  type Value,
} from "./go-values.ts";
import { isFailure } from "./parse-failure.ts";
import { replaceTags } from "./tags.ts";

/** Evaluates a CronWorkflow's `when` for one firing. Returns undefined if it is not supported. */
export function evaluateWhen(cron: KubeObject, firingMs: number): boolean | undefined {
  const when = textAt(cron, "spec", "when");
  if (!when) return true;
  // The controller evaluates it just after the second begins.
  const scope = new Map([...variablesOf(cron), ...functionsAt(firingMs + 1)]);
  try {
    const filled = replaceTags(when, ({ body }) =>
      textOf(body.startsWith("=") ? evaluate(body.slice(1), scope) : scope.get(body.trim())),
    );
    // Argo passes the rest to govaluate, which agrees with expr on literals, comparisons and logic.
    const result = evaluate(filled, new Map());
    return typeof result === "boolean" ? result : undefined;
  } catch (error) {
    // A RangeError means a date out of range, or a stack overflow.
    if (error instanceof UnsupportedError || error instanceof RangeError) return undefined;
    throw error;
  }
}

function variablesOf(cron: KubeObject): [string, Value][] {
  const last = textAt(cron, "status", "lastScheduledTime");
  const labels = Object.entries(fieldsAt(cron, "metadata", "labels"));
  const variables: [string, Value][] = [
    ["name", cron.metadata.name],
    ["namespace", cron.metadata.namespace ?? ""],
    ["failed", numberAt(cron, "status", "failed") ?? 0],
    ["succeeded", numberAt(cron, "status", "succeeded") ?? 0],
    ["lastScheduledTime", last ? new Time(Date.parse(last)) : null],
    ...labels.map(([key, value]): [string, Value] => [`labels.${key}`, String(value)]),
  ];
  return variables.map(([name, value]) => [`cronworkflow.${name}`, value]);
}

/** A value that is computed only when needed, as in `last == nil || last.Unix() > 0`. */
type Lazy = () => Value;
type Operator = (left: Value, right: Lazy) => Value;
type Scope = ReadonlyMap<string, Value>;

const MAX_TOKENS = 5000;

const or: Operator = (left, right) => truth(left) || truth(right());
const and: Operator = (left, right) => truth(left) && truth(right());
const OPERATORS: Readonly<Record<string, Operator>> = {
  ...{ "||": or, or, "&&": and, and },
  "==": (left, right) => isEqual(left, right()),
  "!=": (left, right) => !isEqual(left, right()),
  "<": (left, right) => compare(left, right()) < 0,
  "<=": (left, right) => compare(left, right()) <= 0,
  ">": (left, right) => compare(left, right()) > 0,
  ">=": (left, right) => compare(left, right()) >= 0,
  in: (left, right) => listOf(right()).some((item) => isEqual(left, item)),
  "+": (left, right) => add(left, right()),
  "-": (left, right) => subtract(left, right()),
  "*": (left, right) => numberOf(left) * numberOf(right()),
  "/": (left, right) => numberOf(left) / numberOf(right()),
  "%": (left, right) => numberOf(left) % (numberOf(right()) || unsupported()),
};

/** Evaluates the common part of expr-lang, and throws `UnsupportedError` for the rest. Names in `scope` may have dots. */
function evaluate(source: string, scope: Scope): Value {
  const tree = parseExpression(source, MAX_TOKENS);
  return isFailure(tree) ? unsupported() : compile(tree, scope)();
}

/** Refuses an unknown name or construct even in a branch that is not taken, because Argo may refuse it too. */
function compile(node: Expression, scope: Scope): Lazy {
  switch (node.kind) {
    case "nil":
      return () => null;
    case "boolean":
      return () => node.text === "true";
    case "number":
      return () => Number(node.text.replaceAll("_", ""));
    case "string":
      return node.text.includes("\\") ? unsupported() : () => node.text;
    case "list":
      return compileAll(node.items, scope);
    case "parentheses":
      return compile(node.body, scope);
    case "variable":
      return compileAccess(node, [], scope);
    case "access":
      return compileAccess(node.target, node.steps, scope);
    case "call": {
      const [callee, args] = [scope.get(node.name), compileAll(node.args, scope)];
      return typeof callee === "function" ? () => callee(...args()) : unsupported();
    }
    case "unary": {
      const operand = node.operator === "+" ? unsupported() : compile(node.operand, scope);
      return () => (node.operator === "-" ? -numberOf(operand()) : !truth(operand()));
    }
    case "binary": {
      // In expr, `a < b < c` is a chain of two comparisons.
      const isChain = [node, node.left].every((each) => each.kind === "binary" && COMPARISONS.includes(each.operator));
      const operator = (!isChain && OPERATORS[node.operator]) || unsupported();
      const [left, right] = [compile(node.left, scope), compile(node.right, scope)];
      return () => operator(left(), right);
    }
    default:
      return unsupported();
  }
}

function compileAll(nodes: readonly Expression[], scope: Scope): () => Value[] {
  const items = nodes.map((node) => compile(node, scope));
  return () => items.map((item) => item());
}

/** The fields after a variable are part of its name in the scope. Only methods may follow them. */
function compileAccess(target: Expression, steps: readonly Step[], scope: Scope): Lazy {
  const rest = steps.some((step) => step.optional) ? unsupported() : [...steps];
  let name = target.kind === "variable" ? target.name : "";
  for (; name && rest[0]?.kind === "field"; rest.shift()) name += `.${rest[0].name}`;
  const value = scope.get(name);
  if (name && (value === undefined || typeof value === "function")) return unsupported();
  return rest.reduce<Lazy>(
    (object, step) => {
      if (step.kind !== "method") return unsupported();
      const args = compileAll(step.args, scope);
      return () => methodOf(object(), step.name)(...args());
    },
    value === undefined ? compile(target, scope) : () => value,
  );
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
