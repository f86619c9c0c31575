import { isDeepStrictEqual } from "node:util";
import { evaluateWhen } from "../../argo/cron-when.ts";
import { nextRun } from "../../awx/next-run.ts";
import { fieldsAt, listAt, textAt, valueAt } from "../../lib/fields.ts";
import type { KubeObject, ObjectKey } from "../../model/object.ts";
import { lastChangeMs, timeMs, timestamp } from "../workflow.ts";

export interface ScheduleState {
  readonly namespace: string;
  readonly name: string;
  /** This is absent while the schedule is suspended or stopped. */
  readonly nextAt?: string;
  /** The first firing that was missed since the last one that happened. */
  readonly missedAt?: string;
  readonly overdueSeconds: number;
  /** Argo's reason, if it gives one. */
  readonly message?: string;
}

/** Returns when a run ended, or Infinity if it is still running or unknown. */
type EndOf = (uid: string) => number;

/** Argo takes a moment to submit, and up to ten seconds to notice that a run has ended. */
const GRACE_MS = 15_000;
/** `spec.when` has to be evaluated for every firing, so older firings are not looked at. */
const WHEN_LOOKBACK_MS = 24 * 3_600_000;
const MAX_SKIPS_PER_CHECK = 50;

/** Compares when a CronWorkflow should fire with when it did. */
export class Schedule {
  #cron: KubeObject;
  /** Every firing up to this time has happened or was rightly skipped. */
  #checkedUntilMs = 0;
  #dueMs = Number.POSITIVE_INFINITY;

  constructor(cron: KubeObject, now: number) {
    this.#cron = timingFields(cron);
    const lookback = textAt(cron, "spec", "when") ? now - WHEN_LOOKBACK_MS : 0;
    this.#advanceTo(Math.max(lastChangeMs(cron, "spec"), lookback, accountedUntilMs(cron)));
  }

  update(cron: KubeObject, now: number): void {
    const before = this.#cron;
    this.#cron = timingFields(cron);
    const wasBlocked = forbidsOverlap(before) && activeRuns(before).some((uid) => !activeRuns(cron).includes(uid));
    const startsOver =
      wasBlocked || before.metadata.uid !== cron.metadata.uid || !isDeepStrictEqual(before.spec, this.#cron.spec);
    this.#advanceTo(Math.max(this.#checkedUntilMs, accountedUntilMs(cron), startsOver ? now : 0));
  }

  /** Takes the whole object, whose `managedFields` also show when its spec was last written. */
  review(cron: KubeObject, now: number): void {
    this.update(cron, now);
    this.#advanceTo(Math.max(this.#checkedUntilMs, lastChangeMs(cron, "spec")));
  }

  /** Returns the first missed firing that neither `when` nor `concurrencyPolicy` explains. */
  missedAt(now: number, endOf: EndOf): string | undefined {
    const cron = this.#cron;
    for (let skips = 0; skips < MAX_SKIPS_PER_CHECK && this.#dueMs + GRACE_MS < now; skips++) {
      const blockedMs = forbidsOverlap(cron) ? Math.max(...activeRuns(cron).map(endOf)) : 0;
      if (blockedMs === Number.POSITIVE_INFINITY) break;
      // A condition that cannot be evaluated here may rightly be false, unless Argo reports an error.
      const wanted = evaluateWhen(cron, this.#dueMs) ?? errorOf(cron) !== undefined;
      if (wanted && blockedMs < this.#dueMs) return timestamp(this.#dueMs);
      this.#advanceTo(Math.max(blockedMs, this.#dueMs));
    }
    return undefined;
  }

  state(now: number, endOf: EndOf): ScheduleState {
    const { namespace = "", name } = this.#cron.metadata;
    const missedAt = this.missedAt(now, endOf);
    const nextMs = this.#dueMs > now ? this.#dueMs : this.#firingAfter(now);
    return {
      namespace,
      name,
      nextAt: Number.isFinite(nextMs) ? timestamp(nextMs) : undefined,
      missedAt,
      overdueSeconds: missedAt ? Math.floor((now - timeMs(missedAt)) / 1000) : 0,
      message: errorOf(this.#cron),
    };
  }

  #advanceTo(time: number): void {
    this.#checkedUntilMs = time;
    this.#dueMs = this.#firingAfter(time);
  }

  #firingAfter(time: number): number {
    const isOff =
      valueAt(this.#cron, "spec", "suspend") === true || textAt(this.#cron, "status", "phase") === "Stopped";
    return (isOff ? undefined : nextRun(this.#cron, new Date(time))?.getTime()) ?? Number.POSITIVE_INFINITY;
  }
}

function timingFields({ apiVersion, kind, metadata, spec, status }: KubeObject): KubeObject {
  const { name, namespace, uid, labels, annotations } = metadata;
  const { schedule, schedules, timezone, suspend, when, concurrencyPolicy } = fieldsAt(spec);
  const timing = { schedule, schedules, timezone, suspend: suspend === true, when, concurrencyPolicy };
  return { apiVersion, kind, metadata: { name, namespace, uid, labels, annotations }, spec: timing, status };
}

/** Returns the latest time up to which the object itself shows that no firing was missed. */
function accountedUntilMs(cron: KubeObject): number {
  const fired = timeMs(textAt(cron, "status", "lastScheduledTime"));
  // Any write restarts an `@every` timer, and under Forbid the last write may have removed a run that blocked firings.
  const hasTimer = listAt(cron, "spec", "schedules").some((schedule) => String(schedule).includes("@every"));
  const countsWrites = (hasTimer || forbidsOverlap(cron)) && errorOf(cron) === undefined;
  return Math.max(fired, countsWrites ? lastChangeMs(cron) : 0);
}

function forbidsOverlap(cron: KubeObject): boolean {
  return textAt(cron, "spec", "concurrencyPolicy") === "Forbid";
}

function activeRuns(cron: KubeObject): string[] {
  return listAt(cron, "status", "active").flatMap((run) => textAt(run, "uid") ?? []);
}

function errorOf(cron: KubeObject): string | undefined {
  const failing = listAt(cron, "status", "conditions").find((condition) => textAt(condition, "status") === "True");
  return textAt(failing, "message");
}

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
