import { onAbort } from "./async.ts";

interface Lane {
  running: number;
  readonly waiting: Set<() => void>;
}

/**
 * A strict limit on work that runs at once, shared among owners. An owner may start more only while it runs fewer
 * than are free. So one owner gets half at most, and owners whose work hangs leave room for the others.
 */
export class FairSemaphore {
  readonly #lanes = new Map<unknown, Lane>();
  #free: number;

  constructor(limit: number) {
    this.#free = limit;
  }

  /** The signal ends only the wait for a turn. */
  async run<Result>(owner: unknown, work: () => Promise<Result>, signal?: AbortSignal): Promise<Result> {
    signal?.throwIfAborted();
    const lane = this.#lanes.get(owner) ?? { running: 0, waiting: new Set() };
    this.#lanes.set(owner, lane);
    let hasStarted = false;
    let stopListening: (() => void) | undefined;
    try {
      await new Promise<void>((resolve, reject) => {
        const start = (): void => {
          hasStarted = true;
          resolve();
        };
        const giveUp = (): void => void (lane.waiting.delete(start) && reject(signal?.reason));
        lane.waiting.add(start);
        stopListening = signal && onAbort(signal, giveUp);
        this.#startWaiting();
      });
      return await work();
    } finally {
      stopListening?.();
      if (hasStarted) {
        lane.running--;
        this.#free++;
      }
      this.#moveToBack(owner, lane);
      this.#startWaiting();
    }
  }

  /** Owners that run equally much take turns. */
  #moveToBack(owner: unknown, lane: Lane): void {
    if (this.#lanes.get(owner) !== lane) return;
    this.#lanes.delete(owner);
    if (lane.running + lane.waiting.size > 0) this.#lanes.set(owner, lane);
  }

  /** The owner that runs least goes first. */
  #startWaiting(): void {
    for (;;) {
      let next: Lane | undefined;
      for (const lane of this.#lanes.values()) {
        if (lane.waiting.size > 0 && lane.running < (next?.running ?? this.#free)) next = lane;
      }
      const [start] = next?.waiting ?? [];
      if (!next || !start) return;
      next.waiting.delete(start);
      next.running++;
      this.#free--;
      start();
    }
  }
}
