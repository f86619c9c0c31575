import type { SyntaxFault } from "./syntax-fault.ts";

export interface Token {
  readonly kind: "name" | "number" | "string" | "symbol" | "end";
  readonly text: string;
  readonly offset: number;
}

/** These cannot be the name of a variable. */
export const KEYWORDS = "not in or and matches contains startsWith endsWith let if else".split(" ");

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

/** The tokens of an expr-lang expression, ending in an `end`. */
export function tokensOf(source: string): Token[] | SyntaxFault {
  const tokens: Token[] = [];
  for (let offset = 0; offset < source.length; offset = TOKEN.lastIndex) {
    TOKEN.lastIndex = offset;
    const match = TOKEN.exec(source);
    if (!match) return { fault: describeStray(source, offset) };
    const [text, skipped] = match;
    if (!skipped) tokens.push({ kind: kindOf(match), text, offset });
  }
  return [...tokens, { kind: "end", text: "", offset: source.length }];
}

function kindOf([, , number, string, name]: RegExpExecArray): Token["kind"] {
  if (name) return KEYWORDS.includes(name) ? "symbol" : "name";
  return number ? "number" : string ? "string" : "symbol";
}

function describeStray(source: string, offset: number): string {
  const [character = ""] = source.slice(offset, offset + 2);
  if ("'\"`".includes(character)) return "a string is not closed, or has an unknown escape such as \\d (write \\\\d)";
  return character === "/" ? "a comment is not closed" : `"${character}" has no meaning`;
}
