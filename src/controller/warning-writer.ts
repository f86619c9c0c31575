import { Loop } from "../lib/loop.ts";
import type { AppContext } from "../reconcile/context/context.ts";

/** Warnings that come or go together share one write. */
const DEBOUNCE_MS = 300;
const RETRY_MS = 10_000;

/** Keeps the warnings in the app's record equal to those of this process. It writes only when they differ. */
export class WarningWriter {
  readonly #context: AppContext;
  readonly #loop: Loop;
  #isScheduled = false;

  constructor(context: AppContext) {
    this.#context = context;
    // If the record cannot be written, the log and the metrics still have the warnings.
    const retry = (): void => this.#schedule(RETRY_MS);
    this.#loop = new Loop(() => this.#write(), context.signal, retry);
  }

  /** Call it when the warnings or the record have changed. */
  review(stored: readonly string[] | undefined): void {
    if (JSON.stringify(stored ?? []) !== JSON.stringify(this.#context.warnings.messages)) this.#schedule(DEBOUNCE_MS);
  }

  #schedule(ms: number): void {
    if (!this.#isScheduled) this.#loop.wakeAfter(ms);
    this.#isScheduled = true;
  }

  async #write(): Promise<void> {
    const { records, warnings } = this.#context;
    this.#isScheduled = false;
    await records.update((record) => {
      const { messages } = warnings;
      // The first sync creates the record, and this is then called again.
      return records.exists ? { ...record, warnings: messages.length > 0 ? messages : undefined } : record;
    });
  }
}
