import { createHash } from "node:crypto";
import type { Readable } from "node:stream";
import { CodedError } from "../../lib/errors.ts";

export interface TimedLine {
  /** The timestamp as the node wrote it, with nanoseconds. */
  readonly time: string;
  readonly text: string;
}

/** Drops the lines of one response that have been read before. */
export interface Deduplicator {
  /** Returns undefined for a line that an earlier response had. */
  accept(line: Buffer): TimedLine | undefined;
  /** Returns whether the response has got past all that was read before. */
  hasCaughtUp(): boolean;
}

/** The two output streams are timestamped separately, so a line can be a little older than the one before it. */
const MAX_REORDER_MS = 10;
const MAX_KEY_LENGTH = 120;
const TIMESTAMP = /^\d{4}-\d\d-\d\dT[\d:.]+(Z|[-+][\d:]+)(?= |$)/;

/** Returns an empty string for a line without a timestamp. */
export function timestampOf(line: Buffer): string {
  return TIMESTAMP.exec(line.toString("latin1", 0, 40))?.[0] ?? "";
}

/**
 * Tracks how far a container's log has been read. A log can be resumed only from a whole second, so the cursor counts
 * each distinct line of the newest second, and skips that many copies of it in the next response.
 */
export class LogCursor {
  readonly #seen = new Map<number, Map<string, number>>();
  #newestMs = 0;

  get newestMs(): number {
    return this.#newestMs;
  }

  get sinceTime(): string | undefined {
    return this.#newestMs > 0 ? new Date(this.#firstSecond * 1000).toISOString().replace(".000", "") : undefined;
  }

  /** Skips all lines before the second of this one. */
  skipTo(line: Buffer): void {
    this.#advance(Date.parse(timestampOf(line)));
  }

  /** Begins to read a response that starts at `sinceTime`. */
  read(): Deduplicator {
    const replay = new Map([...this.#seen.values()].flatMap((counts) => [...counts]));
    const from = this.#firstSecond;
    const accept = (line: Buffer): TimedLine | undefined => {
      const time = timestampOf(line);
      const ms = Date.parse(time) || this.#newestMs;
      const key =
        line.length > MAX_KEY_LENGTH ? createHash("sha1").update(line).digest("base64") : line.toString("latin1");
      const repeats = replay.get(key) ?? 0;
      if (repeats > 1) replay.set(key, repeats - 1);
      else replay.delete(key);
      if (repeats > 0 || ms < from * 1000) return undefined;
      this.#note(key, ms);
      return { time, text: line.toString("utf8", time ? time.length + 1 : 0) };
    };
    return { accept, hasCaughtUp: () => replay.size === 0 };
  }

  get #firstSecond(): number {
    return Math.floor((this.#newestMs - MAX_REORDER_MS) / 1000);
  }

  #note(key: string, ms: number): void {
    const second = Math.floor(ms / 1000);
    const counts = this.#seen.get(second) ?? new Map<string, number>();
    this.#seen.set(second, counts.set(key, (counts.get(key) ?? 0) + 1));
    this.#advance(ms);
  }

  #advance(ms: number): void {
    if (ms > this.#newestMs) this.#newestMs = ms;
    for (const second of this.#seen.keys()) if (second < this.#firstSecond) this.#seen.delete(second);
  }
}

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
    // A cut before the first byte is common, so an empty response is doubted as much as a partial line.
    return this.#agreeing >= (this.#wasCut || rest.length > 0 || bytes === 0 ? 4 : 2) ? "ended" : "unsure";
  }
}
