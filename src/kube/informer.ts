import { childController, onAbort, sleep } from "../lib/async.ts";
import { debug, debugError } from "../lib/debug.ts";
import { yieldNow } from "../lib/event-loop.ts";
import { backoffMs } from "../lib/retry.ts";
import { isOlder, type KubeObject, type ObjectMeta } from "../model/object.ts";
import type { Collection, KubeClient, Page } from "./client.ts";
import { ConnectionError, hasStatus, isTransient, UnknownKindError } from "./errors.ts";
import { openWatch, type WatchEvent } from "./watch.ts";

export interface InformerSpec<Item> {
  readonly collection: Collection;
  /** Narrows the collection to one object. Polling then uses `get`, which a role may grant without `list`. */
  readonly name?: string;
  /** Names what `transform` keeps. Specs with the same view share an informer, so they must be interchangeable. */
  readonly view: string;
  /** Returns what to cache of an object, or undefined to leave it out. */
  transform(object: KubeObject, before: Item | undefined, hasListed: boolean): Item | undefined;
  /** Reports the last state of a deleted object as an update, before reporting the deletion. */
  readonly reportsFinalState?: boolean;
  /** Treats a kind that the cluster does not serve yet as no failure of the watch. */
  readonly awaitsKind?: boolean;
}

export interface Change<Item> {
  /** The object's name, or `NAMESPACE/NAME` in a collection of all namespaces. */
  readonly key: string;
  /** This may be an earlier object of the same name, if it was replaced while the watch was down. */
  readonly before?: Item;
  readonly after?: Item;
  /** The whole object. Handlers must not keep it. */
  readonly object?: KubeObject;
  /** What the caller of `list`, `note` or `noteGone` passed, so that it can recognise its own changes. */
  readonly origin?: unknown;
}

export interface Handlers<Item> {
  onChange?(change: Change<Item>): void;
  /** Runs after each complete list, and on subscribing if there has been one. */
  onList?(): void;
  /** Runs when a list, a poll or a watch fails. The informer retries by itself. */
  onError?(error: unknown): void;
  /** Runs when the informer falls back to polling, and with undefined when the watch works again. */
  onWatchError?(error: unknown): void;
  /** Runs when `transform` throws. The cache keeps what it had for that object. */
  onUnreadable?(error: unknown, object: KubeObject): void;
}

const POLL_MS = { object: 1000, collection: 2000 };
/** A large collection is polled less often: the pause is at least this many times as long as the list took. */
const PAUSE_PER_LIST = 3;
/** It takes a person to grant a right or install a CRD, so a refused request is repeated slowly. */
const REFUSED_PAUSE_MS = 15_000;
/** A watch has recovered once it stays open this long. It is broken if it fails `MAX_FAILURES` times within it. */
const STABLE_MS = 4000;
const MAX_FAILURES = 4;
const MAX_FAILED_OPENS = 3;
const REOPEN_TIMEOUT_MS = 5000;

const informers = new Map<string, Informer<unknown>>();

/**
 * Caches a collection, and keeps it current with a watch. It resumes a dropped watch, lists again after a 410, and
 * polls while the watch is forbidden or keeps failing. It never gives up, and tells its subscribers what goes wrong.
 */
export class Informer<Item> {
  /** Why the informer is polling instead of watching. */
  watchError: unknown;
  /** Why the last poll failed. While this is set, the cache is not being updated at all. */
  readError: unknown;
  hasListed = false;
  /** The cache may have missed a change since the last list. A user that must be sure calls `list`. */
  isStale = true;

  readonly #spec: InformerSpec<Item>;
  readonly #collection: Collection;
  readonly #client: KubeClient;
  readonly #stop = new AbortController();
  readonly #users = new Set<{ readonly client: KubeClient }>();
  readonly #subscribers = new Set<Handlers<Item>>();
  readonly #cache = new Map<string, { readonly item: Item; readonly version?: string }>();
  /** The cache reflects every change up to this resourceVersion. */
  #version?: string;
  #canResume = false;
  #isStarted = false;
  #connection?: AbortController;
  #failureTimes: readonly number[] = [];
  #failedOpens = 0;

