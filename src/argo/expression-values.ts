import { type Token, tokensOf } from "./expression-tokens.ts";
import type { Values, Variables } from "./known-values.ts";
import { UNKNOWN } from "./mentions.ts";
import { isFault, lengthFault } from "./syntax-fault.ts";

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
