import { isFields } from "../lib/fields.ts";
import { closure } from "../lib/graph.ts";

/** A keyword cannot be the name of a variable. */
export const KEYWORDS = "not in or and matches contains startsWith endsWith let if else".split(" ");

/** The offsets of a token or node in the source. The end is exclusive. */
export type Span = Readonly<{ start: number; end: number }>;

/** A node of expr-lang, the language of `{{= }}` and of Argo's `expression` fields. */
export type Expression = Span &
  Readonly<
    | { kind: "number" | "boolean" | "nil"; text: string }
    // The text keeps its escapes. A bare key of a map has an empty quote.
    | { kind: "string"; text: string; quote: string }
    // A pointer is `#` or `#index` in a predicate, where `.name` is short for `#.name`.
    | { kind: "variable" | "pointer"; name: string }
    | { kind: "access"; target: Expression; steps: Step[] }
    | { kind: "call"; name: string; args: Expression[] }
    | { kind: "unary"; operator: string; operand: Expression }
    // The operator may be negated, as `not in` is. The right of a `|` is a call without its first argument.
    | { kind: "binary"; operator: string; left: Expression; right: Expression }
    // `a ?: b` has no `ifTrue`.
    | { kind: "ternary" | "if"; test: Expression; ifTrue?: Expression; ifFalse: Expression }
    | { kind: "parentheses" | "predicate"; body: Expression }
    // A map's items are pairs. A `let` is an item of a sequence, and the later items see its name.
    | { kind: "list" | "map" | "sequence"; items: Expression[] }
    | { kind: "pair"; key: Expression; value: Expression }
    | { kind: "let"; name: string; value: Expression }
  >;

/** One of `.name`, `.name()`, `[index]` and `[from:to]`. It is optional if it begins with `?.`. */
export type Step = Span & { readonly optional: boolean } & Readonly<
    | { kind: "field"; name: string }
    | { kind: "method"; name: string; args: Expression[] }
    | { kind: "index"; index: Expression }
    | { kind: "slice"; from?: Expression; to?: Expression }
  >;

type Node = Expression | Step;

/** Returns all nodes in source order. It does not recurse, because `a + b + …` is as deep as it is long. */
function nodesIn(tree: Expression): Node[] {
  const childrenOf = (node: Node) => Object.values<unknown>(node).flat().filter(isFields) as Node[];
  return [...closure<Node>([tree], childrenOf)].sort((one, other) => one.start - other.start);
}

/** Returns the name in `.name` or `['name']`. */
export function fieldNameOf(step: Step): string | undefined {
  if (step.kind !== "index") return step.kind === "field" ? step.name : undefined;
  return step.index.kind === "string" && !step.index.text.includes("\\") ? step.index.text : undefined;
}

/** A variable and its fields, as far as they are written out: `tasks['a'].outputs`. */
export type VariablePath = Span & { readonly path: readonly string[] };

/** Returns the variables and functions that an expression uses, except those that it declares with `let`. */
export function freeNamesIn(tree: Expression): { variables: VariablePath[]; functions: string[] } {
  const nodes = nodesIn(tree);
  const declared = new Set(nodes.flatMap((node) => (node.kind === "let" ? node.name : [])));
  const stepsOf = new Map(nodes.flatMap((node) => (node.kind === "access" ? [[node.target, node.steps]] : [])));
  const variables = nodes.flatMap((node) => {
    if (node.kind !== "variable" || declared.has(node.name)) return [];
    const variable = { path: [node.name], start: node.start, end: node.end };
    for (const step of stepsOf.get(node) ?? []) {
      const name = fieldNameOf(step);
      if (name === undefined || (step.kind === "field" ? KEYWORDS.includes(name) : step.optional)) break;
      variable.path.push(name);
      variable.end = step.end;
    }
    return variable;
  });
  const functions = nodes.flatMap((node) => (node.kind === "call" && !declared.has(node.name) ? node.name : []));
  return { variables, functions };
}
