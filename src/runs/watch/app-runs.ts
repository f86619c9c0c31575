import pLimit from "p-limit";
import type { KubeClient } from "../../kube/client.ts";
import { onAbort, sleep } from "../../lib/async.ts";
import { messageOf } from "../../lib/errors.ts";
import { Loop } from "../../lib/loop.ts";
import type { KubeObject, ObjectKey } from "../../model/object.ts";
import type { AppEvent } from "../../notify/event.ts";
import { type AppId, namespacesOf } from "../../state/ownership.ts";
import type { AppRecord } from "../../state/record.ts";
import type { Warnings } from "../../state/warnings.ts";
import { withRoutes } from "../awx-events.ts";
import type { StoredRun } from "../history/format.ts";
import { History } from "../history/history.ts";
import { scheduleKeyOf } from "../history/results.ts";
import type { Run } from "../run.ts";
import { runTarget, timeMs } from "../workflow.ts";
import { InitContainers } from "./init-containers.ts";
import { Marker, type Warn } from "./marker.ts";
import { Outbox } from "./outbox.ts";
import { ALL_NAMESPACES } from "./run-informer.ts";
import { type OtherApps, RunOwner } from "./run-owner.ts";
import { type RunFacts, type RunObserver, sourceOf, statesOf } from "./run-states.ts";
import { RunTracker } from "./run-tracker.ts";
import { RunWatches } from "./run-watches.ts";
import { Schedules } from "./schedules.ts";

export interface AppRunsOptions {
  readonly app: AppId;
  readonly client: KubeClient;
  readonly metrics: RunObserver;
  readonly others: OtherApps & { resultsOf(key: ObjectKey): readonly StoredRun[] };
  /** The app's live members. */
  readonly members: ReadonlyMap<ObjectKey, KubeObject>;
  readonly log: { warn: Warn };
  /** Receives the warnings for the app's status. */
  readonly warnings?: Pick<Warnings, "set" | "setForAWhile" | "clear">;
  /** Returns true once the members that the app had at the start have been listed. */
  hasMembers(): boolean;
  record(): AppRecord | undefined;
  emit(event: AppEvent, id: string): Promise<boolean>;
}

/** These exist once the history is loaded. */
interface Tracking {
  readonly history: History;
  readonly outbox: Outbox;
  readonly tracker: RunTracker;
  readonly schedules: Schedules;
}

const DEFINITION = /^argoproj\.io\/(WorkflowTemplate|ClusterWorkflowTemplate|CronWorkflow)\//;
const CHECK_MS = 1000;
const POD_CHECK_MS = 15_000;
const DELETED_CHECK_MS = 30_000;
const START_POLL_MS = 50;
/** A sync can add thousands of members, and this delay lets them share one pass over the runs. */
const REVIEW_DELAY_MS = 100;
const MOST_DELETED_EARLY = 5000;
const READS_AT_ONCE = 8;
/** The results of a template or schedule that has left the app are kept this long. */
const KEEP_ABSENT_MS = 30 * 24 * 3_600_000;
/** When the app stops, messages get this long to arrive. Together with the last save, that fits a leader's handover. */
const CLOSE_MS = { messages: 300, all: 950 };

/** Watches the runs and schedules of one app until the signal fires. */
export class AppRuns {
  readonly #options: AppRunsOptions;
  readonly #signal: AbortSignal;
  readonly #definitions = new Map<ObjectKey, KubeObject>();
  /** When each definition that came after the start joined the app. */
  readonly #joinedMs = new Map<ObjectKey, number>();
  /** The definitions that have come or gone since the last review. */
  readonly #newcomers = new Set<ObjectKey>();
  readonly #watches: RunWatches;
  readonly #initContainers: InitContainers;
  #tracking?: Tracking;
  /** This is set once the past has been replayed. Until then, the runs that are deleted have to be kept. */
  #live?: RunTracker;
  readonly #deletedEarly: Run[] = [];
  #isCaughtUp = false;
  #review?: NodeJS.Timeout;
  #reviewedNamespaces = "";

