import type { AppConfig } from "../../config/schema.ts";
import type { KubeClient } from "../../kube/client.ts";
import { ignoreStatus } from "../../kube/errors.ts";
import type { KubeObject } from "../../kube/object.ts";
import { newestFirst, type Run, summarise } from "../../runs/run.ts";
import { type RunRef, runTarget } from "../../runs/workflow.ts";
import { RunIndex } from "./run-index.ts";
import { ServedApp } from "./served-app.ts";

export interface AppRun {
  readonly app: ServedApp;
  readonly run: Run;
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
  async loadSources(apps = this.apps): Promise<boolean> {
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

  /** Newest first, as far as `loadRuns` has loaded them. */
  runs(apps = this.apps): AppRun[] {
    const indexes = new Set(apps.flatMap((app) => this.#indexesOf(app)));
    const runs = new Map([...indexes].flatMap((index) => index.runs()).map((run) => [run.uid, run]));
    return [...runs.values()].sort(newestFirst).flatMap((run) => {
      const app = ownerAmong(apps, run);
      return app ? { app, run } : [];
    });
  }

  /** Reads the run afresh. Undefined also for one that is of no configured app. */
  async findRun(ref: RunRef, signal: AbortSignal): Promise<(AppRun & { readonly workflow: KubeObject }) | undefined> {
    await Promise.allSettled(this.apps.map((app) => app.record()));
    const apps = this.apps.filter((app) => app.hasClusterTemplates || app.namespaces().includes(ref.namespace));
    await this.loadSources(apps);
    for (const client of new Map(apps.map(({ identity, client }) => [identity, client])).values()) {
      const workflow = await client.get(runTarget(ref), { signal }).catch(ignoreStatus(403));
      if (!workflow) continue;
      const run = summarise(workflow);
      const app = ownerAmong(apps, run);
      return app && { app, run, workflow };
    }
    return undefined;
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

function ownerAmong(apps: readonly ServedApp[], run: Run): ServedApp | undefined {
  const claims = apps.map((app) => app.claimOn(run));
  const highest = Math.max(0, ...claims);
  return highest > 0 ? apps[claims.indexOf(highest)] : undefined;
}