  /**
   * Returns the process's one informer for this identity and spec, which stops once all its users' signals have fired.
   * It makes no request until `start` or `list` is called.
   */
  static acquire<Item>(client: KubeClient, spec: InformerSpec<Item>, signal: AbortSignal): Informer<Item> {
    const { collection, name, view } = spec;
    const { kind, namespace = "", labelSelector, fieldSelector } = collection;
    const api = "apiVersion" in collection ? { version: collection.apiVersion } : collection.group;
    const key = JSON.stringify([client.identity, api, kind, namespace, labelSelector, fieldSelector, name, view]);
    const informer = (informers.get(key) as Informer<Item> | undefined) ?? new Informer(client, spec);
    informers.set(key, informer);
    const user = { client };
    informer.#users.add(user);
    onAbort(signal, () => {
      informer.#users.delete(user);
      if (informer.#users.size === 0 && informers.delete(key)) informer.#stop.abort();
    });
    return informer;
  }

  private constructor(client: KubeClient, spec: InformerSpec<Item>) {
    const { collection, name } = spec;
    this.#spec = spec;
    this.#collection = name
      ? { ...collection, fieldSelector: `metadata.name=${name.replace(/[\\,=]/g, "\\$&")}` }
      : collection;
    this.#client = client.until(this.#stop.signal).withWarnings((text) => {
      for (const user of this.#users) user.client.warn(text);
    });
  }

  get(key: string): Item | undefined {
    return this.#cache.get(key)?.item;
  }

