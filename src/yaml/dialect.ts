/** How one family of programs turns YAML's syntax into values. */
export interface Dialect {
  /** The value of a scalar that has neither quotes nor a tag. */
  plain(text: string): unknown;
  /** The value of a node with a tag that is not one of YAML's own. */
  tagged(tag: string, value: unknown): unknown;
  /** Whether `<<` overrides the keys written before it. */
  readonly mergeOverrides: boolean;
  /** Whether what JSON cannot hold, and the escape `\/`, are faults. */
  readonly strict: boolean;
  /** How a text that is valid JSON is read, if that differs. */
  readonly json?: Dialect;
}

/** A number where that is exact. */
export function narrow(integer: bigint): number | bigint {
  const number = Number(integer);
  return Number.isSafeInteger(number) ? number : integer;
}

/** Each word in lower case, capitalised and in upper case. */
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
