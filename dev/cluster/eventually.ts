import { setTimeout as sleep } from "node:timers/promises";

export interface Patience {
  readonly timeout?: number;
  readonly interval?: number;
  readonly signal?: AbortSignal;
}

/** Tries again while `attempt` throws or returns false, and returns its value. Out of time, throws its last error. */
export async function eventually<T>(attempt: () => T | Promise<T>, patience: Patience = {}): Promise<T> {
  const { timeout = 60_000, interval = 100, signal } = patience;
  const deadline = Date.now() + timeout;
  let failure: unknown;
  do {
    signal?.throwIfAborted();
    try {
      const value = await attempt();
      if (value !== false) return value;
      failure = new Error(`Still false after ${timeout / 1000} s: ${attempt}`);
    } catch (error) {
      failure = error;
    }
    await sleep(interval);
  } while (Date.now() < deadline);
  throw failure;
}
