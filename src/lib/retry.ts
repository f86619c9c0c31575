import { sleep } from "./async.ts";

interface RetryOptions {
  /** The most times that the work runs, the first included. */
  readonly attempts: number;
  /** Decides whether an error is worth another attempt. By default, every error is. */
  readonly isRetryable?: (error: unknown, attempt: number) => boolean;
  /** Returns how long to wait after the given attempt has failed. By default, the next one starts at once. */
  readonly delayMs?: (attempt: number, error: unknown) => number;
  /** Ends a wait between two attempts, and the retry then throws the signal's reason. */
  readonly signal?: AbortSignal;
}

/** Runs `work` until it succeeds. Attempts count from 1. When it gives up, it throws the last attempt's error. */
export async function retry<Result>(
  work: (attempt: number) => Promise<Result>,
  { attempts, isRetryable = () => true, delayMs, signal }: RetryOptions,
): Promise<Result> {
  for (let attempt = 1; ; attempt++) {
    try {
      return await work(attempt);
    } catch (error) {
      if (attempt >= attempts || !isRetryable(error, attempt)) throw error;
      if (delayMs) await sleep(delayMs(attempt, error), signal);
    }
  }
}

/** Returns a delay that doubles with each failure, up to `maxMs`. Jitter keeps callers from retrying together. */
export function backoffMs(failures: number, firstMs: number, maxMs: number): number {
  return Math.min(maxMs, firstMs * 2 ** (failures - 1)) * (0.75 + Math.random() / 4);
}