  constructor(options: AppRunsOptions, signal: AbortSignal) {
    this.#options = options;
    this.#signal = signal;
    this.#initContainers = new InitContainers(options.client.until(signal));
    this.#watches = new RunWatches(
      {
        ...options,
        hasDefinitions: () => this.#definitions.size > 0,
        onRun: (run, workflow) => this.#guarded(() => this.#live?.observe({ run, workflow })),
        onDeleted: (run) => this.#onDeleted(run),
      },
      signal,
    );
    onAbort(signal, () => clearTimeout(this.#review));
    for (const key of options.members.keys()) this.changed(key);
    this.#reviewRuns();
    this.#start().catch((error) => this.#onError(error));
  }

  /** Call this when a member is added, changed or removed. */
  changed(key: ObjectKey): void {
    const kind = DEFINITION.exec(key)?.[1];
    if (!kind || this.#signal.aborted) return;
    const object = this.#options.members.get(key);
    if (kind === "CronWorkflow") this.#guarded(() => this.#tracking?.schedules.set(key, object));
    const hasJoinedOrLeft = this.#definitions.has(key) !== (object !== undefined);
    if (object) this.#definitions.set(key, object);
    else this.#definitions.delete(key);
    if (!hasJoinedOrLeft) return;
    this.#newcomers.add(key);
    if (object && this.#tracking) this.#joinedMs.set(key, this.#options.client.now());
    else this.#joinedMs.delete(key);
    this.#review ??= setTimeout(() => this.#guarded(() => this.#reviewRuns()), REVIEW_DELAY_MS);
  }

  /** Returns the results that are kept for a template or schedule, which may have left the app. */
  resultsOf(key: ObjectKey): readonly StoredRun[] {
    return this.#tracking?.history.results.of(key) ?? [];
  }

  /** Saves the history for whoever follows. Call it after the signal has fired. */
  async close(): Promise<void> {
    const deadline = AbortSignal.timeout(CLOSE_MS.all);
    await Promise.race([this.#tracking?.outbox.idle(), sleep(CLOSE_MS.messages)]);
    await this.#tracking?.history.close(deadline);
  }

  /** The gauges appear only once all is known, because a gauge that is wrong for a moment would end or raise an alert. */
  async #start(): Promise<void> {
    const { app, client, metrics, warnings, hasMembers } = this.#options;
    const startMs = client.now();
    await this.#until(hasMembers);
    const isCurrent = (): boolean => this.#isCaughtUp && this.#watches.isCurrent && tracker.isIdle;
    const onWarning = (message: string | undefined): void =>
      message ? warnings?.set("history", message) : warnings?.clear("history");
    const { scrapers } = metrics;
    const history = await History.load({ app, client, startMs, isCurrent, scrapers, onWarning }, this.#signal);
    this.#tracking = this.#track(history);
    const { tracker, schedules } = this.#tracking;
    for (const key of this.#definitions.keys()) this.changed(key);
    this.#reviewRuns();
    await this.#until(() => this.#watches.isLoaded);
    // While there was no leader, a run may have ended and then been retried, or deleted by its `ttlStrategy`.
    if (history.isResumed) await this.#watches.replay((past) => this.#guarded(() => tracker.observe(past)));
    for (const run of this.#deletedEarly.splice(0)) this.#guarded(() => tracker.deleted(run));
    this.#live = tracker;
    this.#reviewRuns();
    await this.#until(() => tracker.isIdle);
    await this.#endDeletedRuns(history, tracker);
    const checkPods = (): Promise<void> => this.#initContainers.check(tracker.active.values());
    await checkPods();
    this.#signal.throwIfAborted();
    this.#isCaughtUp = true;
    const facts = (): RunFacts => this.#facts(history, tracker);
    metrics.track(app.name, () => this.#guarded(() => statesOf(facts(), schedules.states())), this.#signal);
    this.#every(CHECK_MS, () => {
      if ([...this.#namespaces()].join() !== this.#reviewedNamespaces) this.#reviewRuns();
      return schedules.check();
    });
    this.#every(POD_CHECK_MS, checkPods);
    this.#every(DELETED_CHECK_MS, () => this.#endDeletedRuns(history, tracker));
  }

  #every(ms: number, job: () => Promise<void>): void {
    const run = (): Promise<void> => {
      loop.wakeAfter(ms);
      return job();
    };
    const loop = new Loop(run, this.#signal, (error) => this.#onError(error));
    loop.wakeAfter(ms);
  }

  #track(history: History): Tracking {
    const { app, metrics, others, log, warnings, record, emit } = this.#options;
    const client = this.#options.client.until(this.#signal);
    const outbox = new Outbox(history, {
      count: (end) => metrics.finished(app.name, end),
      send: (event, id) =>
        emit(
          withRoutes({ ...event, app }, (key) => this.#find(key)),
          id,
        ),
    });
    const warn: Warn = (fields, message) => {
      log.warn(fields, message);
      warnings?.setForAWhile("mark", message, { isLogged: true });
    };
    const marker = new Marker(client, app, warn, this.#signal);
    const reads = pLimit(READS_AT_ONCE);
    const tracker: RunTracker = new RunTracker({
      app,
      history,
      outbox,
      record,
      signal: this.#signal,
      owner: new RunOwner({ app, client, others, isDefined: (key) => this.#definitions.has(key) }),
      joinedMs: (key) => this.#joinedMs.get(key) ?? timeMs(this.#definitions.get(key)?.metadata.creationTimestamp),
      resultsElsewhere: (key) => others.resultsOf(key),
      now: () => client.now(),
      read: (run) => reads(() => client.get(runTarget(run))),
      queued: (template, seconds) => metrics.queued(app.name, template, seconds),
      mark: (run, revision) => marker.add(run, revision),
      onError: (error) => this.#onError(error),
    });
    const facts = (): RunFacts => this.#facts(history, tracker);
    const schedules = new Schedules({ app, client, outbox, facts, seesAllRuns: () => this.#watches.isCurrent });
    return { history, outbox, tracker, schedules };
  }

  #facts(history: History, { active }: RunTracker): RunFacts {
    const { record, client } = this.#options;
    const find = (key: ObjectKey): KubeObject | undefined => this.#find(key);
    const [definitions, initContainers] = [this.#definitions, this.#initContainers];
    return { definitions, find, history, active, initContainers, record: record(), now: client.now() };
  }

  /** The app's schedule may run another app's template, whose limit and AWX notifications then apply. */
  #find(key: ObjectKey): KubeObject | undefined {
    return this.#definitions.get(key) ?? this.#options.others.find(key);
  }

  #onDeleted(run: Run): void {
    if (this.#live) this.#guarded(() => this.#live?.deleted(run));
    else if (this.#deletedEarly.length < MOST_DELETED_EARLY) this.#deletedEarly.push(run);
  }

  /** A read that fails is made again at the next check. */
  async #endDeletedRuns({ journal }: History, tracker: RunTracker): Promise<void> {
    const watched = new Set(journal.open.size > 0 ? this.#watches.runs().map(({ uid }) => uid) : []);
    const missing = [...journal.open.values()].filter(({ uid }) => !watched.has(uid));
    await Promise.allSettled(missing.map((run) => tracker.endIfDeleted(run)));
  }

  /** Finds the runs that have joined the app with their templates. */
  #reviewRuns(): void {
    clearTimeout(this.#review);
    this.#review = undefined;
    const namespaces = this.#namespaces();
    this.#reviewedNamespaces = [...namespaces].join();
    this.#watches.watch(namespaces);
    if (!this.#tracking || !this.#live) return;
    const { history, tracker } = this.#tracking;
    for (const run of this.#watches.runs()) this.#guarded(() => tracker.observe({ run }));
    this.#takeOverResults(history);
    const sources = new Set([...this.#definitions.values()].map(sourceOf));
    const isWanted = (key: ObjectKey): boolean => this.#definitions.has(key) || sources.has(key);
    history.results.forget(isWanted, this.#options.client.now() - KEEP_ABSENT_MS);
    // Without a journal, the next leader could not tell that the app's first run is news.
    if (this.#definitions.size > 0) history.ensureSaved();
  }

  /** A template or schedule that moves here from another app brings its results, but not those of that app's schedules. */
  #takeOverResults(history: History): void {
    for (const key of this.#newcomers) {
      for (const result of this.#definitions.has(key) ? this.#options.others.resultsOf(key) : []) {
        const schedule = scheduleKeyOf(result);
        if (!schedule || this.#definitions.has(schedule) || !this.#options.others.find(schedule)) history.add(result);
      }
    }
    this.#newcomers.clear();
  }

  /** A run is followed to its end even if its template has left the app. */
  #namespaces(): Set<string> {
    const scopes = this.#options.record()?.scopes ?? [];
    const namespaces = new Set(namespacesOf(this.#options.app, scopes));
    if (scopes.some(({ kind }) => kind === "ClusterWorkflowTemplate")) return namespaces.add(ALL_NAMESPACES);
    for (const { namespace } of this.#tracking?.history.journal.open.values() ?? []) namespaces.add(namespace);
    return namespaces;
  }

  async #until(isDone: () => boolean): Promise<void> {
    while (!isDone()) await sleep(START_POLL_MS, this.#signal);
  }

  /** The apps share their watches and the metrics, so an error in one app's runs or schedules must not spread. */
  #guarded<T>(work: () => T): T | undefined {
    try {
      return work();
    } catch (error) {
      this.#onError(error);
      return undefined;
    }
  }

  #onError(error: unknown): void {
    this.#options.warnings?.setForAWhile("runs", `Some runs or schedules are not followed: ${messageOf(error)}`);
  }
}
