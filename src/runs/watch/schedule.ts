import { isDeepStrictEqual } from "node:util";
import { evaluateWhen } from "../../argo/cron-when.ts";
import { nextRun } from "../../awx/next-run.ts";
import { digestOf } from "../../lib/digest.ts";
import { fieldsAt, listAt, numberAt, textAt, valueAt } from "../../lib/fields.ts";
import { type KubeObject, keyOf, type ObjectKey } from "../../model/object.ts";
import type { ScheduleFault } from "../history/format.ts";
import { lastChangeMs, timeMs, timestamp } from "../workflow.ts";

export interface ScheduleState {
  readonly key: ObjectKey;
  readonly namespace: string;
  readonly name: string;
  /** This is absent while the schedule is suspended or stopped. */
  readonly nextAt?: string;
  /** The first firing that was missed since the last one that happened. */
  readonly missedAt?: string;
  readonly overdueSeconds: number;
  /** The time since the first firing that `Forbid` skipped for a run that is still going, or 0. */
  readonly blockedSeconds: number;
  readonly isSuspended: boolean;
  /** Whether its `stopStrategy` has stopped it for good, because runs failed. */
  readonly hasGivenUp: boolean;
  /** Whether a firing ends the run before it. */
  readonly replaces: boolean;
  /** Argo's reason, if it gives one. */
  readonly message?: string;
}

/** Returns when a run ended, or Infinity if it is still running. */
export type EndOf = (uid: string) => number;

/** Argo takes up to this long to notice that a run has ended, and a moment more to submit the next. */
const NOTICE_MS = 10_000;
const GRACE_MS = NOTICE_MS + 5000;
/** `spec.when` has to be evaluated for every firing, so older firings are not looked at. */
const WHEN_LOOKBACK_MS = 24 * 3_600_000;
const MAX_SKIPS_PER_CHECK = 50;

/** Compares when a CronWorkflow should fire with when it did. */
export class Schedule {
  #cron: KubeObject;
  #hasGivenUp: boolean;
  /** Every firing up to this time has happened or was rightly skipped. */
  #checkedUntilMs = 0;
  #dueMs = Number.POSITIVE_INFINITY;
  /** Argo removes an error only when it next submits a run, which a false `when` may put off for long. */
  #staleError?: string;

