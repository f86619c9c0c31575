import type { KubeObject, ObjectKey } from "../../model/object.ts";
import { type EndOf, Schedule, type ScheduleState } from "./schedule.ts";

interface SchedulesOptions {
  readonly endOf: EndOf;
  now(): number;
  /** Reads a CronWorkflow from the API server, and returns undefined if that fails. */
  read(namespace: string, name: string): Promise<KubeObject | undefined>;
  onOverdue(state: ScheduleState): void;
}

/** Finds the overdue schedules of one app. */
export class Schedules {
  readonly #options: SchedulesOptions;
  readonly #schedules = new Map<ObjectKey, Schedule>();
  /** The missed firing that a fresh read has confirmed. */
  readonly #confirmed = new WeakMap<Schedule, string>();

  constructor(options: SchedulesOptions) {
    this.#options = options;
  }

  set(key: ObjectKey, cron: KubeObject | undefined): void {
    const known = this.#schedules.get(key);
    const now = this.#options.now();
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

  /** Reports each series of missed firings once. It reads the object first, in case the watch is only lagging. */
  async check(): Promise<void> {
    const { now, endOf, read, onOverdue } = this.#options;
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
    return schedule.state(this.#options.now(), this.#options.endOf);
  }
}
