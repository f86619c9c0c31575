import { onAbort } from "./async.ts";
import { ownTurn } from "./event-loop.ts";

/** Runs one job at a time. However many wake-ups come while it runs, it runs once more. */
export class Loop {
  readonly #job: () => Promise<void>;
  readonly #signal: AbortSignal;
  readonly #onError: (error: unknown) => void;
  #running?: Promise<void>;
  #isWanted = false;
  #timer?: NodeJS.Timeout;

  /** An error in the job goes to `onError`, and the loop goes on. */
  constructor(job: () => Promise<void>, signal: AbortSignal, onError: (error: unknown) => void) {
    this.#onError = onError;
    this.#job = job;
    this.#signal = signal;
    onAbort(signal, () => clearTimeout(this.#timer));
  }

  wake(): void {
    this.#isWanted = true;
    this.#running ??= this.#drain();
  }

  /** Replaces an earlier call. */
  wakeAfter(ms: number | undefined): void {
    clearTimeout(this.#timer);
    if (ms !== undefined && !this.#signal.aborted) this.#timer = setTimeout(() => this.wake(), ms);
  }

  async idle(): Promise<void> {
    await this.#running;
  }

  async #drain(): Promise<void> {
    // Events that arrive together share one run.
    await ownTurn();
    while (this.#isWanted && !this.#signal.aborted) {
      this.#isWanted = false;
      await this.#job().catch((error) => this.#signal.aborted || this.#onError(error));
    }
    this.#running = undefined;
  }
}
