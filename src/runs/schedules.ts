import type { KubeObject, ObjectKey } from "../kube/object.ts";
import { type EndOf, Schedule, type ScheduleState } from "./schedule.ts";

/** The schedules of one app. */
export class Schedules {
  readonly #endOf: EndOf;
  readonly #schedules = new Map<ObjectKey, Schedule>();
  readonly #reported = new WeakMap<Schedule, number>();

  constructor(endOf: EndOf) {
    this.#endOf = endOf;
  }

  set(key: ObjectKey, cron: KubeObject | undefined, now: number): void {
    const known = this.#schedules.get(key);
    if (!cron) this.#schedules.delete(key);
    else if (known) known.update(cron, now);
    else this.#schedules.set(key, new Schedule(cron, now));
  }

  states(now: number): ScheduleState[] {
    return [...this.#schedules.values()].map((schedule) => schedule.state(now, this.#endOf));
  }

  /** Each streak of missed firings is told once. */
  newlyOverdue(now: number): ScheduleState[] {
    return [...this.#schedules.values()].flatMap((schedule) => {
      const missedMs = schedule.missedMs(now, this.#endOf);
      if (missedMs === undefined || missedMs === this.#reported.get(schedule)) return [];
      this.#reported.set(schedule, missedMs);
      return schedule.state(now, this.#endOf);
    });
  }
}
