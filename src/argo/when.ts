import { checkLength, type ParseFailure } from "./parse-failure.ts";
import { replaceTags } from "./tags.ts";

// Argo parses `when` with govaluate, a different language from expr, after it fills in the tags.

interface Token {
  readonly kind: "word" | "quoted" | "symbol";
  readonly text: string;
  readonly offset: number;
}

/** Stands for each character of a tag. A tag can become anything, so it fits wherever it is. */
const TAG_MARK = "\ue000";
const TOKEN =
  /(?<word>[\p{L}\p{Nd}.\ue000](?:[\p{L}\p{Nd}_.\ue000]|\\.)*)|(?<quoted>['"](?:[^'"\\]|\\.)*['"]|\[[^\]]*\])|[(),]|['"[]|\S[^\p{L}\p{Nd}\s()[\]'"\ue000]*/gsu;
const PREFIXES = ["!", "-", "~"];
const ARITHMETIC = ["-", "*", "/", "%", "**"];
const OPERATORS = [...ARITHMETIC, ..."== != > >= < <= =~ !~ in IN && || + & | ^ >> << ? : ?? ,".split(" ")];
const CORRECTIONS: ReadonlyMap<string, string> = new Map([
  ["=", "=="],
  ["===", "=="],
  ["is", "=="],
  ["!==", "!="],
  ["<>", "!="],
  ["=>", ">="],
  ["=<", "<="],
  ["and", "&&"],
  ["or", "||"],
]);

export function validateWhen(text: string): ParseFailure | undefined {
  const tooLong = checkLength(text);
  if (tooLong) return tooLong;
  const tokens: Token[] = [];
  for (const match of replaceTags(text, (tag) => TAG_MARK.repeat(tag.text.length)).matchAll(TOKEN)) {
    const kind = match.groups?.word ? "word" : match.groups?.quoted ? "quoted" : "symbol";
    if (/^['"[]$/.test(match[0])) return { reason: `a ${match[0]} is not closed` };
    tokens.push({ kind, text: match[0], offset: match.index });
  }
  return checkOrder(tokens, text) ?? checkValues(tokens);
}

function checkOrder(tokens: readonly Token[], source: string): ParseFailure | undefined {
  let depth = 0;
  let wantsValue = true;
  for (const token of tokens) {
    const { text, offset } = token;
    depth += Number(text === "(") - Number(text === ")");
    if (depth < 0 || !fits(token, wantsValue)) {
      return { reason: describeUnexpected(source.slice(offset, offset + text.length), wantsValue) };
    }
    wantsValue = wantsValue ? !isValue(token) : text !== ")";
  }
  // A last tag may hold both an operator and a value.
  if (wantsValue && !tokens.at(-1)?.text.includes(TAG_MARK)) return { reason: "it ends where a value should follow" };
  return depth > 0 ? { reason: 'a "(" is not closed' } : undefined;
}

function isValue({ kind, text }: Token): boolean {
  return kind === "quoted" || (kind === "word" && !OPERATORS.includes(text));
}

function fits(token: Token, wantsValue: boolean): boolean {
  if (wantsValue) return isValue(token) || token.text === "(" || PREFIXES.includes(token.text);
  return token.text === ")" || OPERATORS.includes(token.text) || isTag(token);
}

function isTag({ text }: Token): boolean {
  return /^\ue000+$/.test(text);
}

function describeUnexpected(text: string, wantsValue: boolean): string {
  const meant = CORRECTIONS.get(text.toLowerCase());
  if (meant) return `write "${meant}" in place of "${text}"`;
  return `expected ${wantsValue ? "a value" : "an operator"}, but found "${text.slice(0, 60)}"`;
}

/** Finds conditions that parse, but always fail to evaluate. */
function checkValues(tokens: readonly Token[]): ParseFailure | undefined {
  const [first] = tokens;
  if (first && tokens.length === 1 && !isTag(first) && !/^(true|false)$/.test(first.text)) {
    return { reason: "it is a value, not a condition: compare it with something" };
  }
  for (const [index, { kind, text }] of tokens.entries()) {
    const isText = kind === "quoted" || (kind === "word" && !/\ue000|^(true|false)$/.test(text) && !isNumber(text));
    if (isText && tokens[index - 1]?.text === "!") return { reason: '"!" cannot negate text: use "!="' };
    if (!isText || kind === "quoted") continue;
    const computed = [tokens[index - 1], tokens[index + 1]].some((next) => ARITHMETIC.includes(next?.text ?? ""));
    if (computed || /^\p{Nd}|\./u.test(text)) {
      return { reason: `the text around "${text.slice(0, 60)}" needs quotes, or it is read as code` };
    }
  }
  return undefined;
}

function isNumber(text: string): boolean {
  return /^(\d+(\.\d*)?|\.\d+|0x[\da-fA-F]+)$/.test(text);
}
