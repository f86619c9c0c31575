import { COMMON_WORDS, type Dialect, narrow } from "./dialect.ts";

/** A value under a tag such as `!unsafe`, `!vault` or `!include`, or a whole float under `!!float`. */
export class Tagged {
  readonly tag: string;
  readonly value: unknown;

  constructor(tag: string, value: unknown) {
    this.tag = tag;
    this.value = value;
  }
}

const WORDS = new Map(COMMON_WORDS);
const INTEGER = /^[-+]?(0b_*[01][01_]*|0x_*[\da-fA-F][\da-fA-F_]*|0[0-7_]*|[1-9][\d_]*)$/;
const FLOAT = /^([-+]?\d[\d_]*\.[\d_]*|\.\d[\d_]*)([eE][-+]\d+)?$/;
const BASE_60 = /^[-+]?([1-9][\d_]*(:[0-5]?\d)+|\d[\d_]*(:[0-5]?\d)+\.[\d_]*)$/;

const PYYAML: Dialect = {
  plain: (text: string): unknown => (WORDS.has(text) ? WORDS.get(text) : (numberOf(text) ?? text)),
  tagged: (tag: string, value: unknown): unknown => new Tagged(tag, value),
  mergeOverrides: false,
  strict: false,
};

/** Reads YAML 1.1 as PyYAML does, except that dates stay text, and JSON as Python does. */
export const ANSIBLE: Dialect = {
  ...PYYAML,
  json: { ...PYYAML, plain: (text) => (/\d[.eE]/.test(text) ? floatOf(Number(text)) : PYYAML.plain(text)) },
};

/** Python tells 1.0 from 1, and a version number depends on it. */
function floatOf(value: number): number | Tagged {
  return Number.isInteger(value) ? new Tagged("!!float", value) : value;
}

function numberOf(text: string): number | bigint | Tagged | undefined {
  if (text.length > 400 || !/^[-+.\d]/.test(text)) return undefined;
  const sign = text.startsWith("-") ? -1 : 1;
  const digits = text.replace(/^[-+]|_/g, "");
  if (INTEGER.test(text)) return narrow(BigInt(sign) * BigInt(digits.replace(/^0(?=\d)/, "0o")));
  if (FLOAT.test(text)) return floatOf(sign * Number(digits));
  if (!BASE_60.test(text)) return undefined;
  const value = sign * digits.split(":").reduce((sum, part) => sum * 60 + Number(part), 0);
  return text.includes(".") ? floatOf(value) : value;
}
