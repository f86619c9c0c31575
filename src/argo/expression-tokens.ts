import type { ParseFailure } from "./parse-failure.ts";

/** The offsets of a token or node in the source. The end is exclusive. */
export type Span = Readonly<{ start: number; end: number }>;

export interface Token extends Span {
  readonly kind: "name" | "number" | "string" | "symbol" | "end";
  readonly text: string;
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

/** Splits an expr-lang expression into tokens. The last one has the kind `end`. */
export function tokenize(source: string): Token[] | ParseFailure {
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
