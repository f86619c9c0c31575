import { Loop } from "../lib/loop.ts";
import type { AppContext } from "../reconcile/context/context.ts";
import type { AppRecord } from "../state/record.ts";

/** Warnings that come or go together share one write. */
const DEBOUNCE_MS = 300;
const RETRY_MS = 10_000;
/** The watches that a round starts report their errors within this time. */
const REDISCOVERY_MS = 5000;

/**
 * Keeps the warnings in the app's record equal to those of this process. It writes only when they differ. A new
 * process takes over the warnings that it finds, until it has had the time to meet their causes itself.
 */
export class WarningWriter {
  readonly #context: AppContext;
  readonly #loop: Loop;
  #isScheduled = false;
  #inherited?: readonly string[];
  #inheritanceEnd?: NodeJS.Timeout;

  constructor(context: AppContext) {
    this.#context = context;
    // If the record cannot be written, the log and the metrics still have the warnings.
    const retry = (): void => this.#schedule(RETRY_MS);
    this.#loop = new Loop(() => this.#write(), context.signal, retry);
  }

  get messages(): readonly string[] {
    const { messages } = this.#context.warnings;
    // The wording of one fault may vary, so joining the two lists could count it twice.
    return this.#inherited && this.#inherited.length > messages.length ? this.#inherited : messages;
  }

  /** Call it when the warnings or the record have changed. */
  review(record: AppRecord | undefined): void {
    if (record && !this.#inherited) this.#inherit(record);
    if (JSON.stringify(record?.warnings ?? []) !== JSON.stringify(this.messages)) this.#schedule(DEBOUNCE_MS);
  }

  roundEnded(): void {
    const end = (): void => {
      const hadAny = Boolean(this.#inherited?.length);
      this.#inherited = [];
      if (hadAny) this.#schedule(0);
    };
    if (this.#inherited) this.#inheritanceEnd ??= setTimeout(end, REDISCOVERY_MS).unref();
  }

  #inherit({ warnings: stored = [], warningEnds = {} }: AppRecord): void {
    const { warnings, client } = this.#context;
    const leftMs = (message: string): number => Date.parse(warningEnds[message] ?? "") - client.now();
    this.#inherited = stored.filter((message) => !(leftMs(message) <= 0));
    // These are about something that happened once, so no process meets their causes again.
    for (const message of stored.filter((each) => leftMs(each) > 0)) {
      warnings.setForAWhile(`inherited ${message}`, message, { isLogged: true, forMs: leftMs(message) });
    }
  }

  #schedule(ms: number): void {
    if (!this.#isScheduled) this.#loop.wakeAfter(ms);
    this.#isScheduled = true;
  }

  /** A warning that comes again lasts longer, which is worth no write of its own. */
  stamp(record: AppRecord): AppRecord {
    const { warnings, client } = this.#context;
    const ends = (record.warnings ?? []).flatMap((message) => {
      const ms = warnings.msLeftOf(message);
      return ms === undefined ? [] : [[message, new Date(client.now() + ms).toISOString()]];
    });
    return { ...record, warningEnds: ends.length > 0 ? Object.fromEntries(ends) : undefined };
  }

  async #write(): Promise<void> {
    const { records } = this.#context;
    this.#isScheduled = false;
    await records.update((record) => {
      const { messages } = this;
      // The first sync creates the record, and this is then called again.
      return records.exists ? { ...record, warnings: messages.length > 0 ? [...messages] : undefined } : record;
    });
  }
}
