/** How one family of programs turns YAML's syntax into values. */
export interface Dialect {
  /** Returns the value of a scalar that has neither quotes nor a tag. */
  plain(text: string): unknown;
  /** Returns the value of a node with a custom tag. */
  tagged(tag: string, value: unknown): unknown;
  /** Whether `<<` overrides the keys written before it. */
  readonly mergeOverrides: boolean;
  /** Whether values that JSON cannot hold, and the escape `\/`, are errors. */
  readonly strict: boolean;
  /** The dialect for text that is valid JSON, if it differs. */
  readonly json?: Dialect;
}

/** Converts to a number if that loses no precision. */
export function narrow(integer: bigint): number | bigint {
  const number = Number(integer);
  return Number.isSafeInteger(number) ? number : integer;
}

/** Pairs `value` with each word in lower case, capitalised and in upper case. */
export function spellings(words: readonly string[], value: unknown): [string, unknown][] {
  return words
    .flatMap((word) => [word, word.replace(/[a-z]/, (letter) => letter.toUpperCase()), word.toUpperCase()])
    .map((word) => [word, value]);
}

export const COMMON_WORDS: readonly [string, unknown][] = [
  ...spellings(["true", "yes", "on"], true),
  ...spellings(["false", "no", "off"], false),
  ...spellings(["", "~", "null"], null),
  ...spellings([".inf", "+.inf"], Number.POSITIVE_INFINITY),
  ...spellings(["-.inf"], Number.NEGATIVE_INFINITY),
  ...[".nan", ".NaN", ".NAN"].map((word): [string, unknown] => [word, Number.NaN]),
];
