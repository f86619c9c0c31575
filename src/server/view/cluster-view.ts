import pLimit from "p-limit";
import type { AppConfig } from "../../config/schema.ts";
import type { KubeClient } from "../../kube/client.ts";
import { hasStatus, ignoreStatus } from "../../kube/errors.ts";
import type { Change, Informer } from "../../kube/informer.ts";
import { onAbort } from "../../lib/async.ts";
import { groupBy } from "../../lib/graph.ts";
import { memoize } from "../../lib/memoize.ts";
import { type KubeObject, refKey } from "../../model/object.ts";
import { type Definitions, isCredible } from "../../runs/deleted/deleted-run.ts";
import { isMarkOf } from "../../runs/mark.ts";
import { definitionsOf, newestFirst, type Run, summarise } from "../../runs/run.ts";
import { ALL_NAMESPACES, watchRuns } from "../../runs/watch/run-informer.ts";
import type { OtherApps } from "../../runs/watch/run-owner.ts";
import { type RunRef, runTarget } from "../../runs/workflow.ts";
import { isSameApp } from "../../state/ownership.ts";
import { ServedApp } from "./served-app.ts";

export interface AppRun {
  readonly app: ServedApp;
  readonly run: Run;
}

export interface FoundRun extends AppRun {
  /** This is absent if Argo has deleted the run. */
  readonly workflow?: KubeObject;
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
  /** Keeps the changes of runs in order while an owner is looked up. */
  readonly #runChanges = pLimit(1);

