import { onAbort } from "./async.ts";
import { yieldNow } from "./event-loop.ts";

/** Runs one job at a time. However many wake-ups come while it runs, it runs once more. */
export class Loop {
  readonly #job: () => Promise<void>;
  readonly #signal: AbortSignal;
  readonly #onError: (error: unknown) => void;
  #running?: Promise<void>;
  #isPending = false;
  #timer?: NodeJS.Timeout;

  /** An error in the job goes to `onError`, and the loop goes on. */
  constructor(job: () => Promise<void>, signal: AbortSignal, onError: (error: unknown) => void) {
    this.#onError = onError;
    this.#job = job;
    this.#signal = signal;
    onAbort(signal, () => clearTimeout(this.#timer));
  }

  wake(): void {
    this.#isPending = true;
    this.#running ??= this.#drain();
  }

  /** Schedules a wake-up in place of any earlier one. Without a delay, it only cancels that one. */
  wakeAfter(ms: number | undefined): void {
    clearTimeout(this.#timer);
    if (ms !== undefined && !this.#signal.aborted) this.#timer = setTimeout(() => this.wake(), ms);
  }

  async idle(): Promise<void> {
    await this.#running;
  }

  async #drain(): Promise<void> {
    // Events that arrive together share one run.
    await yieldNow();
    while (this.#isPending && !this.#signal.aborted) {
      this.#isPending = false;
      await this.#job().catch((error) => this.#signal.aborted || this.#onError(error));
    }
    this.#running = undefined;
  }
}
