import type { AppConfig } from "../../config/schema.ts";
import type { KubeClient } from "../../kube/client.ts";
import { ignoreStatus } from "../../kube/errors.ts";
import { groupBy } from "../../lib/graph.ts";
import type { KubeObject } from "../../model/object.ts";
import { type Run, summarise } from "../../runs/run.ts";
import { type RunRef, runTarget } from "../../runs/workflow.ts";
import { RunIndex } from "./run-index.ts";
import { ServedApp } from "./served-app.ts";

export interface AppRun {
  readonly app: ServedApp;
  readonly run: Run;
}

export interface FoundRun extends AppRun {
  readonly workflow: KubeObject;
}

/** Runs of one origin, which share their app and who may see them. `run` stands for them all. */
interface RunGroup extends AppRun {
  readonly runs: readonly Run[];
}

/** Without a run, the app's record or one of its members changed. */
export type News = { readonly app: ServedApp; readonly run?: Run; readonly isGone?: boolean };

const EVERYWHERE = "";

/** The configured apps and their runs, read from the cluster, so that a standby replica answers as the leader does. */
export class ClusterView {
  readonly apps: readonly ServedApp[];
  readonly listeners = new Set<(news: News) => void>();
  readonly #indexes = new Map<string, RunIndex>();
  readonly #signal: AbortSignal;

  constructor(configs: readonly AppConfig[], client: KubeClient, signal: AbortSignal) {
    this.#signal = signal;
    this.apps = configs.map((config) => {
      const app: ServedApp = new ServedApp(config, client, () => this.#tell({ app }), signal);
      return app;
    });
  }

  /** False if some app's templates cannot be read. That holds up no other app. */
  async loadSources(apps: readonly ServedApp[]): Promise<boolean> {
    const results = await Promise.allSettled(apps.map((app) => app.loadSources()));
    return results.every(({ status }) => status === "fulfilled");
  }

  /** Starts watching the apps' runs. False if some cannot be read. */
  async loadRuns(apps = this.apps): Promise<boolean> {
    const hasSources = await this.loadSources(apps);
    await Promise.all(apps.flatMap((app) => this.#indexesOf(app)).map(({ tried }) => tried));
    // Few services may watch all namespaces, so a refusal of that is no gap.
    return (
      hasSources && apps.every((app) => app.namespaces().every((namespace) => this.#index(app, namespace).isWhole))
    );
  }

  /** The apps' runs, as far as `loadRuns` has loaded them. In groups, because thousands of runs have few origins. */
  async runGroups(apps: readonly ServedApp[], isWanted: (run: Run) => boolean): Promise<RunGroup[]> {
    const indexes = new Set(apps.flatMap((app) => this.#indexesOf(app)));
    const unique = new Map([...indexes].flatMap((index) => index.runs()).map((run) => [run.uid, run]));
    const wanted = [...unique.values()].filter(isWanted);
    if (apps.length < this.apps.length) {
      const contested = new Set(wanted.filter(mayBeBorrowed).map(({ namespace }) => namespace));
      await Promise.all([...contested].map((namespace) => this.appsIn(namespace)));
    }
    return [...groupBy(wanted, (run) => [originKey(run)]).values()].flatMap((runs) => {
      const [run] = runs;
      const app = run && ownerAmong(mayBeBorrowed(run) ? this.apps : apps, run);
      return app && apps.includes(app) ? { app, run, runs } : [];
    });
  }

  /** The apps that may have runs in a namespace, with their sources loaded. */
  async appsIn(namespace: string): Promise<{ readonly apps: readonly ServedApp[]; readonly isWhole: boolean }> {
    await Promise.allSettled(this.apps.map((app) => app.record()));
    const apps = this.apps.filter((app) => app.hasClusterTemplates || app.namespaces().includes(namespace));
    return { apps, isWhole: await this.loadSources(apps) };
  }

  /** Reads the run afresh. One that is of no configured app is absent. */
  async findRun(ref: RunRef, signal: AbortSignal): Promise<FoundRun | "absent" | "unreadable"> {
    const { apps, isWhole } = await this.appsIn(ref.namespace);
    for (const client of new Map(apps.map(({ identity, client }) => [identity, client])).values()) {
      const answer = await client.get(runTarget(ref), { signal }).then((workflow) => ({ workflow }), ignoreStatus(403));
      if (!answer) continue;
      const { workflow } = answer;
      if (!workflow) return "absent";
      const run = summarise(workflow);
      const app = ownerAmong(apps, run);
      if (app) return { app, run, workflow };
      return isWhole ? "absent" : "unreadable";
    }
    return apps.some((app) => app.namespaces().includes(ref.namespace)) ? "unreadable" : "absent";
  }

  noteRun(app: ServedApp, workflow: KubeObject): void {
    this.#indexes.get(indexKey(app, workflow.metadata.namespace ?? ""))?.note(workflow);
  }

  #indexesOf(app: ServedApp): RunIndex[] {
    const namespaces = [...(app.hasClusterTemplates ? [EVERYWHERE] : []), ...app.namespaces()];
    return namespaces.map((namespace) => this.#index(app, namespace));
  }

  #index(reader: ServedApp, namespace: string): RunIndex {
    const onChange = (run: Run, isGone: boolean): void => {
      const app = ownerAmong(this.apps, run);
      if (app) this.#tell({ app, run, isGone });
    };
    const key = indexKey(reader, namespace);
    const index = this.#indexes.get(key) ?? new RunIndex(reader.client, namespace, onChange, this.#signal);
    this.#indexes.set(key, index);
    return index;
  }

  #tell(news: News): void {
    for (const listener of this.listeners) listener(news);
  }
}

function indexKey({ identity }: ServedApp, namespace: string): string {
  return `${namespace} ${identity}`;
}

function originKey({ namespace, templateKind, template, schedule, purpose, mark }: Run): string {
  return [namespace, templateKind, template, schedule, purpose, mark?.namespace, mark?.app].join("\n");
}

/** Whether another app than its template's may have started it. */
function mayBeBorrowed({ schedule, purpose }: Run): boolean {
  return Boolean(schedule || purpose);
}

function ownerAmong(apps: readonly ServedApp[], run: Run): ServedApp | undefined {
  const claims = apps.map((app) => app.claimOn(run));
  const highest = Math.max(0, ...claims);
  return highest > 0 ? apps[claims.indexOf(highest)] : undefined;
}
