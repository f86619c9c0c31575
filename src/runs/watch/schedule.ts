import { isDeepStrictEqual } from "node:util";
import { evaluateWhen } from "../../argo/cron-when.ts";
import { nextRun } from "../../awx/next-run.ts";
import { fieldsAt, listAt, textAt, valueAt } from "../../lib/fields.ts";
import type { KubeObject } from "../../model/object.ts";
import { lastChangeMs, timeMs, timestamp } from "../workflow.ts";

export interface ScheduleState {
  readonly namespace: string;
  readonly name: string;
  /** Absent while it is suspended or stopped. */
  readonly nextAt?: string;
  /** The first firing that was missed since the last one that happened. */
  readonly missedAt?: string;
  readonly overdueSeconds: number;
  /** Argo's reason, if it gives one. */
  readonly message?: string;
}

/** When a run ended. Infinity while it goes on, or if that is not known. */
export type EndOf = (uid: string) => number;

/** Argo takes a moment to submit, and up to ten seconds to notice that a run has ended. */
const GRACE_MS = 15_000;
/** A condition has to be tried for every firing, so it is not traced further back. */
const CONDITION_REACH_MS = 24 * 3_600_000;
const MOST_SKIPS_AT_ONCE = 50;

/** Compares when a CronWorkflow should fire with when it did. */
export class Schedule {
  #cron: KubeObject;
  /** No firing up to this time is owed. */
  #settledMs = 0;
  #dueMs = Number.POSITIVE_INFINITY;

  constructor(cron: KubeObject, now: number) {
    this.#cron = essentials(cron);
    const reach = textAt(cron, "spec", "when") ? now - CONDITION_REACH_MS : 0;
    this.#settle(Math.max(lastChangeMs(cron, "spec"), reach, settledBy(cron)));
  }

  update(cron: KubeObject, now: number): void {
    const before = this.#cron;
    this.#cron = essentials(cron);
    const wasBlocked = forbids(before) && activeRuns(before).some((uid) => !activeRuns(cron).includes(uid));
    const startsOver =
      wasBlocked || before.metadata.uid !== cron.metadata.uid || !isDeepStrictEqual(before.spec, this.#cron.spec);
    this.#settle(Math.max(this.#settledMs, settledBy(cron), startsOver ? now : 0));
  }

  /** Takes the object as the API server has it, which also tells when its spec was last written. */
  review(cron: KubeObject, now: number): void {
    this.update(cron, now);
    this.#settle(Math.max(this.#settledMs, lastChangeMs(cron, "spec")));
  }

  /** The first firing that was missed for no good reason. */
  missedAt(now: number, endOf: EndOf): string | undefined {
    const cron = this.#cron;
    for (let skips = 0; skips < MOST_SKIPS_AT_ONCE && this.#dueMs + GRACE_MS < now; skips++) {
      const blockedMs = forbids(cron) ? Math.max(...activeRuns(cron).map(endOf)) : 0;
      if (blockedMs === Number.POSITIVE_INFINITY) break;
      // A condition that cannot be worked out here may rightly be false, unless Argo complains.
      const wanted = evaluateWhen(cron, this.#dueMs) ?? complaintOf(cron) !== undefined;
      if (wanted && blockedMs < this.#dueMs) return timestamp(this.#dueMs);
      this.#settle(Math.max(blockedMs, this.#dueMs));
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
      message: complaintOf(this.#cron),
    };
  }

  #settle(time: number): void {
    this.#settledMs = time;
    this.#dueMs = this.#firingAfter(time);
  }

  #firingAfter(time: number): number {
    const isOff =
      valueAt(this.#cron, "spec", "suspend") === true || textAt(this.#cron, "status", "phase") === "Stopped";
    return (isOff ? undefined : nextRun(this.#cron, new Date(time))?.getTime()) ?? Number.POSITIVE_INFINITY;
  }
}

function essentials({ apiVersion, kind, metadata, spec, status }: KubeObject): KubeObject {
  const { name, namespace, uid, labels, annotations } = metadata;
  const { schedule, schedules, timezone, suspend, when, concurrencyPolicy } = fieldsAt(spec);
  const timing = { schedule, schedules, timezone, suspend: suspend === true, when, concurrencyPolicy };
  return { apiVersion, kind, metadata: { name, namespace, uid, labels, annotations }, spec: timing, status };
}

/** The latest time up to which the object itself shows that nothing is owed. */
function settledBy(cron: KubeObject): number {
  const fired = timeMs(textAt(cron, "status", "lastScheduledTime"));
  // Any write restarts an `@every` timer, and under Forbid the last one freed the schedule from a run.
  const hasTimer = listAt(cron, "spec", "schedules").some((schedule) => String(schedule).includes("@every"));
  const countsWrites = (hasTimer || forbids(cron)) && complaintOf(cron) === undefined;
  return Math.max(fired, countsWrites ? lastChangeMs(cron) : 0);
}

function forbids(cron: KubeObject): boolean {
  return textAt(cron, "spec", "concurrencyPolicy") === "Forbid";
}

function activeRuns(cron: KubeObject): string[] {
  return listAt(cron, "status", "active").flatMap((run) => textAt(run, "uid") ?? []);
}

function complaintOf(cron: KubeObject): string | undefined {
  const complaint = listAt(cron, "status", "conditions").find((condition) => textAt(condition, "status") === "True");
  return textAt(complaint, "message");
}
