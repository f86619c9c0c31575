import { hostname } from "node:os";
import type { Logger } from "pino";
import type { AppConfig } from "../config/schema.ts";
import type { KubeClient } from "../kube/client.ts";
import { isTransient } from "../kube/errors.ts";
import { abortable, sleep } from "../lib/async.ts";
import { debugError } from "../lib/debug.ts";
import { CodedError, messageOf } from "../lib/errors.ts";
import type { FairSemaphore } from "../lib/fair-semaphore.ts";
import { Loop } from "../lib/loop.ts";
import type { AppGauges, SyncMetrics } from "../metrics/syncs.ts";
import type { KubeObject } from "../model/object.ts";
import type { Sender } from "../notify/post.ts";
import { contentDigest } from "../plan/drift.ts";
import { healthOf } from "../plan/health.ts";
import { AppSource } from "../reconcile/app-source.ts";
import { type AppContext, logSkip, type Neighbours, newAppContext } from "../reconcile/context/context.ts";
import type { MemberChange } from "../reconcile/context/members.ts";
import type { SharedReads } from "../reconcile/context/shared-reads.ts";
import { trackMembers } from "../reconcile/observe.ts";
import type { Outcome } from "../reconcile/record/outcome.ts";
import type { Repositories } from "../source/git/repositories.ts";
import { liveHolder } from "../state/lock.ts";
import type { AppRecord } from "../state/record.ts";
import { Announcer, type Emit } from "./announcer.ts";
import { gaugesOf } from "./app-gauges.ts";
import { Heartbeat } from "./heartbeat.ts";
import { answerPreview } from "./preview.ts";
import { type GitChecks, RefPoller, retryMs } from "./ref-poller.ts";
import { Reporter } from "./reporter.ts";
import { backfillContents, type Round } from "./round.ts";
import {
  type AppState,
  type ControllerEvent,
  describeRetry,
  firstStep,
  INITIAL_STATE,
  reduce,
} from "./state-machine.ts";
import { recordFailure, syncFallback, syncWanted } from "./sync-commit.ts";
import { WarningWriter } from "./warning-writer.ts";

export interface ControllerParts {
  readonly client: KubeClient;
  readonly repositories: Repositories;
  readonly cacheDir: string;
  readonly log: Logger;
  readonly metrics: SyncMetrics;
  readonly neighbours: Neighbours;
  /** The apps that act with the service's own rights share these reads. */
  readonly reads: SharedReads;
  readonly syncSlots: FairSemaphore;
  readonly emit: Emit;
}

/** Writes end as soon as an app stops. A read may not, and it must not hold up other apps or the service's shutdown. */
const STOP_TIMEOUT_MS = 3000;
/** The first sync has usually begun to list the members by this time. */
const LATE_SYNC_MS = 5000;

/** Keeps one app equal to its ref. It feeds events to state-machine.ts, and does what that decides. */
export class AppController {
  readonly config: AppConfig;
  readonly context: AppContext;
  readonly source: AppSource;
  readonly #stop = new AbortController();
  readonly #reporter: Reporter;
  readonly #poller: RefPoller;
  readonly #rounds: Loop;
  readonly #previews: Loop;
  readonly #warningWriter: WarningWriter;
  readonly #heartbeat: Heartbeat;
  readonly #announcer: Announcer;
  #state = INITIAL_STATE;
  /** The record does not show a failure that could not be stored. */
  #hasFailed = false;
  #cancelRound?: AbortController;
  #comparisons: Promise<unknown> = Promise.resolve();
  #releaseSlot?: () => void;
  #hasBackfilled = false;
  /** This is kept in memory too, so that it outlasts a lost record. */
  #hadPlainContext = false;

