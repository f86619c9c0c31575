import type { Readable } from "node:stream";
import { CodedError } from "../../lib/errors.ts";
import type { Deduplicator, TimedLine } from "./cursor.ts";

interface ReadResult {
  /** The response ended without an error. That is also true of one that the kubelet cuts short. */
  readonly isClean: boolean;
  readonly bytes: number;
  readonly newLines: number;
  /** The bytes after the last line feed. */
  readonly rest: Buffer;
}

/** Passes on the new whole lines of one response, and gives up on it after a silence of `idleMs`. */
export async function readResponse(
  response: Readable,
  deduplicator: Deduplicator,
  idleMs: number,
  onLine: (line: TimedLine) => void | Promise<void>,
): Promise<ReadResult> {
  const splitter = lineSplitter();
  const chunks: AsyncIterator<Buffer> = response[Symbol.asyncIterator]();
  let bytes = 0;
  let newLines = 0;
  try {
    for (;;) {
      // The timer runs only while waiting for the server, not for a slow reader.
      const timer = setTimeout(() => response.destroy(new CodedError("timeout", "it went silent")), idleMs);
      const chunk = await chunks.next().catch(() => undefined);
      clearTimeout(timer);
      if (!chunk || chunk.done) return { isClean: chunk !== undefined, bytes, newLines, rest: splitter.rest() };
      bytes += chunk.value.length;
      for (const line of splitter.split(chunk.value).flatMap((raw) => deduplicator.accept(raw) ?? [])) {
        newLines++;
        await onLine(line);
      }
    }
  } finally {
    response.destroy();
  }
}

/** Works on bytes, as a cut or a chunk may end inside a character. */
function lineSplitter(): { split(chunk: Buffer): Buffer[]; rest(): Buffer } {
  let pieces: Buffer[] = [];
  const split = (chunk: Buffer): Buffer[] => {
    const lines: Buffer[] = [];
    let start = 0;
    for (let end = chunk.indexOf(10); end >= 0; end = chunk.indexOf(10, start)) {
      const last = chunk.subarray(start, end);
      lines.push(pieces.length > 0 ? Buffer.concat([...pieces, last]) : last);
      pieces = [];
      start = end + 1;
    }
    if (start < chunk.length) pieces.push(chunk.subarray(start));
    return lines;
  };
  return { split, rest: () => Buffer.concat(pieces) };
}

/**
 * Tells the end of a log from a cut connection, which look alike. Two cuts seldom fall on the same byte, so the log has
 * ended once several responses without new lines stop at the same place.
 */
export class EndDetector {
  #bytes = -1;
  #agreeing = 0;
  #wasCut = false;

  /** After `unsure` the caller reads again at once, and after `cut` it pauses first. */
  judge({ isClean, bytes, newLines, rest }: ReadResult, hasCaughtUp: boolean): "ended" | "unsure" | "cut" {
    if (newLines > 0) {
      this.#wasCut ||= this.#bytes >= 0 || !isClean;
      [this.#bytes, this.#agreeing] = [0, 0];
      return "unsure";
    }
    if (!isClean || bytes < this.#bytes) {
      this.#wasCut = true;
      return "cut";
    }
    this.#agreeing = bytes === this.#bytes ? this.#agreeing + 1 : 1;
    this.#bytes = bytes;
    // Lines that were read before may have been rotated away, but a cut is the likelier cause.
    if (!hasCaughtUp) return this.#agreeing >= 10 ? "ended" : "cut";
    return this.#agreeing >= (this.#wasCut || rest.length > 0 ? 4 : 2) ? "ended" : "unsure";
  }
}