  /** A missed firing that the last leader reported still stands, whatever else of the object has changed since. */
  constructor(cron: KubeObject, now: number, reported?: ScheduleFault) {
    this.#cron = timingFields(cron);
    this.#hasGivenUp = hasGivenUp(cron);
    this.#staleError = reported && reported.timing !== this.timing ? errorDigestOf(cron) : reported?.staleError;
    const missedMs = reported?.missedAt && reported.timing === this.timing ? timeMs(reported.missedAt) : 0;
    const lookback = textAt(cron, "spec", "when") ? now - WHEN_LOOKBACK_MS : 0;
    if (missedMs > accountedUntilMs(cron)) [this.#checkedUntilMs, this.#dueMs] = [missedMs - 1, missedMs];
    else this.#advanceTo(Math.max(lastChangeMs(cron, "spec"), lookback, accountedUntilMs(cron)));
  }

  get ref(): { readonly namespace: string; readonly name: string } {
    const { namespace = "", name } = this.#cron.metadata;
    return { namespace, name };
  }

  /** A digest of all that says when the schedule fires. */
  get timing(): string {
    return digestOf([this.#cron.metadata.uid, this.#cron.spec]).slice(0, 16);
  }

  get staleError(): string | undefined {
    return this.#staleError && this.#staleError === errorDigestOf(this.#cron) ? this.#staleError : undefined;
  }

  update(cron: KubeObject, now: number): void {
    const before = this.#cron;
    this.#cron = timingFields(cron);
    const wasBlocked = forbidsOverlap(before) && activeRuns(before).some((uid) => !activeRuns(cron).includes(uid));
    const isChanged = before.metadata.uid !== cron.metadata.uid || !isDeepStrictEqual(before.spec, this.#cron.spec);
    const startsOver = wasBlocked || isChanged || isOff(before) !== isOff(cron);
    const isMended = textAt(before, "spec", "when") !== textAt(cron, "spec", "when");
    this.#staleError = isMended ? errorDigestOf(cron) : this.staleError;
    this.#hasGivenUp = hasGivenUp(cron);
    const untilMs = Math.max(this.#checkedUntilMs, accountedUntilMs(cron), startsOver ? now : 0);
    if (untilMs > this.#checkedUntilMs || startsOver) this.#advanceTo(untilMs);
  }

  /** Takes the whole object, whose `managedFields` also show when its spec was last written. */
  review(cron: KubeObject, now: number): void {
    this.update(cron, now);
    this.#advanceTo(Math.max(this.#checkedUntilMs, lastChangeMs(cron, "spec")));
  }

  /** A run that was started by hand stands in for the firings before it, and shows that runs can be submitted again. */
  madeUpAt(time: number): void {
    if (time < this.#dueMs) return;
    this.#advanceTo(time);
    if (errorOf(this.#cron)?.startsWith("Failed to submit")) this.#staleError = errorDigestOf(this.#cron);
  }

  /** The object does not always show when a run ended, as when a `ttlStrategy` deleted it at once. */
  runEndedAt(time: number): void {
    if (forbidsOverlap(this.#cron) && time + NOTICE_MS >= this.#dueMs) this.#advanceTo(time + NOTICE_MS);
  }

  /** Returns the unfinished run for which `Forbid` has skipped a firing, and the first such firing. */
  block(now: number, endOf: EndOf): { readonly uid: string; readonly skippedAt: string } | undefined {
    const cron = this.#cron;
    const uid = forbidsOverlap(cron) ? activeRuns(cron).find((run) => !Number.isFinite(endOf(run))) : undefined;
    if (!uid) return undefined;
    const skippedMs = this.#firingAfter(timeMs(textAt(cron, "status", "lastScheduledTime")) || this.#checkedUntilMs);
    return skippedMs < now ? { uid, skippedAt: timestamp(skippedMs) } : undefined;
  }

  /** Returns the first missed firing that neither `when` nor `concurrencyPolicy` explains. */
  missedAt(now: number, endOf: EndOf): string | undefined {
    const cron = this.#cron;
    // A schedule that Argo refuses, as for an unknown time zone, has no firing that it could miss.
    const isRefused = !Number.isFinite(this.#dueMs) && !isOff(cron) && errorOf(cron, "SpecError") !== undefined;
    if (isRefused) return this.#checkedUntilMs + GRACE_MS < now ? timestamp(this.#checkedUntilMs) : undefined;
    for (let skips = 0; skips < MAX_SKIPS_PER_CHECK && this.#dueMs + GRACE_MS < now; skips++) {
      const blockedMs = forbidsOverlap(cron) ? Math.max(...activeRuns(cron).map(endOf)) : 0;
      if (blockedMs === Number.POSITIVE_INFINITY) break;
      // A condition that cannot be evaluated here may rightly be false, unless Argo reports an error.
      const wanted = evaluateWhen(cron, this.#dueMs) ?? (errorOf(cron) !== undefined && !this.staleError);
      if (wanted && blockedMs < this.#dueMs) return timestamp(this.#dueMs);
      this.#advanceTo(Math.max(blockedMs, this.#dueMs));
    }
    return undefined;
  }

  state(now: number, endOf: EndOf): ScheduleState {
    const missedAt = this.missedAt(now, endOf);
    const secondsSince = (time: string | undefined): number => (time ? Math.floor((now - timeMs(time)) / 1000) : 0);
    const nextMs = this.#dueMs > now ? this.#dueMs : this.#firingAfter(now);
    return {
      key: keyOf(this.#cron),
      ...this.ref,
      nextAt: Number.isFinite(nextMs) ? timestamp(nextMs) : undefined,
      missedAt,
      overdueSeconds: secondsSince(missedAt),
      blockedSeconds: secondsSince(this.block(now, endOf)?.skippedAt),
      isSuspended: valueAt(this.#cron, "spec", "suspend") === true,
      hasGivenUp: this.#hasGivenUp,
      replaces: !isOff(this.#cron) && textAt(this.#cron, "spec", "concurrencyPolicy") === "Replace",
      message: this.staleError ? undefined : errorOf(this.#cron),
    };
  }

  #advanceTo(time: number): void {
    this.#checkedUntilMs = time;
    this.#dueMs = this.#firingAfter(time);
  }

  #firingAfter(time: number): number {
    const next = isOff(this.#cron) ? undefined : nextRun(this.#cron, new Date(time));
    return next?.getTime() ?? Number.POSITIVE_INFINITY;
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

function isOff(cron: KubeObject): boolean {
  return valueAt(cron, "spec", "suspend") === true || textAt(cron, "status", "phase") === "Stopped";
}

function forbidsOverlap(cron: KubeObject): boolean {
  return textAt(cron, "spec", "concurrencyPolicy") === "Forbid";
}

function activeRuns(cron: KubeObject): string[] {
  return listAt(cron, "status", "active").flatMap((run) => textAt(run, "uid") ?? []);
}

/** A `stopStrategy` that counts successes has stopped the schedule because its work is done. */
function hasGivenUp(cron: KubeObject): boolean {
  const expression = textAt(cron, "spec", "stopStrategy", "expression") ?? "";
  const counts = (field: string): boolean => expression.includes(field) && (numberAt(cron, "status", field) ?? 0) > 0;
  return textAt(cron, "status", "phase") === "Stopped" && counts("failed") && !counts("succeeded");
}

function errorOf(cron: KubeObject, type?: string): string | undefined {
  const isFailing = (condition: unknown): boolean =>
    textAt(condition, "status") === "True" && (!type || textAt(condition, "type") === type);
  return textAt(listAt(cron, "status", "conditions").find(isFailing), "message");
}

function errorDigestOf(cron: KubeObject): string | undefined {
  const error = errorOf(cron, "SubmissionError");
  return error && digestOf(error).slice(0, 16);
}
