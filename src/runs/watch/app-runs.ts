import { ARGO_API_VERSION } from "../../argo/kinds.ts";
import type { KubeClient } from "../../kube/client.ts";
import type { Handlers, Informer } from "../../kube/informer.ts";
import { childController, onAbort } from "../../lib/async.ts";
import { debugError } from "../../lib/debug.ts";
import { messageOf } from "../../lib/errors.ts";
import { Loop } from "../../lib/loop.ts";
import type { KubeObject, ObjectKey } from "../../model/object.ts";
import type { AppEvent } from "../../notify/event.ts";
import { type AppId, namespacesOf } from "../../state/ownership.ts";
import type { AppRecord } from "../../state/record.ts";
import type { Warnings } from "../../state/warnings.ts";
import { withRoutes } from "../awx-events.ts";
import { isFinished, newestFirst, type TracedRun } from "../run.ts";
import { timeMs } from "../workflow.ts";
import { Marker, type Warn } from "./marker.ts";
import { ALL_NAMESPACES, type ObservedRun, watchRuns } from "./run-informer.ts";
import { RunTracker } from "./run-tracker.ts";
import { Schedules } from "./schedule.ts";
import type { RunObserver, RunStates } from "./template-stats.ts";

interface AppRunsOptions {
  readonly app: AppId;
  readonly client: KubeClient;
  readonly metrics: RunObserver;
  /** The app's live members. */
  readonly definitions: ReadonlyMap<ObjectKey, KubeObject>;
  readonly log: { warn: Warn };
  /** Receives the warnings for the app's status. */
  readonly warnings?: Pick<Warnings, "set" | "setForAWhile" | "clear">;
  record(): AppRecord | undefined;
  emit(event: AppEvent): void;
}

const DEFINITION = /^argoproj\.io\/(WorkflowTemplate|ClusterWorkflowTemplate|CronWorkflow)\//;
const CRON_WORKFLOWS = { apiVersion: ARGO_API_VERSION, kind: "CronWorkflow" };
const CHECK_MS = 1000;
/** A sync can add thousands of members, and this delay lets them share one pass over the runs. */
const REVIEW_DELAY_MS = 100;

/** Apps share their informers, and the first to hear of an unreadable run logs it for all. */
const loggedErrors = new WeakSet<Error>();

/** Watches the runs and schedules of one app until the signal fires. */
export class AppRuns {
  readonly #options: AppRunsOptions;
  readonly #signal: AbortSignal;
  readonly #definitions = new Set<ObjectKey>();
  /** By namespace. */
  readonly #watches = new Map<string, { readonly informer: Informer<ObservedRun>; readonly stop: AbortController }>();
  readonly #tracker: RunTracker;
  readonly #schedules: Schedules;
  /** The namespaces whose failing watch has been logged. */
  readonly #warnedNamespaces = new Set<string>();
  #review?: NodeJS.Timeout;
  #recordSummary = "";

