import type { Logger } from "pino";
import type { AppConfig } from "../config/schema.ts";
import { debugError } from "../lib/debug.ts";
import type { SyncMetrics } from "../metrics/syncs.ts";
import { describeObject, describeRef } from "../model/object.ts";
import { errorsFirst, isError } from "../model/problem.ts";
import type { AppEvent } from "../notify/event.ts";
import { logSkip, type SyncEvent } from "../reconcile/context/context.ts";
import { countChanges, type Outcome, plainProblem } from "../reconcile/record/outcome.ts";
import type { AppRecord } from "../state/record.ts";

const LINES_LOGGED = 50;

/** Reports one app's syncs to the log, the metrics and the notifier. A result that repeats is reported once. */
export class Reporter {
  readonly #config: AppConfig;
  readonly #log: Logger;
  readonly #metrics: SyncMetrics;
  readonly #emit: (event: AppEvent) => void;
  #lastReported?: string;
  #lastFallback?: string;
  #lastLoggedSuccess?: string;
  #lastUnresolved: ReadonlySet<string> = new Set();
  /** A restart that finds the same result as before notifies nobody. */
  #statusAtStart?: string;

  constructor(config: AppConfig, log: Logger, metrics: SyncMetrics, emit: (event: AppEvent) => void) {
    this.#config = config;
    this.#log = log;
    this.#metrics = metrics;
    this.#emit = emit;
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

  record(record: AppRecord): void {
    this.#statusAtStart ??= record.status ? summaryOf(record.status.revision, record.status) : "";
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
    if (target.isFallback) {
      this.#lastFallback = summary;
    } else this.#notifyResult(outcome, summary, isNew);
    this.#notifyRollback(outcome);
  }

  #notifyRollback({ target, result, liveAt }: Outcome): void {
    if (!liveAt || !(target.verificationFailure || target.trigger === "rollback")) return;
    const { namespace, name } = this.#config;
    const why = target.verificationFailure ?? "Someone asked for a rollback.";
    const message = `${result === "succeeded" ? "Back at" : "Returning to"} ${target.revision}. ${why}`;
    this.#log.warn({ revision: target.tip, cause: message }, "rolled back");
    this.#emit({ type: "sync-rolled-back", app: { namespace, name }, revision: target.tip, message });
  }

  #notifyResult(
    { target, result, message, problems, changes, liveAt }: Outcome,
    summary: string,
    isNew: boolean,
  ): void {
    const app = { namespace: this.#config.namespace, name: this.#config.name };
    const isFromBeforeStart = this.#lastReported === undefined && summary === this.#statusAtStart;
    this.#lastReported = summary;
    if (isNew || liveAt) this.#lastFallback = undefined;
    if (!isNew || isFromBeforeStart || result === "superseded") return;
    const details = { message, counts: countChanges(changes), problems: problems.filter(isError).map(plainProblem) };
    this.#emit({ type: `sync-${result}`, app, revision: target.revision || undefined, ...details });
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
