import { onAbort } from "./async.ts";

interface Lane {
  running: number;
  readonly waiting: Set<() => void>;
}

/**
 * Limits how many tasks run at once, and shares the slots among owners. An owner may start another task only while it
 * has fewer slots than are free. So one owner gets half at most, and owners whose work hangs leave room for others.
 */
export class FairSemaphore {
  readonly #lanes = new Map<unknown, Lane>();
  readonly #timeoutMs?: number;
  #free: number;

  /** Work that outlasts `timeoutMs` may be stuck. It goes on, but no longer counts against the limit. */
  constructor(limit: number, timeoutMs?: number) {
    this.#free = limit;
    this.#timeoutMs = timeoutMs;
  }

  /** The work may call `release` to give its slot up early. The signal ends only the wait for a slot. */
  async run<Result>(
    owner: unknown,
    work: (release: () => void) => Promise<Result>,
    signal?: AbortSignal,
  ): Promise<Result> {
    signal?.throwIfAborted();
    const lane = this.#lanes.get(owner) ?? { running: 0, waiting: new Set() };
    this.#lanes.set(owner, lane);
    let hasSlot = false;
    let stopListening: (() => void) | undefined;
    let timer: NodeJS.Timeout | undefined;
    const release = (): void => {
      if (hasSlot) {
        hasSlot = false;
        lane.running--;
        this.#free++;
      }
      this.#moveToBack(owner, lane);
      this.#startWaiting();
    };
    try {
      await new Promise<void>((resolve, reject) => {
        const start = (): void => {
          hasSlot = true;
          resolve();
        };
        const giveUp = (): void => void (lane.waiting.delete(start) && reject(signal?.reason));
        lane.waiting.add(start);
        stopListening = signal && onAbort(signal, giveUp);
        this.#startWaiting();
      });
      if (this.#timeoutMs !== undefined) timer = setTimeout(release, this.#timeoutMs);
      return await work(release);
    } finally {
      clearTimeout(timer);
      stopListening?.();
      release();
    }
  }

  /** Makes owners with equally many running tasks take turns. */
  #moveToBack(owner: unknown, lane: Lane): void {
    if (this.#lanes.get(owner) !== lane) return;
    this.#lanes.delete(owner);
    if (lane.running + lane.waiting.size > 0) this.#lanes.set(owner, lane);
  }

  /** Fills the free slots, starting with the owner that has the fewest running tasks. */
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
