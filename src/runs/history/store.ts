import type { KubeClient, Target } from "../../kube/client.ts";
import { hasStatus, ignoreStatus } from "../../kube/errors.ts";
import { digestOf } from "../../lib/digest.ts";
import { groupBy } from "../../lib/graph.ts";
import { retry } from "../../lib/retry.ts";
import { CONFIG_MAP } from "../../model/kinds.ts";
import type { KubeObject } from "../../model/object.ts";
import { type AppId, HISTORY_ARCHIVES, historyName, isHistory } from "../../state/ownership.ts";
import { type Content, historyConfigMap, readContent, type StoredJournal, type StoredRun } from "./format.ts";
import { Results } from "./results.ts";

/** The main ConfigMap is written for every batch, so it stays small: beyond this, its results move to the archives. */
const MAX_RECENT = 500;

/** Reads and writes one app's history of runs. Every write is conditional, and keeps the results that it finds. */
export class HistoryStore {
  readonly results = new Results();
  readonly #client: KubeClient;
  readonly #app: AppId;
  /** By name. */
  readonly #stored = new Map<string, KubeObject["metadata"]>();
  readonly #archives = new Set<number>();
  /** The results that are in no archive. */
  readonly #recent = new Set<StoredRun>();

  constructor(client: KubeClient, app: AppId) {
    this.#client = client;
    this.#app = app;
  }

  /** Returns undefined if there is no journal, as on the first start. */
  async load(signal?: AbortSignal): Promise<StoredJournal | undefined> {
    const journal = await this.#read(undefined, signal);
    for (const archive of this.#archives) await this.#read(archive, signal);
    return journal;
  }

  /** Returns whether there is something new to save. */
  add(result: StoredRun): boolean {
    const isNew = this.results.add(result);
    if (isNew) this.#recent.add(result);
    if (this.#recent.size > MAX_RECENT && this.#recent.size % MAX_RECENT === 0) this.#dropTrimmed();
    return isNew;
  }

  /** The archives are written first, so a crash in between leaves a result in two places rather than in none. */
  async save(journalOf: (share: number) => StoredJournal, signal: AbortSignal): Promise<void> {
    this.#dropTrimmed();
    // The journal matters more than the archives, so it is written even if they cannot be.
    const archiving = this.#recent.size > MAX_RECENT ? this.#archive(signal) : undefined;
    await archiving?.catch(() => {});
    const build = (share: number): Content => ({
      results: [...this.#recent].reverse().slice(0, Math.floor(2 * MAX_RECENT * share)),
      journal: journalOf(share),
      archives: [...this.#archives],
    });
    await this.#write(undefined, build, signal);
    await archiving;
  }

  /** Whoever deletes an app may lack the right, and what is left then does no harm. */
  async remove(): Promise<void> {
    for (const archive of [...HISTORY_ARCHIVES, undefined]) {
      const target = this.#target(archive);
      const configMap = await this.#client.get(target).catch(ignoreStatus(403));
      if (configMap && isHistory(configMap)) await this.#client.delete(target).catch(ignoreStatus(403));
    }
  }

  #dropTrimmed(): void {
    for (const result of this.#recent) if (!this.results.has(result)) this.#recent.delete(result);
  }

  async #archive(signal: AbortSignal): Promise<void> {
    const numbers = new Map<string, number>();
    const archiveOf = ({ source }: StoredRun): number => {
      const number =
        numbers.get(source) ?? (Number.parseInt(digestOf(source).slice(0, 4), 16) % HISTORY_ARCHIVES.length) + 1;
      numbers.set(source, number);
      return number;
    };
    for (const [archive, moved] of groupBy(this.#recent, (result) => [archiveOf(result)])) {
      const build = (share: number): Content => {
        const results = this.results.all(share, (result) => archiveOf(result) === archive);
        // At an eighth, only what the gauges need is left. If even that is too much, the oldest of it goes.
        return { results: results.slice(0, Math.floor(results.length * share * 8)) };
      };
      await this.#write(archive, build, signal);
      this.#archives.add(archive);
      for (const result of moved) this.#recent.delete(result);
    }
  }

  async #read(archive: number | undefined, signal?: AbortSignal): Promise<StoredJournal | undefined> {
    const target = this.#target(archive);
    const configMap = await this.#client.get(target, { signal });
    this.#stored.delete(target.name);
    if (!configMap) return undefined;
    const { results, journal, archives = [] } = await readContent(configMap);
    this.#stored.set(target.name, configMap.metadata);
    for (const result of results) archive ? this.results.add(result) : this.add(result);
    for (const number of HISTORY_ARCHIVES) if (archives.includes(number)) this.#archives.add(number);
    return journal;
  }

  #write(archive: number | undefined, build: (share: number) => Content, signal: AbortSignal): Promise<void> {
    const { namespace, name } = this.#target(archive);
    const attempt = async (number: number): Promise<void> => {
      if (number > 1) await this.#read(archive, signal);
      const stored = this.#stored.get(name);
      const configMap = await historyConfigMap(this.#app, stored ?? { namespace, name }, build);
      const written = await (stored
        ? this.#client.update(configMap, { signal })
        : this.#client.create(configMap, { signal }));
      this.#stored.set(name, written.metadata);
    };
    return retry(attempt, { attempts: 3, isRetryable: (error) => hasStatus(error, 404, 409), signal });
  }

  #target(archive: number | undefined): Target {
    return { ...CONFIG_MAP, namespace: this.#app.namespace, name: historyName(this.#app, archive) };
  }
}

/** Returns the runs that an app's history holds, each as it last ended, with the newest first. */
export async function readHistory(client: KubeClient, app: AppId): Promise<StoredRun[]> {
  const store = new HistoryStore(client, app);
  await store.load();
  const seen = new Set<string>();
  return store.results.all().filter(({ uid }) => !seen.has(uid) && seen.add(uid));
}
