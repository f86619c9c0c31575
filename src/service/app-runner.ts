import { hostname } from "node:os";
import type { Logger } from "pino";
import type { AppConfig } from "../config/schema.ts";
import type { Repositories } from "../git/repositories.ts";
import type { KubeClient } from "../kube/client.ts";
import { backoffMs } from "../kube/waiting.ts";
import type { SyncMetrics } from "../metrics/syncs.ts";
import type { AppEvent } from "../notify/event.ts";
import { contentDigest } from "../plan/drift.ts";
import { healthOf } from "../plan/health.ts";
import type { AppRecord } from "../record/record.ts";
import { type AppContext, type Neighbours, newAppContext } from "../sync/context.ts";
import type { MemberChange } from "../sync/members.ts";
import type { Outcome } from "../sync/outcome.ts";
import { trackMembers } from "../sync/tracking.ts";
import { AppSource } from "./app-source.ts";
import { onInterval } from "./interval.ts";
import { Loop } from "./loop.ts";
import { keepLastGood, type Pass, recordFailure, syncWanted } from "./pass.ts";
import { Reporter } from "./reporter.ts";

export interface RunnerParts {
  readonly client: KubeClient;
  readonly repositories: Repositories;
  readonly cacheDir: string;
  readonly log: Logger;
  readonly metrics: SyncMetrics;
  readonly neighbours: Neighbours;
  readonly emit: (event: AppEvent) => void;
}

/** A result that is likely to repeat, and when to try again regardless. */
interface Setback {
  readonly failures: number;
  readonly retryAt: number;
  /** Set if that commit was not applied, so that the last good one is looked after meanwhile. */
  readonly refused?: string;
}

const FIRST_RETRY_MS = 1000;
const LONGEST_RETRY_MS = 30_000;
/** Apps that share a repository and an interval then share one listing of it. */
const POLL_SHARING_MS = 500;

/** Keeps one app equal to its ref. Git is asked in a loop of its own, so that a new commit can end a sync's wait. */
export class AppRunner {
  readonly config: AppConfig;
  readonly context: AppContext;
  readonly source: AppSource;
  readonly #stop = new AbortController();
  readonly #reporter: Reporter;
  readonly #fetches: Loop;
  readonly #syncs: Loop;
  #git: { tip?: string; error?: unknown; failures: number; isReported?: boolean } = { failures: 0 };
  #asked = { trigger: "startup", freshAfter: 0 };
  #trigger?: string;
  #fetchedForRequest?: string;
  #record?: AppRecord;
  #setback?: Setback;
  #current?: AbortController;

