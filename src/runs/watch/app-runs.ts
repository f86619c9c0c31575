import { ARGO_API_VERSION } from "../../argo/kinds.ts";
import type { KubeClient } from "../../kube/client.ts";
import { childController, onAbort } from "../../lib/async.ts";
import { messageOf } from "../../lib/errors.ts";
import type { KubeObject, ObjectKey } from "../../model/object.ts";
import type { AppEvent } from "../../notify/event.ts";
import type { AppId } from "../../state/ownership.ts";
import type { AppRecord } from "../../state/record.ts";
import type { Warnings } from "../../state/warnings.ts";
import { withRoutes } from "../awx-events.ts";
import { isFinished, newestFirst, type TracedRun } from "../run.ts";
import { timeMs } from "../workflow.ts";
import type { FeedListener, Log, RunFeed, RunFeeds, Sighting } from "./feed.ts";
import { Ledger } from "./ledger.ts";
import { Marker } from "./marker.ts";
import { Schedules } from "./schedules.ts";
import type { RunObserver } from "./tally.ts";

export interface AppRunsOptions {
  readonly app: AppId;
  readonly client: KubeClient;
  /** Equal for clients with equal rights, which then share their watches. */
  readonly identity: string;
  readonly feeds: RunFeeds;
  readonly metrics: RunObserver;
  /** The app's live members. */
  readonly definitions: { keys(): Iterable<ObjectKey>; get(key: ObjectKey): KubeObject | undefined };
  readonly log: Log;
  /** Takes what belongs in the app's status. */
  readonly warnings?: Pick<Warnings, "set" | "setForAWhile" | "clear">;
  record(): AppRecord | undefined;
  namespaces(): Iterable<string>;
  emit(event: AppEvent): void;
}

const DEFINITION = /^argoproj\.io\/(WorkflowTemplate|ClusterWorkflowTemplate|CronWorkflow)\//;
const CRON_WORKFLOWS = { apiVersion: ARGO_API_VERSION, kind: "CronWorkflow" };
const EVERYWHERE = "";
const CHECK_MS = 1000;
/** A sync adds members by the thousand, and they are worth one look at the runs. */
const REVIEW_DELAY_MS = 100;

/** Watches the runs and schedules of one app until the signal fires. */
export class AppRuns {
  readonly #options: AppRunsOptions;
  readonly #signal: AbortSignal;
  readonly #definitions = new Set<ObjectKey>();
  readonly #joined = new Map<string, { feed: RunFeed; listener: FeedListener; leave(): void }>();
  readonly #ledger: Ledger;
  readonly #schedules: Schedules;
  /** The namespaces whose failing watch has been logged. */
  readonly #troubled = new Set<string>();
  #review?: NodeJS.Timeout;
  #surroundings = "";

