import { MAX_FILE_BYTES } from "../model/limits.ts";
import { ProblemError, startOf } from "../model/reading-rules.ts";

type Encoding = "utf-8" | "utf-16le" | "utf-16be" | "utf-32le" | "utf-32be";

interface Decoded {
  /** The text up to the first invalid byte. */
  readonly text: string;
  readonly complete: boolean;
}

/** Returns a file's text without its byte-order mark. Throws a `ProblemError` at the first invalid byte. */
export function decodeText(bytes: Uint8Array, file: string): string {
  refuseOversized(bytes.length, file);
  const encoding = encodingOf(bytes);
  const { text, complete } = encoding.startsWith("utf-32") ? decodeUtf32(bytes, encoding) : decode(bytes, encoding);
  if (complete) return text;
  const lines = text.split(/\r\n?|\n/);
  throw new ProblemError(
    "invalid-encoding",
    { file, line: lines.length, column: (lines.at(-1) ?? "").length + 1 },
    `This is not valid ${encoding.toUpperCase()}; the file may be in another encoding. Save it as UTF-8.`,
  );
}

export function refuseOversized(size: number, file: string): void {
  if (size <= MAX_FILE_BYTES) return;
  throw new ProblemError(
    "limit-exceeded",
    startOf(file),
    "The file is over the size limit of 16 MB. Split or exclude it.",
  );
}

/** Detects the encoding from the byte-order mark, or else from the zero bytes around the first character. */
function encodingOf([a, b, c, d]: Uint8Array): Encoding {
  if (a === 0 && b === 0 && (c === 0 || c === 0xfe)) return "utf-32be";
  if ((b === 0 || b === 0xfe) && c === 0 && d === 0) return "utf-32le";
  if (a === 0 || (a === 0xfe && b === 0xff)) return "utf-16be";
  return b === 0 || (a === 0xff && b === 0xfe) ? "utf-16le" : "utf-8";
}

function decode(bytes: Uint8Array, encoding: Encoding): Decoded {
  const attempt = (end: number, stream: boolean): string | undefined => {
    try {
      return new TextDecoder(encoding, { fatal: true }).decode(bytes.subarray(0, end), { stream });
    } catch {
      return undefined;
    }
  };
  const whole = attempt(bytes.length, false);
  if (whole !== undefined) return { text: whole, complete: true };
  // The decoder does not say where it failed, so search for the longest valid prefix.
  let [good, bad] = [0, bytes.length + 1];
  while (bad - good > 1) {
    const middle = (good + bad) >>> 1;
    if (attempt(middle, true) === undefined) bad = middle;
    else good = middle;
  }
  return { text: attempt(good, true) ?? "", complete: false };
}

function decodeUtf32(bytes: Uint8Array, encoding: Encoding): Decoded {
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  let text = "";
  let offset = 0;
  for (; offset + 4 <= bytes.length; offset += 4) {
    const point = view.getUint32(offset, encoding === "utf-32le");
    if (point > 0x10ffff || (point >= 0xd800 && point <= 0xdfff)) break;
    if (offset > 0 || point !== 0xfeff) text += String.fromCodePoint(point);
  }
  return { text, complete: offset === bytes.length };
}