  items(): Item[] {
    return Array.from(this.#cache.values(), ({ item }) => item);
  }

  /** Calls the handlers until the signal fires. It does not replay the objects that are cached already. */
  subscribe(handlers: Handlers<Item>, signal: AbortSignal): void {
    if (signal.aborted) return;
    this.#subscribers.add(handlers);
    onAbort(signal, () => this.#subscribers.delete(handlers));
    if (this.watchError) handlers.onWatchError?.(this.watchError);
    if (this.hasListed) handlers.onList?.();
  }

  /** Keeps the cache current from now on. If there has been a list, the watch continues from it. */
  start(): void {
    if (!this.#isStarted) void this.#run(this.#stop.signal);
    this.#isStarted = true;
  }

  /** Lists the collection now, with the caller's own client, and throws if that fails. */
  list(client: KubeClient, origin?: unknown): Promise<void> {
    return this.replace(client.pages(this.#collection), origin);
  }

  /** Makes the cache match a list. The watch and writes may go on meanwhile, and what is newer than the list wins. */
  async replace(pages: AsyncIterable<Page> | Iterable<Page>, origin?: unknown): Promise<void> {
    const [cacheAtStart, versionAtStart] = [new Map(this.#cache), this.#version];
    const isUntouched = (key: string): boolean => this.#cache.get(key) === cacheAtStart.get(key);
    const listed = new Set<string>();
    let last: Page | undefined;
    const isOvertaken = (): boolean =>
      this.#version !== versionAtStart && isOlder(last?.resourceVersion, this.#version);
    for await (const page of pages) {
      // The earlier pages have expired, so a watch from their version would be refused.
      if (page.relisted) listed.clear();
      last = page.relisted ?? page;
      if (isOvertaken()) break;
      for (const object of last.items) {
        const key = this.#keyOf(object.metadata);
        listed.add(key);
        // A list is newer than what was cached before it, even if a restore of etcd has lowered the versions.
        this.#put(object, origin, isUntouched(key));
      }
    }
    if (!isOvertaken()) {
      const version = last?.resourceVersion || undefined;
      const gone = [...this.#cache].filter(([key, entry]) => {
        const isNewer = !isUntouched(key) && (!version || isOlder(version, entry.version));
        return !listed.has(key) && !isNewer;
      });
      for (const [key] of gone) this.#delete(key, origin);
      [this.#version, this.#canResume] = [version, version !== undefined];
      // An open watch is now behind the cache, and may have stalled.
      this.#connection?.abort();
    }
    [this.hasListed, this.isStale, this.readError] = [true, false, undefined];
    this.#notify((handlers) => handlers.onList?.());
  }

  /** Caches the response to a write or a read, so that the caller need not wait for the watch to see it. */
  note(object: KubeObject, origin?: unknown): void {
    if (!isOlder(object.metadata.resourceVersion, this.#version)) this.#put(object, origin);
  }

  /** Removes an object that was found to be gone, unless the cache has a newer one of that name. */
  noteGone({ metadata }: KubeObject, origin?: unknown): void {
    const key = this.#keyOf(metadata);
    if (!isOlder(metadata.resourceVersion, this.#cache.get(key)?.version)) this.#delete(key, origin);
  }

  async #run(signal: AbortSignal): Promise<void> {
    for (let shortRuns = 0; !signal.aborted; ) {
      const startedAt = performance.now();
      try {
        if ((await this.#listAndWatch()) === "aborted") continue;
      } catch (error) {
        if (!signal.aborted) this.#onFailure(error);
      }
      shortRuns = performance.now() - startedAt > STABLE_MS ? 0 : shortRuns + 1;
      if (!this.watchError) await sleep(backoffMs(shortRuns, 100, 5000), signal).catch(() => {});
      else await this.#poll(signal);
    }
  }

  async #listAndWatch(): Promise<"ended" | "aborted"> {
    // Hundreds of informers start together, each with a TLS handshake.
    await yieldNow();
    // While the informer polls, a watch that hangs must not hold up the next poll for long.
    const timeoutMs = this.watchError || this.#failedOpens > 0 ? REOPEN_TIMEOUT_MS : undefined;
    const attempts = this.watchError ? 1 : undefined;
    this.#failedOpens++;
    if (!this.#canResume) await this.list(this.#client);
    const connection = childController(this.#stop.signal);
    const { signal } = connection;
    this.#connection = connection;
    let recovery: NodeJS.Timeout | undefined;
    try {
      const events = await openWatch(this.#client, this.#collection, this.#version, { signal, timeoutMs, attempts });
      this.#failedOpens = 0;
      if (this.watchError) recovery = setTimeout(() => this.#setWatchError(undefined), STABLE_MS);
      for await (const event of events) this.#onEvent(event);
      return "ended";
    } catch (error) {
      if (signal.aborted) return "aborted";
      throw error;
    } finally {
      clearTimeout(recovery);
      connection.abort();
    }
  }

  #onEvent({ type, object }: WatchEvent): void {
    const isDeleted = type === "DELETED";
    if (isDeleted ? this.#spec.reportsFinalState : type !== "BOOKMARK") this.#put(object);
    if (isDeleted) this.noteGone(object);
    this.#version = object.metadata.resourceVersion;
  }

  #onFailure(error: unknown): void {
    debugError("watch failed", error, this.#logFields());
    // After any other error, the server may no longer have the version, or not yet.
    this.#canResume &&= error instanceof ConnectionError || hasStatus(error, 403, 429, 500, 502, 503);
    if (hasStatus(error, 410)) return;
    // A connection that drops now and then is no reason to poll, as long as a new watch can be opened.
    const now = performance.now();
    this.#failureTimes = [...this.#failureTimes.filter((time) => time > now - STABLE_MS), now];
    const isRepeated = this.#failureTimes.length >= MAX_FAILURES || this.#failedOpens >= MAX_FAILED_OPENS;
    if (this.watchError) this.watchError = error;
    else if (this.#spec.awaitsKind && error instanceof UnknownKindError)
      [this.#failureTimes, this.#failedOpens] = [[], 0];
    else if (isRepeated || !isTransient(error)) this.#setWatchError(error);
    this.#reportError(error);
  }

  /** Polls until it is time to try the watch again. */
  async #poll(signal: AbortSignal): Promise<void> {
    const intervalMs = this.#spec.name ? POLL_MS.object : POLL_MS.collection;
    const watchAt = performance.now() + (isTransient(this.watchError) ? 0 : REFUSED_PAUSE_MS / 2);
    for (let refusals = 0; !signal.aborted; ) {
      const startedAt = performance.now();
      await this.#read();
      // An API server that has just started may refuse for a moment what it allows later.
      refusals = this.readError && !isTransient(this.readError) ? refusals + 1 : 0;
      const pauseMs = this.readError
        ? intervalMs * 2 ** Math.max(0, refusals - 1)
        : Math.max(intervalMs, (performance.now() - startedAt) * PAUSE_PER_LIST);
      await sleep(Math.min(pauseMs, REFUSED_PAUSE_MS), signal).catch(() => {});
      if (!this.readError && performance.now() >= watchAt) return;
    }
  }

  async #read(): Promise<void> {
    const { collection, name } = this.#spec;
    try {
      await (name ? this.replace(getAsList(this.#client, collection, name)) : this.list(this.#client));
    } catch (error) {
      if (this.#stop.signal.aborted) return;
      debugError("poll failed", error, this.#logFields());
      this.readError = error;
      this.#reportError(error);
    }
  }

  #reportError(error: unknown): void {
    this.isStale = true;
    this.#notify((handlers) => handlers.onError?.(error));
  }

  #setWatchError(error: unknown): void {
    debug(error ? "polling instead of watching" : "watching again", this.#logFields());
    this.watchError = error;
    this.#notify((handlers) => handlers.onWatchError?.(error));
  }

  #put(object: KubeObject, origin?: unknown, mayBeOlder = false): void {
    const [key, version] = [this.#keyOf(object.metadata), object.metadata.resourceVersion];
    const known = this.#cache.get(key);
    if (known && (version === known.version || (!mayBeOlder && isOlder(version, known.version)))) return;
    let after: Item | undefined;
    try {
      after = this.#spec.transform(object, known?.item, this.hasListed);
    } catch (error) {
      debugError("object skipped", error, { ...this.#logFields(), name: key });
      this.#notify((handlers) => handlers.onUnreadable?.(error, object));
      return;
    }
    if (after === undefined) {
      this.#delete(key, origin);
      return;
    }
    this.#cache.set(key, { item: after, version });
    const change = { key, before: known?.item, after, object, origin };
    this.#notify((handlers) => handlers.onChange?.(change));
  }

  #delete(key: string, origin: unknown): void {
    const change = { key, before: this.get(key), origin };
    if (this.#cache.delete(key)) this.#notify((handlers) => handlers.onChange?.(change));
  }

  /** A handler that throws has a bug. It surfaces as an unhandled rejection, and the other subscribers carry on. */
  #notify(call: (handlers: Handlers<Item>) => void): void {
    for (const handlers of this.#subscribers) {
      try {
        call(handlers);
      } catch (error) {
        void Promise.reject(error);
      }
    }
  }

  #keyOf({ namespace, name }: ObjectMeta): string {
    return namespace && !this.#collection.namespace ? `${namespace}/${name}` : name;
  }

  #logFields(): Record<string, unknown> {
    const { kind, namespace, labelSelector } = this.#collection;
    return { kind, namespace, labelSelector, name: this.#spec.name };
  }
}

/** The result has no resourceVersion to watch from, so the next watch begins with a real list. */
async function* getAsList(client: KubeClient, collection: Collection, name: string): AsyncGenerator<Page> {
  const object = await client.get({ ...collection, name });
  yield { items: object ? [object] : [], resourceVersion: "" };
}
