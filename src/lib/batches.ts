import { setImmediate, setTimeout } from "node:timers/promises";
import { ownTurn } from "./event-loop.ts";

interface Batch<Item, Result> {
  readonly items: Item[];
  readonly result: Promise<Result>;
  isOpen: boolean;
}

/** How long a batch waits for the one before it, which may be stuck. */
const PATIENCE_MS = 1000;

/**
 * Calls that come while their key's last read is under way share the next one.
 * Nobody is given the result of a read that began before their call.
 */
export class Batches<Item, Result> {
  readonly #latest = new Map<string, Batch<Item, Result>>();
  readonly #largest: number;

  constructor(largest = Number.POSITIVE_INFINITY) {
    this.#largest = largest;
  }

  /** `read` must be alike for all calls with the same key. */
  join(key: string, item: Item, read: (items: readonly Item[]) => Promise<Result>): Promise<Result> {
    const latest = this.#latest.get(key);
    if (latest?.isOpen && latest.items.length < this.#largest) {
      latest.items.push(item);
      return latest.result.finally(ownTurn);
    }
    const turn = latest
      ? Promise.race([latest.result.catch(() => {}), setTimeout(PATIENCE_MS, undefined, { ref: false })])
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
