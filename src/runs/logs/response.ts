import type { Readable } from "node:stream";
import type { Reading, TimedLine } from "./cursor.ts";

export interface Outcome {
  /** It ended as a whole response does. So does one that the kubelet cuts. */
  readonly isClean: boolean;
  readonly bytes: number;
  readonly newLines: number;
  /** What followed the last line feed. */
  readonly rest: Buffer;
}

/** Passes on the new whole lines of one response, and gives up on it after a silence of `idleMs`. */
export async function readResponse(
  response: Readable,
  reading: Reading,
  idleMs: number,
  onLine: (line: TimedLine) => void | Promise<void>,
): Promise<Outcome> {
  const splitter = lineSplitter();
  const chunks: AsyncIterator<Buffer> = response[Symbol.asyncIterator]();
  let bytes = 0;
  let newLines = 0;
  try {
    for (;;) {
      // The timer runs only while waiting for the server, not for a slow reader.
      const timer = setTimeout(() => response.destroy(new Error("it went silent")), idleMs);
      const chunk = await chunks.next().catch(() => undefined);
      clearTimeout(timer);
      if (!chunk || chunk.done) return { isClean: chunk !== undefined, bytes, newLines, rest: splitter.rest() };
      bytes += chunk.value.length;
      for (const line of splitter.split(chunk.value).flatMap((raw) => reading.accept(raw) ?? [])) {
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
 * Tells the end of a log from a cut. Nothing in a response does, but two cuts seldom fall on the same byte,
 * so the end is where responses that bring nothing new agree to stop.
 */
export class Ending {
  #bytes = -1;
  #votes = 0;
  #wasCut = false;

  /** `doubted` asks for another look at once, and `cut` for one after a pause. */
  judge({ isClean, bytes, newLines, rest }: Outcome, hasCaughtUp: boolean): "ended" | "doubted" | "cut" {
    if (newLines > 0) {
      this.#wasCut ||= this.#bytes >= 0 || !isClean;
      [this.#bytes, this.#votes] = [0, 0];
      return "doubted";
    }
    if (!isClean || bytes < this.#bytes) {
      this.#wasCut = true;
      return "cut";
    }
    this.#votes = bytes === this.#bytes ? this.#votes + 1 : 1;
    this.#bytes = bytes;
    // Lines that were read before may have been rotated away, but a cut is the likelier cause.
    if (!hasCaughtUp) return this.#votes >= 10 ? "ended" : "cut";
    return this.#votes >= (this.#wasCut || rest.length > 0 ? 4 : 2) ? "ended" : "doubted";
  }
}
