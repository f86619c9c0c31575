import type { KubeClient } from "../../kube/client.ts";
import { isTransient } from "../../kube/errors.ts";
import { debugError } from "../../lib/debug.ts";
import { messageOf } from "../../lib/errors.ts";
import { Loop } from "../../lib/loop.ts";
import { backoffMs, retry } from "../../lib/retry.ts";
import type { AppId } from "../../state/ownership.ts";
import type { StoredJournal, StoredRun } from "./format.ts";
import { Journal } from "./journal.ts";
import type { Results } from "./results.ts";
import { HistoryStore } from "./store.ts";

interface HistoryOptions {
  readonly app: AppId;
  readonly client: KubeClient;
  /** When the service began to watch, by the API server's clock. */
  readonly startMs: number;
  /** Returns false while some run may have ended unseen. */
  isCurrent(): boolean;
  readonly scrapers: { readonly exist: boolean; expect(): void };
  /** Receives the warning while the history cannot be stored, and then undefined. */
  onWarning(message: string | undefined): void;
}

/** Changes within this time share one write. */
const BATCH_MS = 1000;
const MAX_RETRY_MS = 60_000;
const QUIET_FAILURES = 2;

/** Holds an app's results and journal, and saves them in batches. While it cannot, they still last in memory. */
export class History {
  readonly results: Results;
  readonly journal: Journal;
  /** This is true if an earlier leader left a journal. */
  readonly isResumed: boolean;
  readonly #options: HistoryOptions;
  readonly #store: HistoryStore;
  readonly #saves: Loop;
  #isLoaded: boolean;
  #hasSaved = false;
  #isDirty = false;
  #isScheduled = false;
  #failures = 0;

  /** Waits out an outage, because a start without the journal would lose what ended since the last leader. */
  static async load(options: HistoryOptions, signal: AbortSignal): Promise<History> {
    const store = new HistoryStore(options.client, options.app);
    const delayMs = (attempt: number, error: unknown): number => {
      if (attempt > QUIET_FAILURES) options.onWarning(`The history of runs cannot be read: ${messageOf(error)}`);
      return backoffMs(attempt, 250, 10_000);
    };
    const retries = { attempts: Number.POSITIVE_INFINITY, isRetryable: isTransient, delayMs, signal };
    // The first save meets a lasting error again, and warns of it.
    const loaded = await retry(async () => ({ journal: await store.load(signal) }), retries).catch(() => undefined);
    signal.throwIfAborted();
    options.onWarning(undefined);
    if (loaded?.journal?.isScraped) options.scrapers.expect();
    return new History(options, store, loaded, signal);
  }

  private constructor(
    options: HistoryOptions,
    store: HistoryStore,
    loaded: { readonly journal?: StoredJournal } | undefined,
    signal: AbortSignal,
  ) {
    this.#options = options;
    this.#store = store;
    this.#isLoaded = loaded !== undefined;
    this.isResumed = loaded?.journal !== undefined;
    this.results = store.results;
    this.journal = new Journal(loaded?.journal, options.startMs, () => this.saveSoon());
    this.#saves = new Loop(
      () => this.#save(signal),
      signal,
      (error) => this.#onError(error),
    );
  }

  add(result: StoredRun): void {
    if (this.#store.add(result)) this.saveSoon();
  }

  saveSoon(): void {
    if (!this.#isScheduled) this.#saves.wakeAfter(BATCH_MS);
    [this.#isDirty, this.#isScheduled] = [true, true];
  }

  ensureSaved(): void {
    if (this.isResumed || this.#hasSaved) return;
    this.saveSoon();
    this.saveNow();
  }

  saveNow(): void {
    if (this.#failures === 0) this.#saves.wake();
  }

  /** Saves what is left. Call it after the signal that `load` took has fired. */
  async close(signal: AbortSignal): Promise<void> {
    await this.#saves.idle();
    const fields = { app: this.#options.app.name };
    await this.#save(signal).catch((error) => debugError("the history of runs was not saved", error, fields));
  }

  async #save(signal: AbortSignal): Promise<void> {
    if (!this.#isDirty) return;
    const { client, isCurrent, scrapers, onWarning } = this.#options;
    [this.#isDirty, this.#isScheduled] = [false, false];
    this.journal.trim(isCurrent() ? client.now() : undefined);
    try {
      // The right to create does not imply the right to update, and a journal that goes stale would mislead.
      if (!this.#isLoaded) await this.#store.load(signal);
      this.#isLoaded = true;
      await this.#store.save((share) => ({ ...this.journal.toStored(share), isScraped: scrapers.exist }), signal);
    } catch (error) {
      this.#isDirty = true;
      throw error;
    }
    [this.#failures, this.#hasSaved] = [0, true];
    onWarning(undefined);
  }

  #onError(error: unknown): void {
    if (++this.#failures > QUIET_FAILURES || !isTransient(error))
      this.#options.onWarning(`The history of runs is not stored, so a restart loses it: ${messageOf(error)}`);
    this.#isScheduled = true;
    this.#saves.wakeAfter(backoffMs(this.#failures, BATCH_MS, MAX_RETRY_MS));
  }
}
