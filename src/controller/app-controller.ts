import { hostname } from "node:os";
import type { Logger } from "pino";
import type { AppConfig } from "../config/schema.ts";
import type { KubeClient } from "../kube/client.ts";
import { abortable } from "../lib/async.ts";
import { messageOf } from "../lib/errors.ts";
import { Loop } from "../lib/loop.ts";
import type { Turnstile } from "../lib/semaphore.ts";
import type { SyncMetrics } from "../metrics/syncs.ts";
import type { AppEvent } from "../notify/event.ts";
import { contentDigest } from "../plan/drift.ts";
import { healthOf } from "../plan/health.ts";
import { AppSource } from "../reconcile/app-source.ts";
import { type AppContext, type Neighbours, newAppContext } from "../reconcile/context/context.ts";
import type { MemberChange } from "../reconcile/context/members.ts";
import type { SharedReads } from "../reconcile/context/shared-reads.ts";
import { trackMembers } from "../reconcile/observe.ts";
import type { Outcome } from "../reconcile/record/outcome.ts";
import type { Repositories } from "../source/git/repositories.ts";
import { liveHolder } from "../state/lock.ts";
import type { AppRecord } from "../state/record.ts";
import { keepLastGood, recordFailure, syncWanted } from "./pass.ts";
import { answerPreview } from "./preview.ts";
import { type Answer, RefPoller, type RefState, retryMs } from "./ref-poller.ts";
import { Reporter } from "./reporter.ts";
import { noteContents, type Pass } from "./versions.ts";
import { WarningWriter } from "./warning-writer.ts";

export interface RunnerParts {
  readonly client: KubeClient;
  readonly repositories: Repositories;
  readonly cacheDir: string;
  readonly log: Logger;
  readonly metrics: SyncMetrics;
  readonly neighbours: Neighbours;
  /** For apps that act with the service's own rights. */
  readonly reads: SharedReads;
  readonly turnstile: Turnstile;
  readonly emit: (event: AppEvent) => void;
}

/** A result that is likely to repeat, and when to try again regardless. */
interface Setback {
  readonly failures: number;
  readonly retryAt: number;
  /** Set if that commit was not applied, so that the last good one is looked after meanwhile. */
  readonly refused?: string;
}

/** Writes end with the signal. A read that does not must not hold up the other apps' start, or the service's end. */
const STOP_MS = 3000;

/** Keeps one app equal to its ref: decides when to sync, and when to try again. */
export class AppRunner {
  readonly config: AppConfig;
  readonly context: AppContext;
  readonly source: AppSource;
  readonly #stop = new AbortController();
  readonly #reporter: Reporter;
  readonly #ref: RefPoller;
  readonly #syncs: Loop;
  readonly #previews: Loop;
  readonly #warningWriter: WarningWriter;
  #reportedOutage?: RefState;
  #trigger?: string;
  #fetchedForRequest?: string;
  #record?: AppRecord;
  #setback?: Setback;
  /** The pass under way, and the ref's commit when it began. */
  #current?: { readonly stop: AbortController; readonly tip?: string };
  #judging: Promise<unknown> = Promise.resolve();
  #giveUpPlace?: () => void;
  #hasNotedContents = false;

