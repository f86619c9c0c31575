import { setImmediate, setTimeout } from "node:timers/promises";
import { yieldNow } from "./event-loop.ts";

interface Batch<Item, Result> {
  readonly items: Item[];
  readonly result: Promise<Result>;
  isOpen: boolean;
}

/** How long a batch waits for the one before it, which may be stuck. */
const MAX_WAIT_MS = 1000;

/**
 * Coalesces reads. Calls that arrive while a read with their key is running share the next read, so no caller gets the
 * result of a read that began before its call.
 */
export class Batches<Item, Result> {
  readonly #latest = new Map<string, Batch<Item, Result>>();
  readonly #maxSize: number;

  constructor(maxSize = Number.POSITIVE_INFINITY) {
    this.#maxSize = maxSize;
  }

  /** `read` must do the same for all calls with the same key. */
  join(key: string, item: Item, read: (items: readonly Item[]) => Promise<Result>): Promise<Result> {
    const latest = this.#latest.get(key);
    if (latest?.isOpen && latest.items.length < this.#maxSize) {
      latest.items.push(item);
      return latest.result.finally(yieldNow);
    }
    const turn = latest
      ? Promise.race([latest.result.catch(() => {}), setTimeout(MAX_WAIT_MS, undefined, { ref: false })])
      : setImmediate();
    const begin = (): Promise<Result> => {
      batch.isOpen = false;
      return read(batch.items).finally(() => this.#latest.get(key) === batch && this.#latest.delete(key));
    };
    const batch: Batch<Item, Result> = { items: [item], result: turn.then(begin), isOpen: true };
    this.#latest.set(key, batch);
    return batch.result;
  }
}
