import { digestOf } from "../../lib/digest.ts";
import type { OpenRun, RunEnd, ScheduleFault, StoredEvent, StoredJournal } from "./format.ts";

/** Argo may write a run's end some time after the end itself, and its clock may differ from the API server's. */
const LATE_END_MS = 10 * 60_000;
/** After a longer outage, the older ends are news to nobody. */
const MAX_OUTAGE_MS = 7 * 24 * 3_600_000;
const MOST = { ended: 20_000, open: 5000, uncounted: 5000, unsent: 500, schedules: 10_000 };

/** A map that reports each change. */
class Entries<Value> extends Map<string, Value> {
  readonly #onChange: () => void;

  constructor(entries: Iterable<readonly [string, Value]> | undefined, onChange: () => void) {
    super();
    for (const [key, value] of entries ?? []) super.set(key, value);
    this.#onChange = onChange;
  }

  /** A field that is undefined is absent once stored, which makes no difference to a digest. */
  override set(key: string, value: Value): this {
    if (digestOf(this.get(key)) !== digestOf(value)) this.#onChange();
    return super.set(key, value);
  }

  override delete(key: string): boolean {
    if (this.has(key)) this.#onChange();
    return super.delete(key);
  }

  /** Drops entries without reporting it. */
  forget(isStale: (value: Value) => boolean): void {
    for (const [key, value] of this) if (isStale(value)) super.delete(key);
  }
}

/** What has been reported of an app's runs and what is still owed, so that the next leader goes on from there. */
export class Journal {
  /** The unfinished runs, by UID. */
  readonly open: Entries<OpenRun>;
  /** The times of the ends that have been dealt with since `sinceMs`, by id. */
  readonly ended: Entries<number>;
  readonly uncounted: Entries<RunEnd>;
  readonly unsent: Entries<StoredEvent>;
  readonly schedules: Entries<ScheduleFault>;
  /** What happened before this time is not reported, unless the run is in `open`. */
  sinceMs: number;

  /** Without a stored journal, reporting begins at `startMs`. */
  constructor(stored: StoredJournal | undefined, startMs: number, onChange: () => void) {
    this.sinceMs = stored ? Math.max(stored.sinceMs, startMs - MAX_OUTAGE_MS) : startMs - (startMs % 1000);
    this.open = new Entries(
      stored?.open.map((run) => [run.uid, run] as const),
      onChange,
    );
    this.ended = new Entries(stored?.ended, onChange);
    this.uncounted = new Entries(
      stored?.uncounted.map((end) => [end.id, end] as const),
      onChange,
    );
    this.unsent = new Entries(stored?.unsent, onChange);
    this.schedules = new Entries(
      stored?.schedules.map((fault) => [fault.key, fault] as const),
      onChange,
    );
  }

  /** Forgets the older ends. `seenUntilMs` is absent while some run may have ended unseen. */
  trim(seenUntilMs: number | undefined): void {
    this.sinceMs = Math.max(this.#sinceWithin(MOST.ended), seenUntilMs ? seenUntilMs - LATE_END_MS : 0);
    this.ended.forget((time) => time < this.sinceMs);
  }

  /** A share below 1 stores less, and the next leader then repeats or misses some reports. */
  toStored(share: number): StoredJournal {
    const some = <Item>(items: Iterable<Item>, most: number): Item[] => [...items].slice(0, Math.floor(most * share));
    const sinceMs = this.#sinceWithin(Math.floor(MOST.ended * share));
    return {
      sinceMs,
      ended: [...this.ended].filter(([, time]) => time >= sinceMs),
      open: some(this.open.values(), MOST.open),
      uncounted: some(this.uncounted.values(), MOST.uncounted),
      unsent: some(this.unsent, MOST.unsent).map(([id, event]) => [id, event]),
      schedules: some(this.schedules.values(), MOST.schedules),
    };
  }

  /** Returns the earliest time since which no more than this many ends are known. */
  #sinceWithin(most: number): number {
    const firstDropped = this.ended.size > most ? [...this.ended.values()].sort((one, other) => other - one)[most] : 0;
    return Math.max(this.sinceMs, (firstDropped ?? 0) + 1);
  }
}