  constructor(config: AppConfig, parts: ControllerParts) {
    const { name, namespace, serviceAccount } = config;
    this.config = config;
    const { signal } = this.#stop;
    this.#reporter = new Reporter(config, parts.log.child({ app: name }), parts.metrics);
    this.source = new AppSource(config, parts.repositories, parts.cacheDir, signal);
    this.context = newAppContext({
      app: { namespace, name },
      client: serviceAccount ? parts.client.asServiceAccount(namespace, serviceAccount) : parts.client,
      settings: { ...config, watch: true },
      holder: `the service on ${hostname()}`,
      neighbours: parts.neighbours,
      reads: serviceAccount ? undefined : parts.reads,
      report: (event) => {
        if (event.type === "waiting") this.#releaseSlot?.();
        this.#reporter.event(event);
      },
      signal,
    });
    const { records, members, warnings } = this.context;
    this.#warningWriter = new WarningWriter(this.context);
    warnings.onChange((ended) => {
      if (ended) this.#reporter.warningEnded(ended);
      this.#warningWriter.review(this.record);
    });
    this.#announcer = new Announcer(this.context, config, parts.emit);
    this.#heartbeat = new Heartbeat(this.context, () => this.#gitChecks());
    // A process that has stopped still releases its lock, and must not speak for the next one in that write.
    records.stampWrites((record) => (signal.aborted ? record : this.#stamp(record)));
    const onAnswer = (event: ControllerEvent): void => {
      this.#dispatch(event);
      this.#heartbeat.review(this.record);
    };
    this.#poller = new RefPoller(this.source, config.interval, onAnswer, this.context);
    parts.metrics.addApp(name, () => this.#gauges());
    const runInSlot = (): Promise<void> => parts.syncSlots.run(this, (release) => this.#runRound(release), signal);
    this.#rounds = new Loop(runInSlot, signal, (error) => {
      warnings.set("sync", `A sync stopped unexpectedly: ${messageOf(error)}`);
      this.#rounds.wakeAfter(retryMs(Number.POSITIVE_INFINITY));
    });
    this.#previews = new Loop(
      () => answerPreview(this.context, this.source, this.git.tip),
      signal,
      (error) => warnings.setForAWhile("preview", `A rollback's plan could not be given: ${messageOf(error)}`),
    );
    const onWatchError = (error: unknown): void => {
      warnings.setWatchError("record", "the app's record", error);
      if (isTransient(error)) this.#heartbeat.probe();
    };
    records.follow(() => this.#onRecord(), signal, onWatchError);
    members.onChange((change) => this.#onMember(change));
    this.#trackMembersIfLate().catch((error) => debugError("members not listed early", error, { app: name }));
  }

  get git(): AppState["git"] {
    return this.#state.git;
  }

  get record(): AppRecord | undefined {
    return this.#state.record;
  }

  get sender(): Sender {
    return { recordUid: this.context.records.uid, hadPlainContext: this.#hadPlainContext };
  }

  /** Asks git for the ref's newest commit, and then syncs. */
  trigger(trigger: string): void {
    this.#poller.ask(trigger);
  }

  async stop(): Promise<void> {
    this.#stop.abort(new CodedError("app-stopped", "The service stopped syncing this app."));
    const idle = Promise.all([this.#poller.idle(), this.#rounds.idle(), this.#announcer.idle()]);
    await abortable(idle, AbortSignal.timeout(STOP_TIMEOUT_MS)).catch(() => {});
  }

  #stamp(record: AppRecord): AppRecord {
    const stamped = this.#heartbeat.stamp(this.#announcer.stamp(this.#warningWriter.stamp(record)));
    return { ...stamped, hadPlainContext: this.#hadPlainContext || undefined };
  }

  #gitChecks(): GitChecks {
    return this.#poller.checks(this.record?.heartbeat);
  }

  #gauges(): AppGauges | undefined {
    const record = this.context.records.hasRead ? this.#readableRecord() : undefined;
    const isFailing = this.#hasFailed || this.#heartbeat.isFailing;
    if (!record && !isFailing) return undefined;
    const { answeredAt, dueSince } = this.#gitChecks();
    return {
      ...(record && gaugesOf(record)),
      ...(isFailing && { ready: 0 }),
      warnings: this.#warningWriter.messages.length,
      gitAnsweredAt: answeredAt && answeredAt / 1000,
      gitOverdue: dueSince ? Math.max(0, Math.floor((this.context.client.now() - dueSince) / 1000)) : 0,
    };
  }

  #dispatch(event: ControllerEvent, object?: KubeObject): void {
    const [state, ...effects] = reduce(this.#state, event, { now: Date.now(), retryMs });
    this.#state = state;
    for (const effect of effects) {
      if (effect.type === "start-round") this.#rounds.wake();
      else if (effect.type === "set-timer") this.#rounds.wakeAfter(effect.ms);
      else if (effect.type === "ask-git") this.#poller.ask(effect.trigger, effect.request);
      else if (effect.type === "skip") logSkip(this.context, "sync", effect.reason, object);
      else if (effect.type === "cancel-round") this.#cancelRound?.abort(new CodedError("superseded", effect.reason));
      else this.#comparisons = Promise.all([this.#comparisons, this.#cancelIfContentChanged()]).then(() => {});
    }
  }

  async #runRound(releaseSlot: () => void): Promise<void> {
    const { context, source } = this;
    const { git, trigger = "retry" } = this.#state;
    if (!git.tip && !git.error) return logSkip(context, "sync", "git has not answered yet");
    this.#releaseSlot = releaseSlot;
    this.#cancelRound = new AbortController();
    const superseded = this.#cancelRound.signal;
    const round: Round = {
      context,
      source,
      tip: git.tip,
      trigger,
      superseded,
      supersedeChecks: () => this.#comparisons,
    };
    this.#dispatch({ type: "round-started" });
    try {
      const record = await context.records.read();
      if (record.paused) this.#forgetFailures();
      const step = firstStep(this.#state, record, Date.now());
      if (step.type === "sync") await this.#sync({ ...round, tip: step.tip, request: step.request });
      else if (step.type === "fall-back") await this.#fallBack({ ...round, request: step.request }, step.rejected);
      else logSkip(context, "sync", step.reason);
      // Runs are watched even when nothing can be synced.
      if (context.members.objects.size === 0 && !record.needsSearch) await trackMembers(context, []);
    } catch (error) {
      this.#endSync(round, await recordFailure(round, error));
    }
    this.#cancelRound = undefined;
    this.#dispatch({ type: "round-ended" });
    this.#watchScopes();
    context.warnings.clear("sync");
    this.#warningWriter.roundEnded();
  }

  /** A paused app has no sync that would end these, and the next process would not know of them. */
  #forgetFailures(): void {
    this.#hasFailed = false;
    this.context.warnings.clear("last good");
  }

  async #sync(round: Round & { readonly tip: string }): Promise<void> {
    const { warnings } = this.context;
    if (!this.#hasBackfilled) await backfillContents(round);
    this.#hasBackfilled = true;
    const startedAt = performance.now();
    const { outcome, isAccepted } = await syncWanted(round);
    if (outcome.liveAt) warnings.expireBefore(startedAt);
    const { revision, verificationFailure } = outcome.target;
    this.#endSync(round, outcome, isAccepted ? { mayNeedRollback: !verificationFailure } : { rejected: revision });
    const rejected = this.#state.retry?.rejected;
    if (rejected) await this.#fallBack(round, rejected);
    else warnings.clear("last good");
  }

  #endSync({ superseded }: Round, outcome: Outcome, facts?: { rejected?: string; mayNeedRollback?: boolean }): void {
    this.#report(outcome);
    const ended = { result: outcome.result, wasCancelled: superseded.aborted, ...facts };
    this.#dispatch({ type: "sync-ended", ...ended, nextRepairMs: this.#nextRepairMs(outcome) });
  }

  async #fallBack(round: Round, rejected: string | undefined): Promise<void> {
    const { warnings } = this.context;
    if (rejected) logSkip(this.context, "sync", `${rejected} is not applied, and ${describeRetry(this.#state)}`);
    else {
      logSkip(this.context, "sync", `the ref could not be read: ${messageOf(this.git.error)}`);
      const { isOutageReported } = this.#state;
      this.#dispatch({ type: "outage-handled" });
      if (!isOutageReported) this.#report(await recordFailure(round, this.git.error));
    }
    const outcome = await syncFallback(round, rejected);
    if (outcome) this.#report(outcome);
    // The app's status describes the newest commit, so a failure here needs a warning to be seen.
    if (outcome?.result === "failed" || outcome?.result === "rejected") {
      const message = `The last good commit is not being kept in place. ${outcome.cause ?? outcome.message}`;
      warnings.set("last good", message, { isLogged: true });
    } else if (!outcome && this.record?.status?.result === "rejected" && this.record.revision === rejected) {
      warnings.set("last good", "Drift is not repaired, because the live commit is itself rejected now.");
    } else if (outcome?.result !== "superseded") warnings.clear("last good");
    this.#dispatch({ type: "fallback-ended", nextRepairMs: outcome && this.#nextRepairMs(outcome) });
  }

  /** A new commit that renders to the same objects as the one being synced lets that sync finish. */
  async #cancelIfContentChanged(): Promise<void> {
    const cancel = this.#cancelRound;
    if (!cancel) return;
    const contentOf = async (commit: string | undefined): Promise<string | undefined> =>
      commit && this.source.contentOf(this.context, commit).catch(() => undefined);
    const [before, now] = await Promise.all([this.#state.round?.tip, this.git.tip].map(contentOf));
    if (before && before === now) logSkip(this.context, "cancel", "the new commit renders to the same objects");
    else cancel.abort(new CodedError("superseded", "A newer commit arrived."));
  }

  #nextRepairMs({ drifted = [], failedRepairs = [] }: Outcome): number | undefined {
    const { backoff } = this.context;
    const waits = drifted.map(({ key }) => backoff.pauseMs(key)).filter((ms) => ms > 0);
    for (const { desired } of failedRepairs) {
      if (backoff.failures.get(desired.key)?.retryAt) waits.push(Math.max(backoff.pauseMs(desired.key), retryMs(1)));
    }
    return waits.length > 0 ? waits.reduce((one, other) => Math.min(one, other)) : undefined;
  }

  #report(outcome: Outcome): void {
    // A report after the app was removed would bring its metrics back.
    if (this.context.signal.aborted) return;
    const { result, target } = outcome;
    if (result !== "superseded" && !target.isFallback) this.#hasFailed = result === "failed";
    this.#reporter.outcome(outcome, this.context.client.now());
    this.#announcer.outcome(outcome, this.record ?? { scopes: [], history: [] });
  }