  constructor(configs: readonly AppConfig[], client: KubeClient, signal: AbortSignal) {
    this.#signal = signal;
    this.apps = configs.map((config) => {
      const others: OtherApps = {
        has: (other) => this.apps.some(({ id }) => isSameApp(id, other)),
        find: (key) => this.apps.map((other) => other.find(key)).find(Boolean),
      };
      const app: ServedApp = new ServedApp(config, client, others, () => this.#notify({ app }), signal);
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

  /** Returns the live runs that `loadRuns` has loaded. They are grouped, because thousands of runs have few origins. */
  async runGroups(apps: readonly ServedApp[], isWanted: (run: Run) => boolean): Promise<RunGroup[]> {
    const wanted = [...this.#liveRuns(apps).values()].filter(isWanted);
    if (apps.length < this.apps.length) await this.#loadAppsOf(wanted.filter(mayBelongToAnotherApp));
    const groups: RunGroup[] = [];
    for (const { run, runs } of byOrigin(wanted)) {
      const app = await ownerAmong(mayBelongToAnotherApp(run) ? this.apps : apps, run);
      if (app && apps.includes(app)) groups.push({ app, run, runs });
    }
    return groups;
  }

  /** Returns the runs of the apps' histories that Argo no longer has, by origin. Call `loadRuns` first. */
  async deletedGroups(apps: readonly ServedApp[], isWanted: (run: Run) => boolean): Promise<Iterable<RunGroup>> {
    await Promise.all(apps.map(({ history }) => history.runs()));
    const live = this.#liveRuns(apps);
    // Where the live runs are unknown, nobody can tell which are deleted.
    const isListed = ({ app, run }: AppRun): boolean =>
      [run.namespace, ALL_NAMESPACES].some((namespace) => {
        const informer = this.#runWatches.get(watchKey(app, namespace))?.informer;
        return informer?.hasListed && !informer.readError;
      });
    return this.#endedGroups(apps, (run) => isWanted(run) && !live.has(run.uid), isListed);
  }

  /** Returns the apps that may have runs in a namespace, with their sources loaded. */
  async appsIn(namespace: string): Promise<{ readonly apps: readonly ServedApp[]; readonly isComplete: boolean }> {
    await Promise.allSettled(this.apps.map((app) => app.record()));
    const apps = this.apps.filter((app) => app.hasClusterTemplates || app.namespaces().includes(namespace));
    return { apps, isComplete: await this.loadSources(apps) };
  }

  /**
   * Reads the run from the API server, or else finds the newest deleted one of its name. `uid` chooses among the runs
   * that have had the name. A run that belongs to no configured app counts as absent.
   */
  async findRun(ref: RunRef, signal: AbortSignal, uid?: string): Promise<FoundRun | "absent" | "unreadable"> {
    const { apps, isComplete } = await this.appsIn(ref.namespace);
    for (const client of new Map(apps.map(({ client }) => [client.identity, client])).values()) {
      const answer = await client.get(runTarget(ref), { signal }).then((workflow) => ({ workflow }), ignoreStatus(403));
      if (!answer) continue;
      const { workflow } = answer;
      if (!workflow || (uid !== undefined && uid !== workflow.metadata.uid))
        return (await this.#findEnded(apps, ref, uid)) ?? "absent";
      const run = summarise(workflow);
      const app = await ownerAmong(apps, run);
      if (app) return { app, run, workflow };
      return isComplete ? "absent" : "unreadable";
    }
    return apps.some((app) => app.namespaces().includes(ref.namespace)) ? "unreadable" : "absent";
  }

  /** Caches a run that was just created, so that a list made right afterwards shows it. */
  noteRun(app: ServedApp, workflow: KubeObject): void {
    this.#runWatches.get(watchKey(app, workflow.metadata.namespace ?? ""))?.informer.note(workflow);
  }

  async #findEnded(apps: readonly ServedApp[], ref: RunRef, uid: string | undefined): Promise<AppRun | undefined> {
    const isWanted = (run: Run): boolean =>
      run.name === ref.name && run.namespace === ref.namespace && run.uid === (uid ?? run.uid);
    const [newest] = await this.#endedGroups(apps, isWanted);
    return newest && { app: newest.app, run: newest.run };
  }

  /**
   * Returns the runs of the apps' histories that can be believed, with the origin of the newest first. A history may
   * have thousands of origins, so each is judged only when its turn comes.
   */
  async #endedGroups(
    apps: readonly ServedApp[],
    isWanted: (run: Run) => boolean,
    isWantedOrigin: (sample: AppRun) => boolean = () => true,
  ): Promise<Iterable<RunGroup>> {
    const histories = apps.map(async (app) =>
      byOrigin((await app.history.runs()).filter(isWanted)).map((group) => ({ app, ...group })),
    );
    const groups = (await Promise.all(histories)).flat().sort((one, other) => newestFirst(one.run, other.run));
    if (apps.length < this.apps.length) await this.#loadAppsOf(groups.map(({ run }) => run));
    const namespacesOf = memoize((app: ServedApp) => new Set(app.sources().map(({ metadata }) => metadata.namespace)));
    const definitions: Definitions = {
      member: (ref) => this.apps.find((app) => app.member(ref))?.member(ref),
      hasAnyIn: (id, namespace) => apps.some((app) => isSameApp(app.id, id) && namespacesOf(app).has(namespace)),
      isServed: () => true,
    };
    return filtered(groups, (group) => isWantedOrigin(group) && isCredible(group.run, definitions));
  }

  async #loadAppsOf(runs: readonly Run[]): Promise<void> {
    await Promise.all([...new Set(runs.map(({ namespace }) => namespace))].map((namespace) => this.appsIn(namespace)));
  }

  /** By UID. */
  #liveRuns(apps: readonly ServedApp[]): Map<string, Run> {
    const watches = new Set(apps.flatMap((app) => this.#runWatchesOf(app)));
    return new Map([...watches].flatMap(({ informer }) => informer.items()).map((run) => [run.uid, run]));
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
      if (!informer.hasListed || this.listeners.size === 0) return;
      void this.#runChanges(async () => {
        const app = await ownerAmong(this.apps, run);
        if (app) this.#notify({ app, run, isGone });
      });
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

function* filtered<Item>(items: readonly Item[], keep: (item: Item) => boolean): Iterable<Item> {
  for (const item of items) if (keep(item)) yield item;
}

const originKey = memoize((run: Run): string => {
  const { namespace, templateKind, purpose, mark } = run;
  return JSON.stringify([namespace, templateKind, purpose, mark?.namespace, mark?.app, definitionsOf(run).map(refKey)]);
});

function byOrigin(all: readonly Run[]): Omit<RunGroup, "app">[] {
  return [...groupBy(all, (run) => [originKey(run)]).values()].flatMap((runs) =>
    runs[0] ? { run: runs[0], runs } : [],
  );
}

/** A schedule, a sync or a template of one app may lead to another app's template. */
function mayBelongToAnotherApp({ schedule, purpose, calls }: Run): boolean {
  return Boolean(schedule || purpose) || calls.length > 0;
}

/** The app that marked a run is asked first, because a sync's mark does not tell the others where that app is. */
async function ownerAmong(apps: readonly ServedApp[], run: Run): Promise<ServedApp | undefined> {
  for (const app of [...apps.filter(({ id }) => isMarkOf(id, run.mark)), ...apps]) {
    const claims = app.claims(run);
    if (claims !== false && (await claims)) return app;
  }
  return undefined;
}