  constructor(config: AppConfig, parts: RunnerParts) {
    const { name, namespace, serviceAccount } = config;
    this.config = config;
    const { signal } = this.#stop;
    this.#reporter = new Reporter(config, parts.log.child({ app: name }), parts.metrics, parts.emit);
    this.source = new AppSource(config, parts.repositories, parts.cacheDir, signal);
    this.context = newAppContext({
      app: { namespace, name },
      client: serviceAccount ? parts.client.asServiceAccount(namespace, serviceAccount) : parts.client,
      settings: { ...config, watch: true },
      holder: `the service on ${hostname()}`,
      neighbours: parts.neighbours,
      reads: serviceAccount ? undefined : parts.reads,
      report: (event) => {
        if (event.type === "waiting") this.#giveUpPlace?.();
        this.#reporter.event(event);
      },
      signal,
    });
    const { records, members, warnings } = this.context;
    this.#warningWriter = new WarningWriter(this.context);
    warnings.onChange((ended) => {
      this.#reporter.warnings(warnings.messages.length, ended);
      this.#warningWriter.review(this.#record?.warnings);
    });
    this.#ref = new RefPoller(this.source, config.interval, (answer) => this.#onAnswer(answer), this.context);
    const syncInTurn = async (leave: () => void): Promise<void> => {
      this.#giveUpPlace = leave;
      if (!signal.aborted) await this.#sync();
    };
    const onSyncError = (error: unknown): void => {
      warnings.set("sync", `A sync stopped unexpectedly: ${messageOf(error)}`);
      this.#syncs.wakeAfter(retryMs(Number.POSITIVE_INFINITY));
    };
    this.#syncs = new Loop(() => parts.turnstile(syncInTurn), signal, onSyncError);
    this.#previews = new Loop(
      () => answerPreview(this.context, this.source, this.git.tip),
      signal,
      (error) => warnings.setForAWhile("preview", `A rollback's plan could not be given: ${messageOf(error)}`),
    );
    const onTrouble = (error: unknown): void => warnings.setWatchTrouble("record", "the app's record", error);
    records.follow(() => this.#onRecord(), signal, onTrouble);
    members.onChange((change) => this.#onMember(change));
  }

  get git(): RefState {
    return this.#ref.state;
  }

  get record(): AppRecord | undefined {
    return this.#record;
  }

  /** Asks git for news, then syncs. */
  trigger(trigger: string): void {
    this.#ref.ask(trigger);
  }

  async stop(): Promise<void> {
    this.#stop.abort(new Error("The service stopped syncing this app."));
    const idle = Promise.all([this.#ref.idle(), this.#syncs.idle()]);
    await abortable(idle, AbortSignal.timeout(STOP_MS)).catch(() => {});
  }

  #onAnswer({ trigger, hasMoved, request }: Answer): void {
    if (hasMoved) {
      this.#setback = undefined;
      this.#judging = Promise.all([this.#judging, this.#supersedeIfChanged()]).then(() => {});
    }
    if (request !== this.#fetchedForRequest) this.#supersede("A sync was requested.");
    this.#fetchedForRequest = request;
    if (trigger === "webhook") this.#setback = undefined;
    if (trigger !== "interval" || !this.#setback) this.#wake(trigger);
  }

  #wake(trigger: string): void {
    if (!this.#trigger || !["interval", "drift"].includes(trigger)) this.#trigger = trigger;
    this.#syncs.wake();
  }

  #supersede(why: string): void {
    this.#setback = undefined;
    this.#current?.stop.abort(new Error(why));
  }

  /** A commit that renders as the one being synced lets that sync finish. */
  async #supersedeIfChanged(): Promise<void> {
    const current = this.#current;
    if (!current) return;
    const contentOf = async (commit: string | undefined): Promise<string | undefined> =>
      commit && this.source.contentOf(this.context, commit).catch(() => undefined);
    const [before, now] = await Promise.all([current.tip, this.git.tip].map(contentOf));
    if (!before || before !== now) current.stop.abort(new Error("A newer commit arrived."));
  }

  async #sync(): Promise<void> {
    const { tip, error } = this.git;
    if (!tip && !error) return;
    this.#current = { stop: new AbortController(), tip };
    const { context, source } = this;
    const pass: Pass = {
      context,
      source,
      tip,
      trigger: this.#trigger ?? "retry",
      request: undefined,
      superseded: this.#current.stop.signal,
      newsJudged: () => this.#judging,
    };
    this.#trigger = undefined;
    try {
      const record = await context.records.read();
      this.#reporter.record(record);
      if (!record.paused) await this.#attempt({ ...pass, request: this.#openRequest(record) });
      // Runs are watched even when nothing can be synced.
      if (context.members.objects.size === 0 && !record.needsSearch) await trackMembers(context, []);
    } catch (failure) {
      this.#conclude(pass, await recordFailure(pass, failure), false);
    }
    this.#current = undefined;
    this.#followScopes();
    context.warnings.clear("sync");
  }

  async #attempt(pass: Pass): Promise<void> {
    const git = this.git;
    const { tip } = pass;
    if (git.error || !tip) {
      this.#setback = undefined;
      if (this.#reportedOutage !== git) this.#report(await recordFailure(pass, git.error));
      this.#reportedOutage = git;
      return this.#afterFallback(await keepLastGood(pass, undefined));
    }
    if (!this.#hasNotedContents) await noteContents(pass);
    this.#hasNotedContents = true;
    if (!this.#setback?.refused || Date.now() >= this.#setback.retryAt) {
      const begunAt = performance.now();
      const { outcome, isUntouched } = await syncWanted({ ...pass, tip });
      if (outcome.liveAt) this.context.warnings.expireBefore(begunAt);
      // A failed verification has set a pin, which is acted on at once.
      const isRollingBack = !isUntouched && !outcome.goal.undoes && this.#record?.pin?.cause === "verification";
      this.#conclude(pass, outcome, isUntouched);
      if (isRollingBack) this.#syncs.wake();
    }
    const refused = this.#setback?.refused;
    if (refused) this.#afterFallback(await keepLastGood(pass, refused));
    else this.context.warnings.clear("last good");
  }

  #openRequest({ request, handledRequest }: AppRecord): AppRecord["request"] {
    return request && request.id !== handledRequest && request.id === this.#fetchedForRequest ? request : undefined;
  }

  #conclude({ superseded, tip }: Pass, outcome: Outcome, isUntouched: boolean): void {
    this.#report(outcome);
    const failures = (this.#setback?.failures ?? 0) + 1;
    const retryAt = Date.now() + retryMs(failures);
    const isOutdated = superseded.aborted || tip !== this.git.tip;
    const isOver = outcome.result === "succeeded" || outcome.result === "superseded" || isOutdated;
    this.#setback = isOver
      ? undefined
      : { failures, retryAt, refused: isUntouched ? outcome.goal.revision : undefined };
    this.#scheduleNext(outcome);
  }

  #afterFallback(outcome: Outcome | undefined): void {
    if (outcome) this.#report(outcome);
    // The app's status is that of the newest commit, and would not show this.
    const { warnings } = this.context;
    if (outcome?.result === "failed" || outcome?.result === "rejected") {
      const message = `The last good commit is not being kept in place. ${outcome.cause ?? outcome.message}`;
      warnings.set("last good", message, { isLogged: true });
    } else if (outcome?.result !== "superseded") warnings.clear("last good");
    this.#scheduleNext(outcome);
  }

