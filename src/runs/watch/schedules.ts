import type { KubeObject, ObjectKey } from "../../model/object.ts";
import { type EndOf, Schedule, type ScheduleState } from "./schedule.ts";

export interface ScheduleSurroundings {
  readonly endOf: EndOf;
  now(): number;
  /** Asks the API server. Undefined if it does not answer. */
  read(namespace: string, name: string): Promise<KubeObject | undefined>;
  onOverdue(state: ScheduleState): void;
}

/** The schedules of one app. */
export class Schedules {
  readonly #surroundings: ScheduleSurroundings;
  readonly #schedules = new Map<ObjectKey, Schedule>();
  /** The missed firing that the API server bore out. */
  readonly #confirmed = new WeakMap<Schedule, string>();

  constructor(surroundings: ScheduleSurroundings) {
    this.#surroundings = surroundings;
  }

  set(key: ObjectKey, cron: KubeObject | undefined): void {
    const known = this.#schedules.get(key);
    const now = this.#surroundings.now();
    if (!cron) this.#schedules.delete(key);
    else if (known) known.update(cron, now);
    else this.#schedules.set(key, new Schedule(cron, now));
  }

  states(): ScheduleState[] {
    return [...this.#schedules.values()].map((schedule) => {
      const state = this.#stateOf(schedule);
      return state.missedAt === this.#confirmed.get(schedule)
        ? state
        : { ...state, missedAt: undefined, overdueSeconds: 0 };
    });
  }

  /** Tells of each streak of misses once, after a fresh read: a watch that lags is no fault of the schedule. */
  async check(): Promise<void> {
    const { now, endOf, read, onOverdue } = this.#surroundings;
    for (const schedule of this.#schedules.values()) {
      if (schedule.missedAt(now(), endOf) === this.#confirmed.get(schedule)) continue;
      this.#confirmed.delete(schedule);
      const { namespace, name, missedAt } = this.#stateOf(schedule);
      const live = missedAt && (await read(namespace, name));
      if (!live) continue;
      schedule.review(live, now());
      const state = this.#stateOf(schedule);
      if (!state.missedAt) continue;
      this.#confirmed.set(schedule, state.missedAt);
      onOverdue(state);
    }
  }

  #stateOf(schedule: Schedule): ScheduleState {
    return schedule.state(this.#surroundings.now(), this.#surroundings.endOf);
  }
}
