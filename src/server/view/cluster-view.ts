import type { AppConfig } from "../../config/schema.ts";
import type { KubeClient } from "../../kube/client.ts";
import { hasStatus, ignoreStatus } from "../../kube/errors.ts";
import type { Change, Informer } from "../../kube/informer.ts";
import { onAbort } from "../../lib/async.ts";
import { groupBy } from "../../lib/graph.ts";
import type { KubeObject } from "../../model/object.ts";
import { type Run, summarise } from "../../runs/run.ts";
import { ALL_NAMESPACES, watchRuns } from "../../runs/watch/run-informer.ts";
import { type RunRef, runTarget } from "../../runs/workflow.ts";
import { ServedApp } from "./served-app.ts";

export interface AppRun {
  readonly app: ServedApp;
  readonly run: Run;
}

export interface FoundRun extends AppRun {
  readonly workflow: KubeObject;
}

/** Runs of one origin, which share their app and who may see them. `run` represents them all. */
interface RunGroup extends AppRun {
  readonly runs: readonly Run[];
}

/** If `run` is absent, the app's record or one of its members changed. */
export type ViewChange = { readonly app: ServedApp; readonly run?: Run; readonly isGone?: boolean };

interface RunWatch {
  readonly informer: Informer<Run>;
  /** Resolves once the first list has arrived or failed. */
  readonly loaded: Promise<void>;
}

/** Reads the configured apps and their runs from the cluster, so that a standby replica answers as the leader does. */
export class ClusterView {
  readonly apps: readonly ServedApp[];
  readonly listeners = new Set<(change: ViewChange) => void>();
  readonly #runWatches = new Map<string, RunWatch>();
  readonly #signal: AbortSignal;

  constructor(configs: readonly AppConfig[], client: KubeClient, signal: AbortSignal) {
    this.#signal = signal;
    this.apps = configs.map((config) => {
      const app: ServedApp = new ServedApp(config, client, () => this.#notify({ app }), signal);
      return app;
    });
  }

  /** Returns false if some app's templates cannot be read. The other apps are loaded all the same. */
  async loadSources(apps: readonly ServedApp[]): Promise<boolean> {
    const results = await Promise.allSettled(apps.map((app) => app.loadSources()));
    return results.every(({ status }) => status === "fulfilled");
  }

  /** Starts watching the apps' runs. Returns false if some cannot be read. */
  async loadRuns(apps = this.apps): Promise<boolean> {
    const hasSources = await this.loadSources(apps);
    await Promise.all(apps.flatMap((app) => this.#runWatchesOf(app)).map(({ loaded }) => loaded));
    // Few services may watch all namespaces, so a refusal of that does not count as incomplete.
    const watches = apps.flatMap((app) => app.namespaces().map((namespace) => this.#runWatch(app, namespace)));
    return hasSources && watches.every(isComplete);
  }

  /** Returns the runs that `loadRuns` has loaded. They are grouped, because thousands of runs have few origins. */
  async runGroups(apps: readonly ServedApp[], isWanted: (run: Run) => boolean): Promise<RunGroup[]> {
    const watches = new Set(apps.flatMap((app) => this.#runWatchesOf(app)));
    const unique = new Map([...watches].flatMap(({ informer }) => informer.items()).map((run) => [run.uid, run]));
    const wanted = [...unique.values()].filter(isWanted);
    if (apps.length < this.apps.length) {
      const ambiguous = new Set(wanted.filter(mayBelongToAnotherApp).map(({ namespace }) => namespace));
      await Promise.all([...ambiguous].map((namespace) => this.appsIn(namespace)));
    }
    return [...groupBy(wanted, (run) => [originKey(run)]).values()].flatMap((runs) => {
      const [run] = runs;
      const app = run && ownerAmong(mayBelongToAnotherApp(run) ? this.apps : apps, run);
      return app && apps.includes(app) ? { app, run, runs } : [];
    });
  }

  /** Returns the apps that may have runs in a namespace, with their sources loaded. */
  async appsIn(namespace: string): Promise<{ readonly apps: readonly ServedApp[]; readonly isComplete: boolean }> {
    await Promise.allSettled(this.apps.map((app) => app.record()));
    const apps = this.apps.filter((app) => app.hasClusterTemplates || app.namespaces().includes(namespace));
    return { apps, isComplete: await this.loadSources(apps) };
  }

  /** Reads the run from the API server. A run that belongs to no configured app counts as absent. */
  async findRun(ref: RunRef, signal: AbortSignal): Promise<FoundRun | "absent" | "unreadable"> {
    const { apps, isComplete } = await this.appsIn(ref.namespace);
    for (const client of new Map(apps.map(({ client }) => [client.identity, client])).values()) {
      const answer = await client.get(runTarget(ref), { signal }).then((workflow) => ({ workflow }), ignoreStatus(403));
      if (!answer) continue;
      const { workflow } = answer;
      if (!workflow) return "absent";
      const run = summarise(workflow);
      const app = ownerAmong(apps, run);
      if (app) return { app, run, workflow };
      return isComplete ? "absent" : "unreadable";
    }
    return apps.some((app) => app.namespaces().includes(ref.namespace)) ? "unreadable" : "absent";
  }

  /** Caches a run that was just created, so that a list made right afterwards shows it. */
  noteRun(app: ServedApp, workflow: KubeObject): void {
    this.#runWatches.get(watchKey(app, workflow.metadata.namespace ?? ""))?.informer.note(workflow);
  }

  #runWatchesOf(app: ServedApp): RunWatch[] {
    const namespaces = [...(app.hasClusterTemplates ? [ALL_NAMESPACES] : []), ...app.namespaces()];
    return namespaces.map((namespace) => this.#runWatch(app, namespace));
  }

  #runWatch(reader: ServedApp, namespace: string): RunWatch {
    const known = this.#runWatches.get(watchKey(reader, namespace));
    if (known) return known;
    const informer = watchRuns(reader.client, namespace, this.#signal);
    const notify = (run: Run, isGone: boolean): void => {
      const app = informer.hasListed && ownerAmong(this.apps, run);
      if (app) this.#notify({ app, run, isGone });
    };
    const onChange = ({ before, after }: Change<Run>): void => {
      if (before && before.uid !== after?.uid) notify(before, true);
      if (after) notify(after, false);
    };
    const loaded = new Promise<void>((resolve) => {
      const done = (): void => resolve();
      informer.subscribe({ onChange, onList: done, onError: done, onWatchError: done }, this.#signal);
      onAbort(this.#signal, done);
    });
    this.#runWatches.set(watchKey(reader, namespace), { informer, loaded });
    return { informer, loaded };
  }

  #notify(change: ViewChange): void {
    for (const listener of this.listeners) listener(change);
  }
}

function watchKey({ client }: ServedApp, namespace: string): string {
  return `${namespace} ${client.identity}`;
}

function isComplete({ informer }: RunWatch): boolean {
  return informer.hasListed && !informer.readError && !hasStatus(informer.watchError, 403);
}

function originKey({ namespace, templateKind, template, schedule, purpose, mark }: Run): string {
  return [namespace, templateKind, template, schedule, purpose, mark?.namespace, mark?.app].join("\n");
}

/** A schedule or a sync of one app may start a run of another app's template. */
function mayBelongToAnotherApp({ schedule, purpose }: Run): boolean {
  return Boolean(schedule || purpose);
}

function ownerAmong(apps: readonly ServedApp[], run: Run): ServedApp | undefined {
  const claims = apps.map((app) => app.claimOn(run));
  const highest = Math.max(0, ...claims);
  return highest > 0 ? apps[claims.indexOf(highest)] : undefined;
}
