import { createHash } from "node:crypto";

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