  /** Runs are followed from the members, and must not wait for a git host that hangs. */
  async #trackMembersIfLate(): Promise<void> {
    const { members, signal } = this.context;
    await sleep(LATE_SYNC_MS, signal);
    const scopes = this.record?.scopes.filter((scope) => !members.informerOf(scope)) ?? [];
    await Promise.all(scopes.map((scope) => members.track(scope).finally(() => members.follow(scope))));
  }

  #watchScopes(): void {
    const scopes = this.#readableRecord()?.scopes;
    if (!scopes) return;
    this.context.members.keepOnly(scopes);
    for (const scope of scopes) this.context.members.follow(scope);
  }

  #onRecord(): void {
    if (this.context.signal.aborted) return;
    const record = this.#readableRecord();
    const isLocked = record !== undefined && liveHolder(record, this.context.client.now()) !== undefined;
    this.#dispatch({ type: "record-changed", record, isLocked });
    // Only an earlier release syncs from git without leaving a heartbeat.
    this.#hadPlainContext ||= record?.hadPlainContext ?? (record?.source !== undefined && !record.heartbeat);
    this.#warningWriter.review(record);
    this.#heartbeat.review(record);
    if (record?.preview && !record.preview.answer) this.#previews.wake();
  }

  #onMember({ key, before, after, isExternal }: MemberChange): void {
    if (!isExternal) return;
    const { backoff } = this.context;
    const isEdited = !before || !after || contentDigest(before) !== contentDigest(after);
    const isHealthChanged = !!before && !!after && healthOf(before).state !== healthOf(after).state;
    if (isEdited) backoff.resetBackoff(key);
    const facts = { hasFailedRepair: backoff.failures.has(key), ignoresDrift: this.config.drift === "ignore" };
    this.#dispatch({ type: "member-changed", isEdited, isHealthChanged, ...facts }, after ?? before);
  }

  /** Returns undefined for a record that this release cannot read. The next sync reports that. */
  #readableRecord(): AppRecord | undefined {
    try {
      return this.context.records.current;
    } catch {
      return undefined;
    }
  }
}
