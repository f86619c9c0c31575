import type { KubeClient, Page } from "../../kube/client.ts";
import { watchOrPoll } from "../../kube/watch-or-poll.ts";
import { onAbort } from "../../lib/async.ts";
import { messageOf } from "../../lib/errors.ts";
import { type KubeObject, type ObjectKey, refKey } from "../../model/object.ts";
import { originsOf, type Run, summarise } from "../run.ts";
import { timeMs, WORKFLOWS } from "../workflow.ts";

export interface Log {
  warn(fields: object, message: string): void;
}

export interface Sighting {
  readonly run: Run;
  readonly origins: readonly ObjectKey[];
  readonly version?: string;
  /** When its status was seen to change, by `performance.now()`. Absent if it was so before the watch began. */
  readonly changedAt?: number;
}

export interface FeedListener {
  /** The Workflow is there only for a change that is just coming in, and must not be kept. */
  onRun(sighting: Sighting, workflow?: KubeObject): void;
  onGone(uid: string): void;
  /** The feed's `trouble` may have changed. */
  onTrouble(): void;
}

/** One watch for each identity and namespace, however many apps listen to it. */
export class RunFeeds {
  readonly #log: Log;
  readonly #feeds = new Map<string, RunFeed>();

  constructor(log: Log) {
    this.#log = log;
  }

  /** The namespace "" stands for all. A feed ends with its last listener's signal. */
  join(client: KubeClient, identity: string, namespace: string, listener: FeedListener, signal: AbortSignal): RunFeed {
    const key = `${namespace} ${identity}`;
    const feed = this.#feeds.get(key) ?? new RunFeed(client, namespace, this.#log);
    this.#feeds.set(key, feed);
    feed.listeners.add(listener);
    onAbort(signal, () => {
      feed.listeners.delete(listener);
      if (feed.listeners.size === 0 && this.#feeds.delete(key)) feed.close();
    });
    return feed;
  }
}

export class RunFeed {
  readonly listeners = new Set<FeedListener>();
  /** By UID. Also of runs that are no app's yet, as their template may be about to join one. */
  readonly sightings = new Map<string, Sighting>();
  readonly #namespace: string;
  readonly #log: Log;
  readonly #controller = new AbortController();
  readonly #begunMs: number;
  #hasListed = false;
  #trouble: unknown;

  constructor(client: KubeClient, namespace: string, log: Log) {
    this.#namespace = namespace;
    this.#log = log;
    this.#begunMs = client.now();
    void this.#follow(client.until(this.#controller.signal));
  }

  /** Why the watch does not work. If the runs may be listed, they are, every few seconds. */
  get trouble(): unknown {
    return this.#trouble;
  }

  get hasListed(): boolean {
    return this.#hasListed;
  }

  close(): void {
    this.#controller.abort();
  }

  #follow(client: KubeClient): Promise<void> {
    const { signal } = this.#controller;
    const collection = { ...WORKFLOWS, namespace: this.#namespace, pageSize: 100 };
    const onEvent = (type: string, workflow: KubeObject): void => {
      this.#see(workflow);
      if (type === "DELETED") this.#forget(workflow.metadata.uid ?? "");
    };
    const onTrouble = (error: unknown): void => {
      this.#trouble = error;
      for (const listener of this.listeners) listener.onTrouble();
    };
    return watchOrPoll(client, collection, { onList: (pages) => this.#list(pages), onEvent }, { signal, onTrouble });
  }

  async #list(pages: AsyncIterable<Page>): Promise<void> {
    const gone = new Set(this.sightings.keys());
    for await (const { items } of pages) {
      for (const workflow of items) {
        gone.delete(workflow.metadata.uid ?? "");
        this.#see(workflow);
      }
    }
    for (const uid of gone) this.#forget(uid);
    this.#hasListed = true;
  }

  #see(workflow: KubeObject): void {
    const { uid = "", resourceVersion: version, namespace, name } = workflow.metadata;
    const before = this.sightings.get(uid);
    if (before && before.version === version) return;
    try {
      const run = summarise(workflow);
      const origins = originsOf(run).map(refKey);
      if (origins.length === 0 && !run.purpose) return;
      const sighting = { run, origins, version, changedAt: this.#changedAt(run, before) };
      this.sightings.set(uid, sighting);
      for (const listener of this.listeners) listener.onRun(sighting, workflow);
    } catch (error) {
      // Anyone who may create a Workflow can write its status, and one odd run must not stop the watch.
      this.#log.warn({ namespace, run: name }, `The run cannot be read: ${messageOf(error)}`);
    }
  }

  #changedAt(run: Run, before: Sighting | undefined): number | undefined {
    if (before?.run.status === run.status) return before.changedAt;
    const isOld = !before && !this.#hasListed && timeMs(run.createdAt) < this.#begunMs;
    return isOld ? undefined : performance.now();
  }

  #forget(uid: string): void {
    if (this.sightings.delete(uid)) for (const listener of this.listeners) listener.onGone(uid);
  }
}
