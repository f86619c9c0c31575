import { messageOf } from "../lib/errors.ts";
import { Loop } from "../lib/loop.ts";
import type { AppContext } from "../reconcile/context/context.ts";
import { THIS_PROCESS } from "../state/lock.ts";
import type { AppRecord } from "../state/record.ts";
import type { GitChecks } from "./ref-poller.ts";

/** With 200 apps, this is about one write a second. */
const BEAT_MS = 3 * 60_000;
/** A heartbeat may be this late, which leaves time for a few retries or for a new leader. */
const GRACE_MS = 2 * 60_000;
/** A sync often writes the record within this time, and the heartbeat then needs no write of its own. */
const DEBOUNCE_MS = 300;
const RETRY_MS = 5000;

/**
 * Shows in an app's record that a service is there, and when it last heard from git. The heartbeat goes along with
 * each write of the record. It takes a write of its own every few minutes, when git fails or recovers, and when a
 * command asks for one.
 */
export class Heartbeat {
  readonly #context: AppContext;
  readonly #gitChecks: () => GitChecks;
  readonly #beatMs: number;
  readonly #loop: Loop;
  /** The write that was last stamped may fail, so a heartbeat counts as written once the record shows it. */
  #stamped?: AppRecord["heartbeat"];
  #written?: AppRecord["heartbeat"];
  #isScheduled = false;
  #isFailing = false;

  constructor(context: AppContext, gitChecks: () => GitChecks, beatMs = BEAT_MS) {
    this.#beatMs = beatMs;
    this.#context = context;
    this.#gitChecks = gitChecks;
    const onError = (error: unknown): void => {
      this.#isFailing = true;
      context.warnings.set("heartbeat", `The app's record cannot be written: ${messageOf(error)}`);
      this.#loop.wakeAfter(RETRY_MS);
    };
    this.#loop = new Loop(() => this.#beat(), context.signal, onError);
    this.#loop.wakeAfter(DEBOUNCE_MS);
  }

  /** This is true while the record cannot be written, as when the API server is out of reach. */
  get isFailing(): boolean {
    return this.#isFailing;
  }

  stamp(record: AppRecord): AppRecord {
    const now = this.#context.client.now();
    const { answeredAt, dueSince, isFailing } = this.#gitChecks();
    this.#stamped = {
      at: isoTime(now),
      expiresAt: isoTime(now + this.#beatMs + GRACE_MS),
      process: THIS_PROCESS,
      gitCheckedAt: answeredAt === undefined ? undefined : isoTime(answeredAt),
      gitFailingSince: isFailing && dueSince !== undefined ? isoTime(dueSince) : undefined,
    };
    return { ...record, heartbeat: this.#stamped, ping: undefined };
  }

  /** Call it when the record has changed, or git has answered. */
  review(record: AppRecord | undefined): void {
    if (this.#stamped && record?.heartbeat?.at === this.#stamped.at) this.#written = this.#stamped;
    if (!record || !this.#isDue(record) || this.#isScheduled) return;
    this.#isScheduled = true;
    this.#loop.wakeAfter(DEBOUNCE_MS);
  }

  /** Finds out now whether the record can still be written. */
  probe(): void {
    this.#stamped = undefined;
    this.#written = undefined;
    this.#loop.wake();
  }

  #isDue({ ping }: AppRecord): boolean {
    const written = this.#written;
    if (!written || ping || this.#isFailing) return true;
    const { answeredAt, isFailing } = this.#gitChecks();
    const isFirstAnswer = answeredAt !== undefined && !written.gitCheckedAt;
    return isFirstAnswer || isFailing !== (written.gitFailingSince !== undefined) || this.#msUntilBeat() <= 0;
  }

  #msUntilBeat(): number {
    return this.#written ? Date.parse(this.#written.at) + this.#beatMs - this.#context.client.now() : this.#beatMs;
  }

  async #beat(): Promise<void> {
    const { records, warnings } = this.#context;
    this.#isScheduled = false;
    // Only a sync creates the record.
    await records.update((record) => (records.exists && this.#isDue(record) ? this.stamp(record) : record));
    this.#isFailing = false;
    warnings.clear("heartbeat");
    if (!this.#isScheduled) this.#loop.wakeAfter(Math.min(Math.max(this.#msUntilBeat(), RETRY_MS), this.#beatMs));
  }
}

function isoTime(ms: number): string {
  return new Date(ms).toISOString();
}
