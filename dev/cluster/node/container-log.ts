import { EventEmitter, once } from "node:events";

/** The container runtime stores a longer line in parts, each with a time of its own. */
const maxEntry = 16 * 1024;
const maxSize = 50 * 1024 * 1024;
const newline = 10;

interface Entry {
  /** RFC 3339 with nine decimals, so that text order is time order. */
  readonly time: string;
  readonly bytes: Buffer;
}

export interface LogOptions {
  readonly follow: boolean;
  readonly timestamps: boolean;
  readonly since?: Date;
  readonly tailLines?: number;
}

/** The wall clock, which stays right after a suspend, with finer digits from the monotonic one. Never before `last`. */
function timestamp(last = ""): string {
  const time = new Date().toISOString().replace("Z", `${String(process.hrtime.bigint()).slice(-6)}Z`);
  return time > last ? time : last;
}

/** The output of one run of a container, read as the kubelet reads it. */
export class ContainerLog {
  readonly #entries: Entry[] = [];
  readonly #events = new EventEmitter().setMaxListeners(0);
  #pending: Buffer = Buffer.alloc(0);
  #dropped = 0;
  #size = 0;
  #closed = false;

  write(chunk: Buffer): void {
    const time = timestamp(this.#entries.at(-1)?.time);
    let rest = Buffer.concat([this.#pending, chunk]);
    for (;;) {
      const length = rest.subarray(0, maxEntry + 1).indexOf(newline) + 1 || (rest.length > maxEntry ? maxEntry : 0);
      if (length === 0) break;
      this.#add({ time, bytes: rest.subarray(0, length) });
      rest = rest.subarray(length);
    }
    this.#pending = rest;
    this.#events.emit("change");
  }

  close(): void {
    if (this.#pending.length > 0) this.#add({ time: timestamp(this.#entries.at(-1)?.time), bytes: this.#pending });
    this.#closed = true;
    this.#events.emit("change");
  }

  tail(lines: number): Buffer {
    return Buffer.concat(this.#entries.slice(-lines).map((entry) => entry.bytes));
  }

  async *read({ follow, timestamps, since, tailLines }: LogOptions, signal: AbortSignal): AsyncGenerator<Buffer> {
    const earliest = since?.toISOString().replace("Z", "000000Z") ?? "";
    let position = tailLines === undefined ? 0 : this.#end - tailLines;
    let atLineStart = true;
    do {
      if (position >= this.#end && follow && !this.#closed) await once(this.#events, "change", { signal });
      const parts: Buffer[] = [];
      for (const { time, bytes } of this.#entries.slice(Math.max(position - this.#dropped, 0))) {
        if (time < earliest) continue;
        if (timestamps && atLineStart) parts.push(Buffer.from(`${time} `));
        parts.push(bytes);
        atLineStart = bytes.at(-1) === newline;
      }
      position = this.#end;
      yield Buffer.concat(parts);
    } while (follow && (!this.#closed || position < this.#end));
  }

  get #end(): number {
    return this.#dropped + this.#entries.length;
  }

  #add(entry: Entry): void {
    this.#entries.push(entry);
    this.#size += sizeOf(entry);
    if (this.#size <= maxSize) return;
    const rotated = this.#entries.splice(0, this.#entries.length >> 1);
    this.#dropped += rotated.length;
    for (const old of rotated) this.#size -= sizeOf(old);
  }
}

const sizeOf = ({ time, bytes }: Entry): number => time.length + bytes.length;