  constructor(options: AppRunsOptions, signal: AbortSignal) {
    const { app, client, metrics, log } = options;
    this.#options = options;
    this.#signal = signal;
    const warn = (fields: object, message: string): void => {
      log.warn(fields, message);
      options.warnings?.setForAWhile("mark", message, { isLogged: true });
    };
    const marker = new Marker(client, app, { warn }, signal);
    this.#ledger = new Ledger({
      app,
      metrics,
      definitions: this.#definitions,
      record: () => options.record(),
      now: () => client.now(),
      emit: (event) => options.emit(withRoutes(event, options.definitions)),
      mark: (run, revision) => marker.add(run, revision),
    });
    this.#schedules = new Schedules({
      endOf: (uid) => {
        const run = this.#ledger.runs.get(uid);
        return run && isFinished(run) ? timeMs(run.finishedAt) : Number.POSITIVE_INFINITY;
      },
      now: () => client.now(),
      read: (namespace, name) => client.get({ ...CRON_WORKFLOWS, namespace, name }, { signal }).catch(() => undefined),
      onOverdue: ({ namespace, name, missedAt: dueAt = "", message }) => {
        const { revision } = options.record() ?? {};
        options.emit({ type: "schedule-overdue", app, revision, message, schedule: { namespace, name, dueAt } });
      },
    });
    const timer = setInterval(() => this.#check().catch((error) => this.#onError(error)), CHECK_MS);
    onAbort(signal, () => {
      clearInterval(timer);
      clearTimeout(this.#review);
    });
    metrics.track(
      app.name,
      {
        templates: () => this.#guarded(() => this.#ledger.templates()) ?? [],
        schedules: () => this.#guarded(() => this.#schedules.states()) ?? [],
      },
      signal,
    );
    for (const key of options.definitions.keys()) this.changed(key);
    this.#reviewRuns();
  }

  /** Tells that a member was added, changed or removed. */
  changed(key: ObjectKey): void {
    const kind = DEFINITION.exec(key)?.[1];
    if (!kind || this.#signal.aborted) return;
    const object = this.#options.definitions.get(key);
    if (kind === "CronWorkflow") this.#guarded(() => this.#schedules.set(key, object));
    if (this.#definitions.has(key) === (object !== undefined)) return;
    if (object) this.#definitions.add(key);
    else this.#definitions.delete(key);
    this.#reviewSoon();
  }

  list(): TracedRun[] {
    return [...this.#ledger.runs.values()].sort(newestFirst);
  }

  #reviewSoon(): void {
    this.#review ??= setTimeout(() => {
      this.#review = undefined;
      this.#guarded(() => this.#reviewRuns());
    }, REVIEW_DELAY_MS);
  }

  /** Finds the runs that have joined or left the app with their templates. */
  #reviewRuns(): void {
    if (this.#signal.aborted) return;
    this.#joinFeeds();
    for (const { feed, listener } of this.#joined.values()) {
      for (const sighting of feed.sightings.values()) listener.onRun(sighting);
    }
    const isSeen = (uid: string): boolean => [...this.#joined.values()].some(({ feed }) => feed.sightings.has(uid));
    for (const uid of this.#ledger.runs.keys()) if (!isSeen(uid)) this.#ledger.remove(uid);
    this.#ledger.dropAbsentTemplates();
    this.#reviewTrouble();
  }

  #reviewTrouble(): void {
    for (const namespace of this.#troubled) {
      if (this.#joined.get(namespace)?.feed.trouble) continue;
      this.#troubled.delete(namespace);
      this.#options.warnings?.clear(`runs ${namespace}`);
    }
    for (const [namespace, { feed }] of this.#joined) if (feed.trouble) this.#tellTrouble(namespace, feed);
  }

  #tellTrouble(namespace: string, feed: RunFeed): void {
    const { log, warnings } = this.#options;
    const what = namespace
      ? `Runs in namespace ${namespace} are not being watched`
      : "Runs of cluster templates are watched only in their app's namespaces";
    const message = `${what}: ${messageOf(feed.trouble)}`;
    if (!this.#troubled.has(namespace)) log.warn({ namespace: namespace || undefined }, message);
    this.#troubled.add(namespace);
    // Few services may watch all namespaces, and an app without templates needs neither Argo nor rights to its runs.
    const matters = namespace !== EVERYWHERE && (feed.hasListed || this.#definitions.size > 0);
    if (matters) warnings?.set(`runs ${namespace}`, message, { isLogged: true });
  }

  /** The apps share their watches and the metrics, so a fault in one app's runs or schedules must stay its own. */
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

  #joinFeeds(): void {
    const { app, client, identity, feeds } = this.#options;
    const wanted = new Set([app.namespace, ...this.#options.namespaces()].filter(Boolean));
    if ([...this.#definitions].some((key) => key.includes("/ClusterWorkflowTemplate/"))) wanted.add(EVERYWHERE);
    for (const [namespace, { leave }] of this.#joined) {
      if (!wanted.has(namespace) && this.#joined.delete(namespace)) leave();
    }
    for (const namespace of [...wanted].filter((each) => !this.#joined.has(each))) {
      const membership = childController(this.#signal);
      const listener = this.#listenerFor(namespace);
      const feed = feeds.join(client, identity, namespace, listener, membership.signal);
      this.#joined.set(namespace, { feed, listener, leave: () => membership.abort() });
    }
  }

  /** The watch of all namespaces, which may be refused, only adds the runs that the others do not see. */
  #listenerFor(namespace: string): FeedListener {
    // A `once` or `verify` run out there is of another app with the same name.
    const isExtra = ({ run }: Sighting): boolean => !this.#joined.has(run.namespace) && !run.purpose;
    return {
      onRun: (sighting, workflow) => {
        if (namespace !== EVERYWHERE || isExtra(sighting)) this.#guarded(() => this.#ledger.enter(sighting, workflow));
      },
      onTrouble: () => this.#reviewTrouble(),
      onGone: (uid) => {
        const home = this.#ledger.runs.get(uid)?.namespace ?? "";
        if (namespace !== EVERYWHERE || !this.#joined.has(home)) this.#ledger.remove(uid);
      },
    };
  }

  async #check(): Promise<void> {
    // Runs that were seen before the record have no commit yet, and a new namespace has no watch.
    const surroundings = [this.#options.record() !== undefined, ...this.#options.namespaces()].join();
    if (surroundings !== this.#surroundings) this.#reviewSoon();
    this.#surroundings = surroundings;
    await this.#schedules.check();
  }
}
