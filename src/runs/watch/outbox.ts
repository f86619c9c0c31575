import { type RunEnd, type StoredEvent, storedText } from "../history/format.ts";
import type { History } from "../history/history.ts";

interface Receivers {
  /** Resolves once a scrape has seen the count. */
  count(end: RunEnd): Promise<void>;
  /** Resolves with false if the service stopped before the event was delivered. */
  send(event: StoredEvent, id: string): Promise<boolean>;
}

const MAX_STORED_STEPS = 50;

/** Keeps each count and each event in the journal until it has arrived, so that the next leader can repeat it. */
export class Outbox {
  readonly #history: History;
  readonly #receivers: Receivers;
  readonly #sending = new Set<Promise<void>>();

  constructor(history: History, receivers: Receivers) {
    this.#history = history;
    this.#receivers = receivers;
    for (const end of history.journal.uncounted.values()) this.count(end);
    for (const [id, event] of history.journal.unsent) this.send(event, id);
  }

  count(end: RunEnd): void {
    const { uncounted } = this.#history.journal;
    uncounted.set(end.id, end);
    void this.#receivers.count(end).then(() => {
      uncounted.delete(end.id);
      // Until this is saved, a crash makes the next leader count the run again.
      this.#history.saveNow();
    });
  }

  send(event: StoredEvent, id: string): void {
    const { unsent } = this.#history.journal;
    unsent.set(id, shortened(event));
    const sending = this.#receivers.send(event, id).then((isSettled) => {
      if (isSettled) unsent.delete(id);
      this.#sending.delete(sending);
    });
    this.#sending.add(sending);
  }

  async idle(): Promise<void> {
    await Promise.all(this.#sending);
  }
}

function shortened(event: StoredEvent): StoredEvent {
  if (!("steps" in event)) return event;
  const failed = event.steps.filter(({ status }) => status === "failed");
  const steps = (event.steps.length > MAX_STORED_STEPS ? failed : event.steps).slice(0, MAX_STORED_STEPS);
  return {
    ...event,
    steps: steps.map((step) => ({ ...step, message: step.message && storedText(step.message) })),
  };
}
