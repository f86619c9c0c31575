import { onAbort } from "../lib/async.ts";
import { messageOf } from "../lib/errors.ts";

/** A warning that nothing clears ends when it has not come again for this long. */
const LIFETIME_MS = 10 * 60_000;
const LONGEST_TEXT = 600;
const MOST_WARNINGS = 50;

/** Holds an app's problems other than failed syncs, such as a refused watch. Each is reported once, when it begins. */
export class Warnings {
  readonly #entries = new Map<
    string,
    { readonly message: string; expiry?: NodeJS.Timeout; lastAt?: number; endsAt?: number }
  >();
  readonly #report: (message: string) => void;
  readonly #signal: AbortSignal;
  #onChange?: (ended: string | undefined) => void;

  constructor(report: (message: string) => void, signal: AbortSignal) {
    this.#report = report;
    this.#signal = signal;
    onAbort(signal, () => {
      for (const { expiry } of this.#entries.values()) clearTimeout(expiry);
    });
  }

  get messages(): string[] {
    return [...new Set([...this.#entries.values()].map(({ message }) => message))].sort();
  }

  messageOf(key: string): string | undefined {
    return this.#entries.get(key)?.message;
  }

  /** The listener is given the message of a warning that has ended. */
  onChange(listener: (ended: string | undefined) => void): void {
    this.#onChange = listener;
  }

  /** The warning lasts until it is cleared. It keeps its first message, because the wording of one fault may vary. */
  set(key: string, text: string, { isLogged = false } = {}): void {
    if (this.#entries.has(key) || this.#signal.aborted || this.#entries.size >= MOST_WARNINGS) return;
    const message = text.slice(0, LONGEST_TEXT);
    const isNew = !isLogged && !this.messages.includes(message);
    this.#entries.set(key, { message });
    if (isNew) this.#report(message);
    this.#onChange?.(undefined);
  }

  /** Sets a warning about something that happened once, and whose end nobody will announce. */
  setForAWhile(key: string, text: string, { isLogged = false, forMs = LIFETIME_MS } = {}): void {
    this.set(key, text, { isLogged });
    const entry = this.#entries.get(key);
    if (!entry || this.#signal.aborted) return;
    clearTimeout(entry.expiry);
    entry.lastAt = performance.now();
    const ms = Math.min(forMs, LIFETIME_MS);
    entry.endsAt = entry.lastAt + ms;
    entry.expiry = setTimeout(() => this.clear(key), ms).unref();
  }

  /** Returns how much longer a warning of `setForAWhile` lasts. */
  msLeftOf(message: string): number | undefined {
    const ends = [...this.#entries.values()].flatMap((entry) => (entry.message === message && entry.endsAt) || []);
    return ends.length > 0 ? Math.max(...ends) - performance.now() : undefined;
  }

  /** Ends early the warnings of `setForAWhile` that have not come since this time, by `performance.now()`. */
  expireBefore(time: number): void {
    for (const [key, { lastAt = time }] of this.#entries) if (lastAt < time) this.clear(key);
  }

  /** Sets the warning while a watch fails, and clears it when `error` is undefined. */
  setWatchError(key: string, subject: string, error: unknown): void {
    if (error === undefined) this.clear(key);
    else this.set(key, `Cannot watch ${subject}, so changes are noticed late or not at all: ${messageOf(error)}`);
  }

  clear(key: string): void {
    const entry = this.#entries.get(key);
    if (!entry || this.#signal.aborted) return;
    clearTimeout(entry.expiry);
    this.#entries.delete(key);
    this.#onChange?.(entry.message);
  }
}

/** Keeps a `Warning` header of the API server. */
export function noteServerWarning(warnings: Warnings, text: string): void {
  warnings.setForAWhile(serverWarningKey(text), `The API server warns: ${text}`);
}

export function serverWarningKey(text: string): string {
  return `server ${text}`;
}
