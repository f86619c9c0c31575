import type { Logger } from "pino";
import type { AppConfig } from "../config/schema.ts";
import { debugError } from "../lib/debug.ts";
import type { SyncMetrics } from "../metrics/syncs.ts";
import { describeObject, describeRef } from "../model/object.ts";
import { errorsFirst } from "../model/problem.ts";
import { logSkip, type SyncEvent } from "../reconcile/context/context.ts";
import { countChanges, type Outcome } from "../reconcile/record/outcome.ts";
import { rollbackEvent } from "./sync-news.ts";

const LINES_LOGGED = 50;

/** Reports one app's syncs to the log and the metrics. A result that repeats is reported once. */
export class Reporter {
  readonly #config: AppConfig;
  readonly #log: Logger;
  readonly #metrics: SyncMetrics;
  #lastReported?: string;
  #lastFallback?: string;
  #lastLoggedSuccess?: string;
  #lastUnresolved: ReadonlySet<string> = new Set();

  constructor(config: AppConfig, log: Logger, metrics: SyncMetrics) {
    this.#config = config;
    this.#log = log;
    this.#metrics = metrics;
  }

  event(event: SyncEvent): void {
    if (event.type === "changed") {
      const { op, isRepair } = event.change;
      this.#metrics.countChange(this.#config.name, event.change);
      this.#log[isRepair ? "info" : "debug"](
        { op, object: describeRef(event.change) },
        isRepair ? "drift repaired" : "changed",
      );
    } else if (event.type === "waiting") this.#log.info({ object: event.subject, state: event.message }, "waiting");
    else if (event.type === "warning") this.#log.warn(event.message);
  }

  warningEnded(warning: string): void {
    this.#log.info({ warning }, "a warning is over");
  }

  outcome(outcome: Outcome, now: number): void {
    const { target, result, startedAt, isAlreadySynced } = outcome;
    if (result === "superseded") {
      logSkip({ app: this.#config }, "rest of the sync", outcome.message ?? result);
      return;
    }
    if (outcome.error) debugError("sync failed", outcome.error, { app: this.#config.name });
    const summary = summaryOf(target.revision, outcome);
    const isNew = summary !== (target.isFallback ? this.#lastFallback : this.#lastReported);
    const isIdleFallback = target.isFallback && (isAlreadySynced || result !== "succeeded");
    if (!isIdleFallback && (isNew || result === "failed" || target.request)) {
      this.#metrics.countSync(this.#config.name, result, (now - startedAt.getTime()) / 1000);
    }
    this.#logOnce(outcome, isNew || (result === "failed" && !isIdleFallback));
    this.#logUnresolved(outcome);
    if (isNew || outcome.liveAt) this.#lastFallback = undefined;
    if (target.isFallback) this.#lastFallback = summary;
    else this.#lastReported = summary;
    this.#logRollback(outcome);
  }

  #logRollback(outcome: Outcome): void {
    const { target, liveAt } = outcome;
    if (!liveAt || !(target.verificationFailure || target.trigger === "rollback")) return;
    const { revision, message } = rollbackEvent(this.#config, outcome, target.verificationFailure);
    this.#log.warn({ revision, cause: message }, "rolled back");
  }

  #logOnce(outcome: Outcome, isNews: boolean): void {
    const { target, result, liveAt } = outcome;
    // Every new rejection or failure falls back to the same good commit, which the log has named already.
    const isKnownGood = target.isFallback && result === "succeeded" && target.revision === this.#lastLoggedSuccess;
    if (isKnownGood ? liveAt : isNews) this.#logOutcome(outcome);
    if (result === "succeeded") this.#lastLoggedSuccess = target.revision;
    else if (target.isFallback) this.#lastLoggedSuccess = undefined;
  }

  #logOutcome({ target, result, message, changes, problems, applied, notApplied }: Outcome): void {
    for (const { file, line, column, rule, severity, message: text } of errorsFirst(problems).slice(0, LINES_LOGGED)) {
      this.#log[severity === "error" ? "error" : "warn"](
        { revision: target.revision, rule },
        `${file}:${line}:${column} ${text}`,
      );
    }
    const facts = {
      revision: target.revision || undefined,
      tip: target.tip === target.revision ? undefined : target.tip,
      trigger: target.trigger,
      changes: countChanges(changes),
      cause: message,
      applied,
      notApplied,
    };
    this.#log[result === "succeeded" ? "info" : "error"](facts, `sync ${result}`);
  }

  #logUnresolved({ held, drifted = [], failedRepairs }: Outcome): void {
    // A sync that was rejected or could not plan knows nothing about drift.
    if (!failedRepairs) return;
    const lines = [
      ...(held ?? [])
        .slice(0, LINES_LOGGED)
        .map(({ object, message }) => `${describeObject(object)} is held: ${message}`),
      ...drifted
        .slice(0, LINES_LOGGED)
        .map(({ object }) => `${describeObject(object)} has drifted, and is not repaired now`),
      ...failedRepairs
        .slice(0, LINES_LOGGED)
        .map(({ desired, message }) => `${describeObject(desired.object)} cannot be repaired: ${message}`),
    ];
    for (const line of lines) if (!this.#lastUnresolved.has(line)) this.#log.warn(line);
    // A sync that failed does not know what is held.
    this.#lastUnresolved = new Set([...(held ? [] : this.#lastUnresolved), ...lines].slice(-3 * LINES_LOGGED));
  }
}

function summaryOf(
  revision: string,
  { result, cause, message }: { result: string; cause?: string; message?: string },
): string {
  return `${revision} ${result} ${(cause ?? message)?.slice(0, 200) ?? ""}`;
}
