import { COMMON_WORDS, type Dialect, narrow, spellings } from "./dialect.ts";

const WORDS = new Map([...COMMON_WORDS, ...spellings(["y"], true), ...spellings(["n"], false)]);
const INTEGER = /^([-+]?)(0x[\da-f]+|0o?[0-7]+|0b[01]+|0|[1-9]\d*)$/i;
const FLOAT = /^[-+]?(\.\d+|\d+(\.\d*)?)(e[-+]?\d+)?$/i;
const FRACTION = /^\.\d+(_\d+)*(e[-+]?\d+(_\d+)*)?$/i;
const INT64_END = 2n ** 63n;

/** Reads YAML 1.1 as Go does when it converts to JSON. */
export const KUBECTL: Dialect = {
  plain(text: string): unknown {
    const word = text.length <= 5 ? WORDS.get(text) : undefined;
    if (word !== undefined) return word;
    // A number starts with a digit, a sign or a point, and none of these sorts after "9".
    return text.charCodeAt(0) <= 0x39 ? (numberOf(text) ?? text) : text;
  },
  tagged: (_tag: string, value: unknown): unknown => value,
  mergeOverrides: true,
  strict: true,
};

function numberOf(text: string): number | bigint | undefined {
  if (text.startsWith(".") && !FRACTION.test(text)) return undefined;
  const digits = text.replaceAll("_", "");
  const integer = integerOf(digits);
  if (integer !== undefined) return integer;
  const float = FLOAT.test(digits) ? Number(digits) : Number.NaN;
  return Number.isFinite(float) ? float + 0 : undefined;
}

function integerOf(digits: string): number | bigint | undefined {
  const [, sign, magnitude] = (digits.length < 100 && INTEGER.exec(digits)) || [];
  if (magnitude === undefined) return undefined;
  const value = BigInt(magnitude.replace(/^0(?=\d)/, "0o")) * (sign === "-" ? -1n : 1n);
  if (value >= -INT64_END && value < INT64_END) return narrow(value);
  // Go's parser takes unsigned 64-bit integers too, which Kubernetes then holds as floats.
  return sign === "" && value < 2n * INT64_END ? Number(value) : undefined;
}