  #scheduleNext(outcome: Outcome | undefined): void {
    const { fights } = this.context;
    const pauses = (outcome?.drifted ?? []).map(({ key }) => fights.pauseMs(key)).filter((ms) => ms > 0);
    for (const { desired } of outcome?.failedRepairs ?? []) {
      if (fights.failures.get(desired.key)?.retryAt) pauses.push(Math.max(fights.pauseMs(desired.key), retryMs(1)));
    }
    if (this.#setback) pauses.push(Math.max(0, this.#setback.retryAt - Date.now()));
    this.#syncs.wakeAfter(pauses.length > 0 ? pauses.reduce((one, other) => Math.min(one, other)) + 5 : undefined);
  }

  #report(outcome: Outcome): void {
    // The series of an app that has been removed must not come back.
    if (!this.context.signal.aborted) this.#reporter.outcome(outcome, this.context.client.now());
  }

  #followScopes(): void {
    const scopes = this.#readableRecord()?.scopes;
    if (!scopes) return;
    this.context.members.keepOnly(scopes);
    for (const scope of scopes) this.context.members.follow(scope);
  }

  /** The command line, and a standby replica, steer the service by changing the record. */
  #onRecord(): void {
    if (this.context.signal.aborted) return;
    const before = this.#record;
    const record = this.#readableRecord();
    this.#record = record;
    if (record) this.#reporter.record(record);
    this.#warningWriter.review(record?.warnings);
    if (record?.preview && !record.preview.answer) this.#previews.wake();
    this.#obey(before, record);
  }

  #obey(before: AppRecord | undefined, record: AppRecord | undefined): void {
    const isPauseChanged = (before?.paused === undefined) !== (record?.paused === undefined);
    // The runner itself drops a pin only once the ref has moved on.
    const isUnpinned =
      before?.pin !== undefined && !record?.pin && [this.git.tip, this.#current?.tip].includes(before.pin.tip);
    if (isPauseChanged || isUnpinned) this.#supersede("The app was paused or resumed.");
    const isLocked = record !== undefined && liveHolder(record, this.context.client.now()) !== undefined;
    const isRequested = record?.request?.id !== before?.request?.id && record?.request?.id !== record?.handledRequest;
    if (isRequested || isPauseChanged || isUnpinned) this.#ref.ask("request", record?.request?.id);
    else if (before && record?.fetchRequest !== before.fetchRequest) this.trigger("webhook");
    // After a failure, the runner's own writes to the record must not cut its backoff short.
    else if (!isLocked && !((this.#setback || this.git.error) && record?.status)) this.#wake("drift");
  }

  #onMember({ key, before, after, isNews }: MemberChange): void {
    if (!isNews) return;
    const hasRecovered = this.#setback && before && after && healthOf(before).state !== healthOf(after).state;
    const isEdited = !before || !after || contentDigest(before) !== contentDigest(after);
    const isOwed = isEdited && this.context.fights.failures.has(key);
    if (isOwed) this.context.fights.resetBackoff(key);
    if (hasRecovered || isOwed || (isEdited && this.config.drift !== "ignore")) this.#wake("drift");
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
