import { backoffMs } from "../../lib/retry.ts";
import type { ObjectKey } from "../../model/object.ts";
import type { FailedRepair } from "./sync-plan.ts";

const REPAIRS_WITHOUT_DELAY = 3;
const FIRST_PAUSE_MS = 1000;
const LONGEST_PAUSE_MS = 300_000;
const RESET_AFTER_MS = 10_000;
const LONGEST_RETRY_MS = 30_000;

interface Failure extends FailedRepair {
  readonly count: number;
  /** This is undefined if a retry is useless until the object changes. */
  readonly retryAt?: number;
}

/** Slows the repair of an object that something keeps changing back, or whose repair fails. */
export class DriftBackoff {
  readonly #repairs = new Map<ObjectKey, { readonly count: number; readonly notBefore: number }>();
  readonly #failures = new Map<ObjectKey, Failure>();

  /** The objects whose last repair failed. */
  get failures(): ReadonlyMap<ObjectKey, Failure> {
    return this.#failures;
  }

  /** Returns how long the next repair must wait. */
  pauseMs(key: ObjectKey): number {
    const notBefore = Math.max(this.#repairs.get(key)?.notBefore ?? 0, this.#failures.get(key)?.retryAt ?? 0);
    return Math.max(0, notBefore - Date.now());
  }

  noteRepair(key: ObjectKey): void {
    const now = Date.now();
    const last = this.#repairs.get(key);
    const count = last && now < last.notBefore + RESET_AFTER_MS ? last.count + 1 : 1;
    const pause =
      count < REPAIRS_WITHOUT_DELAY
        ? 0
        : Math.min(LONGEST_PAUSE_MS, FIRST_PAUSE_MS * 2 ** (count - REPAIRS_WITHOUT_DELAY));
    this.#repairs.set(key, { count, notBefore: now + pause });
  }

  noteFailure(failure: FailedRepair, isRetried: boolean): void {
    const count = (this.#failures.get(failure.desired.key)?.count ?? 0) + 1;
    const retryAt = isRetried ? Date.now() + backoffMs(count, FIRST_PAUSE_MS, LONGEST_RETRY_MS) : undefined;
    this.#failures.set(failure.desired.key, { ...failure, count, retryAt });
  }

  /** The object has changed, so what made its repair fail may be gone. */
  resetBackoff(key: ObjectKey): void {
    const failure = this.#failures.get(key);
    if (failure?.retryAt) this.#failures.set(key, { ...failure, count: 0, retryAt: Date.now() });
  }

  forgetFailure(key: ObjectKey): void {
    this.#failures.delete(key);
  }

  /** A new commit starts without a backoff. */
  clear(): void {
    this.#repairs.clear();
  }
}
