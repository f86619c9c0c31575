import { KEYWORDS } from "./expression-tokens.ts";
import { type Expression, fieldNameOf, nodesIn, type Span } from "./expression-tree.ts";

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
