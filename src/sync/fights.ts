import type { ObjectKey } from "../kube/object.ts";

const FREE_REPAIRS = 3;
const FIRST_PAUSE_MS = 1000;
const LONGEST_PAUSE_MS = 300_000;
const PEACE_MS = 10_000;

/** Slows the repair of an object that something keeps changing back. */
export class Fights {
  readonly #rounds = new Map<ObjectKey, { readonly count: number; readonly notBefore: number }>();

  /** How long the next repair must wait. */
  pauseMs(key: ObjectKey): number {
    return Math.max(0, (this.#rounds.get(key)?.notBefore ?? 0) - Date.now());
  }

  noteRepair(key: ObjectKey): void {
    const now = Date.now();
    const last = this.#rounds.get(key);
    const count = last && now < last.notBefore + PEACE_MS ? last.count + 1 : 1;
    const pause = count < FREE_REPAIRS ? 0 : Math.min(LONGEST_PAUSE_MS, FIRST_PAUSE_MS * 2 ** (count - FREE_REPAIRS));
    this.#rounds.set(key, { count, notBefore: now + pause });
  }

  /** A new commit starts afresh. */
  clear(): void {
    this.#rounds.clear();
  }
}