  constructor(options: AppRunsOptions, signal: AbortSignal) {
    const { app, client, metrics, log } = options;
    this.#options = options;
    this.#signal = signal;
    const warn: Warn = (fields, message) => {
      log.warn(fields, message);
      options.warnings?.setForAWhile("mark", message, { isLogged: true });
    };
    const marker = new Marker(client, app, warn, signal);
    this.#tracker = new RunTracker({
      app,
      metrics,
      definitions: this.#definitions,
      record: options.record,
      now: () => client.now(),
      emit: (event) => options.emit(withRoutes(event, options.definitions)),
      mark: (run, revision) => marker.add(run, revision),
    });
    this.#schedules = new Schedules({
      endOf: (uid) => {
        const run = this.#tracker.runs.get(uid);
        return run && isFinished(run) ? timeMs(run.finishedAt) : Number.POSITIVE_INFINITY;
      },
      now: () => client.now(),
      read: (namespace, name) =>
        client.get({ ...CRON_WORKFLOWS, namespace, name }, { signal }).catch((error) => {
          debugError("overdue check skipped", error, { app: app.name, namespace, name });
          return undefined;
        }),
      onOverdue: ({ namespace, name, missedAt: dueAt = "", message }) => {
        const { revision } = options.record() ?? {};
        options.emit({ type: "schedule-overdue", app, revision, message, schedule: { namespace, name, dueAt } });
      },
    });
    const checkSchedules = (): Promise<void> => this.#schedules.check();
    const scheduleChecks = new Loop(checkSchedules, signal, (error) => this.#onError(error));
    const timer = setInterval(() => {
      this.#reviewIfRecordChanged();
      scheduleChecks.wake();
    }, CHECK_MS);
    onAbort(signal, () => {
      clearInterval(timer);
      clearTimeout(this.#review);
    });
    const states: RunStates = {
      templates: () => this.#guarded(() => this.#tracker.templates()) ?? [],
      schedules: () => this.#guarded(() => this.#schedules.states()) ?? [],
    };
    metrics.track(app.name, states, signal);
    for (const key of options.definitions.keys()) this.changed(key);
    this.#reviewRuns();
  }

  /** Call this when a member is added, changed or removed. */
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
    return [...this.#tracker.runs.values()].sort(newestFirst);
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
    this.#updateWatches();
    const seen = new Set<string>();
    for (const [namespace, { informer }] of this.#watches) {
      for (const observed of informer.items()) {
        seen.add(observed.run.uid);
        this.#onRun(namespace, observed);
      }
    }
    for (const uid of this.#tracker.runs.keys()) if (!seen.has(uid)) this.#tracker.remove(uid);
    this.#tracker.dropAbsentTemplates();
    this.#updateWarnings();
  }

  #updateWarnings(): void {
    const { app, log, warnings } = this.#options;
    for (const namespace of this.#warnedNamespaces) {
      if (this.#watches.get(namespace)?.informer.watchError) continue;
      this.#warnedNamespaces.delete(namespace);
      warnings?.clear(`runs ${namespace}`);
    }
    for (const [namespace, { informer }] of this.#watches) {
      if (!informer.watchError) continue;
      const what = namespace
        ? `Runs in namespace ${namespace} are not being watched`
        : "Runs of cluster templates are watched only in their app's namespaces";
      const message = `${what}: ${messageOf(informer.watchError)}`;
      if (!this.#warnedNamespaces.has(namespace))
        log.warn({ app: app.name, namespace: namespace || undefined }, message);
      this.#warnedNamespaces.add(namespace);
      // Few services may watch all namespaces, and an app without templates needs neither Argo nor rights to its runs.
      const matters = namespace !== ALL_NAMESPACES && (informer.hasListed || this.#definitions.size > 0);
      if (matters) warnings?.set(`runs ${namespace}`, message, { isLogged: true });
    }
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

  #updateWatches(): void {
    const wanted = new Set(this.#namespaces());
    if ([...this.#definitions].some((key) => key.includes("/ClusterWorkflowTemplate/"))) wanted.add(ALL_NAMESPACES);
    for (const [namespace, { stop }] of this.#watches) {
      if (!wanted.has(namespace) && this.#watches.delete(namespace)) stop.abort();
    }
    for (const namespace of [...wanted].filter((each) => !this.#watches.has(each))) {
      const stop = childController(this.#signal);
      const informer = watchRuns(this.#options.client, namespace, stop.signal);
      this.#watches.set(namespace, { informer, stop });
      informer.subscribe(this.#handlersFor(namespace), stop.signal);
    }
  }

  #namespaces(): string[] {
    return namespacesOf(this.#options.app, this.#options.record()?.scopes ?? []);
  }

  #handlersFor(namespace: string): Handlers<ObservedRun> {
    return {
      onChange: ({ before, after, object }) => {
        const isGone = before && before.run.uid !== after?.run.uid;
        if (isGone && this.#isSourceOf(namespace, before)) this.#tracker.remove(before.run.uid);
        if (after) this.#onRun(namespace, after, object);
      },
      onWatchError: () => this.#updateWarnings(),
      // Anyone who may create a Workflow can write anything into its status.
      onUnreadable: (error, { metadata }) => {
        if (!(error instanceof Error) || loggedErrors.has(error)) return;
        loggedErrors.add(error);
        const fields = { namespace: metadata.namespace, run: metadata.name };
        this.#options.log.warn(fields, `The run cannot be read: ${error.message}`);
      },
    };
  }

  #onRun(namespace: string, observed: ObservedRun, workflow?: KubeObject): void {
    if (this.#isSourceOf(namespace, observed)) this.#guarded(() => this.#tracker.observe(observed, workflow));
  }

  /** The watch of all namespaces, which may be refused, only adds the runs that the other watches do not see. */
  #isSourceOf(namespace: string, { run }: ObservedRun): boolean {
    // A `once` or `verify` run in a foreign namespace belongs to another app with the same name.
    return namespace !== ALL_NAMESPACES || (!this.#watches.has(run.namespace) && !run.purpose);
  }

  /** Runs that were seen before the record have no commit yet, and a new namespace has no watch. */
  #reviewIfRecordChanged(): void {
    const summary = [this.#options.record() !== undefined, ...this.#namespaces()].join();
    if (summary !== this.#recordSummary) this.#reviewSoon();
    this.#recordSummary = summary;
  }
}