  constructor(config: AppConfig, parts: RunnerParts) {
    const { name, namespace, serviceAccount } = config;
    this.config = config;
    const { signal } = this.#stop;
    this.#reporter = new Reporter(config, parts.log.child({ app: name }), parts.metrics, parts.emit);
    this.source = new AppSource(config, parts.repositories, parts.cacheDir, signal);
    this.context = newAppContext({
      app: { namespace, name },
      client: serviceAccount ? parts.client.asServiceAccount(namespace, serviceAccount) : parts.client,
      settings: config,
      holder: `the service on ${hostname()}`,
      neighbours: parts.neighbours,
      report: (event) => this.#reporter.event(event),
      signal,
    });
    this.#fetches = new Loop(() => this.#fetch(), signal);
    this.#syncs = new Loop(() => this.#sync(), signal);
    this.context.records.follow(() => this.#onRecord(), signal);
    this.context.members.onChange((change) => this.#onMember(change));
    onInterval(config.interval, () => this.#git.error || this.trigger("interval", POLL_SHARING_MS), signal);
    this.trigger("startup", POLL_SHARING_MS);
  }

  /** The ref's newest commit as last seen, and whether git answered when last asked. */
  get git(): { readonly tip?: string; readonly isDown: boolean } {
    return { tip: this.#git.tip, isDown: this.#git.error !== undefined };
  }

  get record(): AppRecord | undefined {
    return this.#record;
  }

  /** Asks git for news, then syncs. */
  trigger(trigger: string, toleranceMs = 0): void {
    const freshAfter = Math.max(this.#asked.freshAfter, performance.now() - toleranceMs);
    this.#asked = {
      trigger: trigger === "interval" && this.#asked.trigger ? this.#asked.trigger : trigger,
      freshAfter,
    };
    this.#fetches.wake();
  }

  async stop(): Promise<void> {
    this.#stop.abort(new Error("The service stopped syncing this app."));
    await Promise.all([this.#fetches.idle(), this.#syncs.idle()]);
  }

  async #fetch(): Promise<void> {
    // With no trigger of its own, this is a retry.
    const { trigger, freshAfter } = this.#asked.trigger
      ? this.#asked
      : { trigger: "retry", freshAfter: performance.now() };
    const request = this.#record?.request?.id;
    const before = this.#git;
    this.#asked = { trigger: "", freshAfter };
    this.#git = await this.source.resolve(freshAfter).then(
      (tip) => ({ tip, failures: 0 }),
      (error) => ({ tip: before.tip, error, failures: before.failures + 1 }),
    );
    const { tip, error, failures } = this.#git;
    this.#fetches.wakeAfter(error ? backoffMs(failures, FIRST_RETRY_MS, LONGEST_RETRY_MS) : undefined);
    const isNew = tip !== before.tip || request !== this.#fetchedForRequest;
    this.#fetchedForRequest = request;
    if (isNew) this.#supersede(tip === before.tip ? "A sync was requested." : "A newer commit arrived.");
    if (trigger === "webhook") this.#setback = undefined;
    if (trigger !== "interval" || !this.#setback) this.#wake(trigger);
  }

  #wake(trigger: string): void {
    if (!this.#trigger || !["interval", "drift"].includes(trigger)) this.#trigger = trigger;
    this.#syncs.wake();
  }

  #supersede(why: string): void {
    this.#setback = undefined;
    this.#current?.abort(new Error(why));
  }

  async #sync(): Promise<void> {
    const { tip, error } = this.#git;
    if (!tip && !error) return;
    this.#current = new AbortController();
    const { context, source } = this;
    const pass: Pass = {
      context,
      source,
      tip,
      trigger: this.#trigger ?? "retry",
      request: undefined,
      superseded: this.#current.signal,
    };
    this.#trigger = undefined;
    try {
      const record = await context.records.read();
      this.#reporter.record(record);
      if (!record.paused) await this.#attempt({ ...pass, request: this.#openRequest(record) });
      // Runs are watched even when nothing can be synced.
      if (context.members.objects.size === 0 && !record.needsSearch) await trackMembers(context, []);
    } catch (failure) {
      this.#conclude(await recordFailure(pass, failure), false);
    }
    this.#followScopes();
  }

  async #attempt(pass: Pass): Promise<void> {
    const git = this.#git;
    const { tip } = pass;
    if (git.error || !tip) {
      if (!git.isReported) this.#report(await recordFailure(pass, git.error));
      git.isReported = true;
      return this.#afterFallback(await keepLastGood(pass, undefined));
    }
    if (!this.#setback?.refused || Date.now() >= this.#setback.retryAt) {
      const { outcome, isUntouched } = await syncWanted({ ...pass, tip });
      // A failed verification has set a pin, which is acted on at once.
      const isRollingBack = !outcome.goal.undoes && this.#record?.pin?.cause === "verification";
      this.#conclude(outcome, isUntouched, pass.superseded);
      if (isRollingBack) this.#wake("verification");
    }
    const refused = this.#setback?.refused;
    if (refused) this.#afterFallback(await keepLastGood(pass, refused));
  }

  #openRequest({ request, handledRequest }: AppRecord): AppRecord["request"] {
    return request && request.id !== handledRequest && request.id === this.#fetchedForRequest ? request : undefined;
  }

  #conclude(outcome: Outcome, isUntouched: boolean, superseded?: AbortSignal): void {
    this.#report(outcome);
    const failures = (this.#setback?.failures ?? 0) + 1;
    const retryAt = Date.now() + backoffMs(failures, FIRST_RETRY_MS, LONGEST_RETRY_MS);
    const isOver = outcome.result === "succeeded" || outcome.result === "superseded" || superseded?.aborted;
    this.#setback = isOver
      ? undefined
      : { failures, retryAt, refused: isUntouched ? outcome.goal.revision : undefined };
    this.#scheduleNext(outcome);
  }

  #afterFallback(outcome: Outcome | undefined): void {
    if (outcome) this.#report(outcome);
    this.#scheduleNext(outcome);
  }

  #scheduleNext(outcome: Outcome | undefined): void {
    const pauses = (outcome?.drifted ?? []).map(({ key }) => this.context.fights.pauseMs(key)).filter((ms) => ms > 0);
    if (this.#setback) pauses.push(Math.max(0, this.#setback.retryAt - Date.now()));
    this.#syncs.wakeAfter(pauses.length > 0 ? pauses.reduce((one, other) => Math.min(one, other)) + 5 : undefined);
  }

  #report(outcome: Outcome): void {
    this.#reporter.outcome(outcome, this.context.client.now());
  }

  #followScopes(): void {
    const scopes = this.#readableRecord()?.scopes;
    if (!scopes) return;
    this.context.members.keepOnly(scopes);
    for (const scope of scopes) this.context.members.follow(scope);
  }

  /** The command line, and a standby replica, steer the service by changing the record. */
  #onRecord(): void {
    const before = this.#record;
    const record = this.#readableRecord();
    this.#record = record;
    if (record) this.#reporter.record(record);
    const isPauseChanged = (before?.paused === undefined) !== (record?.paused === undefined);
    // The runner itself drops a pin only once the ref has moved on.
    const isUnpinned = before?.pin !== undefined && !record?.pin && before.pin.tip === this.#git.tip;
    if (isPauseChanged || isUnpinned) this.#supersede("The app was paused or resumed.");
    const isRequested = record?.request?.id !== before?.request?.id && record?.request?.id !== record?.handledRequest;
    if (isRequested || isPauseChanged || isUnpinned) this.trigger("request");
    else if (before && record?.fetchRequest !== before.fetchRequest) this.trigger("webhook");
    else if (!record?.lock && !(this.#setback && record?.status)) this.#wake("drift");
  }

  #onMember({ before, after, isNews }: MemberChange): void {
    if (!isNews) return;
    const hasRecovered = this.#setback && before && after && healthOf(before).state !== healthOf(after).state;
    const isEdited = !before || !after || contentDigest(before) !== contentDigest(after);
    if (hasRecovered || (isEdited && this.config.drift !== "ignore")) this.#wake("drift");
  }

  /** Undefined if it is not this release's to read, which the next sync reports. */
  #readableRecord(): AppRecord | undefined {
    try {
      return this.context.records.current;
    } catch {
      return undefined;
    }
  }
}
