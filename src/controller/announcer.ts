import { isDeepStrictEqual } from "node:util";
import type { AppConfig } from "../config/schema.ts";
import { abortable, sleep } from "../lib/async.ts";
import { debugError } from "../lib/debug.ts";
import { uuidOf } from "../lib/digest.ts";
import type { AppEvent, SyncEvent } from "../notify/event.ts";
import type { AppContext } from "../reconcile/context/context.ts";
import type { Outcome } from "../reconcile/record/outcome.ts";
import type { Announced, AppRecord } from "../state/record.ts";
import { announcedBefore, KINDS, type Kind, newsOf, withNews } from "./sync-news.ts";

/** Resolves with true once the event needs no further attempt. */
export type Emit = (event: AppEvent, id: string) => Promise<boolean>;

const WRITE_MS = 2000;
/**
 * A notification that cannot be noted in the record is still sent, but only after this time. A leader that is cut off
 * has lost its Lease by then, and sends nothing, because the next one would not know that a recovery has to be told.
 */
const UNNOTED_DELAY_MS = 10_000;
/** A service that stops waits this long to note a delivery, which saves the next one from repeating it. */
const LAST_DELIVERY_MS = 500;

/**
 * Sends the notifications about one app's syncs, each at least once. The record says what was last announced and
 * whether it has arrived, but holds none of its text: a repeat is made from the outcome of the next real sync.
 */
export class Announcer {
  readonly #context: AppContext;
  readonly #hasTargets: boolean;
  readonly #emit: Emit;
  /** When each of the notifications that this process has taken on arose. */
  readonly #taken: Partial<Record<Kind, string>> = {};
  #announced?: Announced;
  #lastFailure?: string;
  #sending: Promise<unknown> = Promise.resolve();
  #deliveries: Promise<unknown> = Promise.resolve();

  constructor(context: AppContext, { notify = [] }: AppConfig, emit: Emit) {
    this.#context = context;
    this.#hasTargets = notify.length > 0;
    this.#emit = emit;
  }

  /** The write that stores an outcome thus also shows that it has not been announced yet. */
  stamp(record: AppRecord): AppRecord {
    this.#announced ??= announcedBefore(this.#context.records.current);
    return { ...record, announced: this.#hasTargets ? this.#announced : undefined };
  }

  outcome(outcome: Outcome, record: AppRecord): void {
    const { app, client, signal } = this.#context;
    const news = newsOf(app, outcome, record, this.#lastFailure);
    if (outcome.result === "failed" && !outcome.target.isFallback) this.#lastFailure = outcome.cause;
    const before = this.#announced ?? announcedBefore(record);
    const announced = withNews(before, news, record, new Date(client.now()).toISOString());
    this.#announced = announced;
    const due = KINDS.flatMap((kind) => {
      const [event, at] = [news.events[kind], announced.pending?.[kind]];
      return event && at && at !== this.#taken[kind] ? [{ kind, event, at }] : [];
    });
    if (due.length === 0 && isDeepStrictEqual(before, announced)) return;
    for (const { kind, at } of due) this.#taken[kind] = at;
    // The times are stored first, because a repeat takes its id from them.
    const isDue = this.#write((current) => this.stamp(current)).then(
      (isNoted) =>
        isNoted ||
        sleep(UNNOTED_DELAY_MS, signal).then(
          () => true,
          () => false,
        ),
    );
    this.#sending = this.#sending.then(async () => {
      if (!(await isDue)) return;
      const deliveries = due.map(({ kind, event, at }) => this.#deliver(kind, event, at));
      this.#deliveries = Promise.all([this.#deliveries, ...deliveries]).then(() => {});
    });
  }

  async idle(): Promise<void> {
    await this.#sending;
    await abortable(this.#deliveries, AbortSignal.timeout(LAST_DELIVERY_MS)).catch(() => {});
  }

  async #deliver(kind: Kind, event: SyncEvent, at: string): Promise<void> {
    const id = uuidOf([this.#context.records.uid, event.app, event.type, kind, at]);
    if (!(await this.#emit(event, id))) return;
    const settled = (announced: Announced | undefined): Announced | undefined =>
      announced?.pending?.[kind] === at
        ? { ...announced, pending: { ...announced.pending, [kind]: undefined } }
        : announced;
    this.#announced = settled(this.#announced);
    await this.#write((record) => ({ ...record, announced: settled(record.announced) }));
  }

  /** If this returns false, the next write of the record makes up for it. */
  async #write(change: (record: AppRecord) => AppRecord): Promise<boolean> {
    if (!this.#hasTargets) return true;
    const { records, app } = this.#context;
    const timeout = AbortSignal.timeout(WRITE_MS);
    const writing = records.update((record) => (records.exists ? change(record) : record), timeout);
    try {
      await abortable(writing, timeout);
      return true;
    } catch (error) {
      debugError("a notification was not noted in the record", error, { app: app.name });
      return false;
    }
  }
}
