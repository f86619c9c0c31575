import { messageOf } from "../lib/errors.ts";
import { describeObject } from "../model/object.ts";
import { isError } from "../model/problem.ts";
import type { Held, Prune } from "../plan/prune.ts";
import type { AppRecord } from "../state/record.ts";
import type { AppContext } from "./context/context.ts";
import type { Execution } from "./context/execution.ts";
import type { Plan } from "./context/sync-plan.ts";
import { isUnconfirmed, UNCONFIRMED } from "./execute/once-runs.ts";
import { type Outcome, summarizeErrors, withOutcome } from "./record/outcome.ts";
import { describePartialSync, partialSync } from "./record/partial-sync.ts";
import {
  withFailedVerification,
  withoutIdleScopes,
  withSettled,
  withSyncStart,
  withTracking,
} from "./record/transitions.ts";
import { updateFailedRepairs } from "./repairs.ts";
import { VerificationError } from "./verify.ts";

type Transition = (record: AppRecord) => AppRecord;

/** Follows one sync, builds its outcome, and collects the changes to the app's record. record/ has those changes. */
export class Recorder {
  readonly #context: AppContext;
  readonly #startedAt: Date;
  readonly #superseded?: AbortSignal;
  /** These are stored by the write that releases the lock. */
  readonly #pending: Transition[] = [];
  #recordBefore?: AppRecord;
  #liveAt?: string;
  #isPruning = false;

  constructor(context: AppContext, { startedAt, superseded }: { startedAt: Date; superseded?: AbortSignal }) {
    this.#context = context;
    this.#startedAt = startedAt;
    this.#superseded = superseded;
  }

  /** Stores the outcome of a plan that needs no lock. A rejected deploy is not stored, so that it writes nothing at all. */
  async recordWithoutChanges(plan: Plan): Promise<Outcome> {
    updateFailedRepairs(this.#context, plan);
    const outcome = this.#finish(this.#outcomeOf(plan));
    if (plan.isRejected && plan.target.trigger === "deploy") return outcome;
    await this.#context.records.update((record) => this.applyTo(withTracking(record, plan)));
    return outcome;
  }

  /** Makes the revision the live one. This is stored at once, before the first object is written. */
  async recordStart({ lock }: Execution, plan: Plan): Promise<void> {
    const context = this.#context;
    this.#recordBefore = context.records.current;
    if (!plan.isAlreadyLive) context.backoff.clear();
    updateFailedRepairs(context, plan);
    const { revisionSince } = await lock.update((record) => withSyncStart(record, context, plan));
    if (!plan.isAlreadyLive && this.#recordBefore.revision !== plan.target.revision) this.#liveAt = revisionSince;
  }

  /** Marks the revision as fully synced. Only pruning is left, so any later failure is one of pruning. */
  verified(plan: Plan, content: string | undefined): void {
    if (!plan.isAlreadySynced) this.#pending.push((record) => withSettled(record, plan, content));
    this.#isPruning = true;
  }

  rejected(plan: Plan): Outcome {
    return this.#finish(this.#outcomeOf(plan));
  }

  completed({ changes, serverWarnings }: Execution, plan: Plan, prune: Prune): Outcome {
    this.#pending.push((record) => withoutIdleScopes(record, this.#context, plan));
    return this.#finish({ ...this.#outcomeOf({ ...plan, prune }), changes, serverWarnings });
  }

  failed({ changes, serverWarnings }: Execution, plan: Plan, error: unknown): Outcome {
    const { members, records, signal } = this.#context;
    const isSuperseded = this.#superseded?.aborted && error === this.#superseded.reason;
    // A write that got no answer may still have happened.
    if (!isSuperseded) members.invalidate();
    if (error instanceof VerificationError) {
      this.#pending.push((record) => withFailedVerification(record, plan.target, error.message));
    }
    const result = isSuperseded || signal.aborted ? "superseded" : "failed";
    const before = this.#recordBefore ?? records.current;
    const partial = result === "failed" ? partialSync(before, plan, changes, this.#isPruning) : undefined;
    const cause = messageOf(error);
    const message = [cause, ...describePartialSync(partial ?? {})].join("\n");
    const failure = { ...partial, result, message, cause, error, held: undefined } as const;
    return this.#finish({ ...this.#outcomeOf(plan), changes, serverWarnings, ...failure });
  }

  applyTo(record: AppRecord): AppRecord {
    return this.#pending.reduce((current, transition) => transition(current), record);
  }

  #finish(outcome: Outcome): Outcome {
    this.#pending.push((record) => withOutcome(record, outcome, new Date(this.#context.client.now())));
    return outcome;
  }

  #outcomeOf(plan: Plan): Outcome {
    const { records, backoff } = this.#context;
    const { loaded: _, ...target } = plan.target;
    const { problems, content, isAlreadyLive, isAlreadySynced, isRejected, heldBack } = plan;
    const times = { startedAt: this.#startedAt, liveAt: this.#liveAt };
    const common = { ...times, target, problems, content, isAlreadyLive, isAlreadySynced, changes: [] };
    if (isRejected) return { ...common, result: "rejected", message: summarizeErrors(problems) };
    const unconfirmed = plan.index.runs
      .filter((item) => isUnconfirmed(records.current, item))
      .map(({ object }): Held => ({ object, reason: "unconfirmed-run", message: UNCONFIRMED }));
    const failedRepairs = [...backoff.failures.values()].map(({ desired, message }) => ({ desired, message }));
    const drifted = plan.drifted.filter(({ key }) => !backoff.failures.has(key));
    const synced = { ...common, drifted, failedRepairs, held: [...plan.prune.held, ...unconfirmed] };
    if (problems.some(isError)) {
      const message = `Objects held back: ${heldBack.size}. ${summarizeErrors(problems)}`;
      return { ...synced, result: "rejected", message };
    }
    // The service keeps retrying a failed repair, and reports it as drift. Nothing retries after a deploy, so that fails.
    if (target.trigger !== "deploy" || failedRepairs.length === 0) return { ...synced, result: "succeeded" };
    const lines = failedRepairs.map(({ desired, message }) => `${describeObject(desired.object)}: ${message}`);
    const heading = "The rest is applied, but these objects cannot be repaired, and differ from the files:";
    return { ...synced, result: "failed", message: [heading, ...lines].join("\n") };
  }
}
