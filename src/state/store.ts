import { isDeepStrictEqual } from "node:util";
import pLimit from "p-limit";
import type { KubeClient, Target } from "../kube/client.ts";
import { hasStatus, ignoreStatus } from "../kube/errors.ts";
import { waitForObject, watchObject } from "../kube/wait.ts";
import { backoffMs, retry } from "../lib/retry.ts";
import { CONFIG_MAP } from "../model/kinds.ts";
import { isOlder, type KubeObject } from "../model/object.ts";
import { type AppId, isRecord, recordName } from "./ownership.ts";
import { type AppRecord, parseRecord, recordConfigMap } from "./record.ts";

const MISSING: AppRecord = { scopes: [], history: [], needsSearch: true };
const DAMAGED: AppRecord = { ...MISSING, onceLost: true };
const ATTEMPTS = 12;

/** Reads, caches and writes one app's record. Every write is conditional, so writers never undo each other. */
export class RecordStore {
  readonly #client: KubeClient;
  readonly #app: AppId;
  readonly #target: Target;
  readonly #mutex = pLimit(1);
  #stored?: KubeObject;
  #parsed?: AppRecord;
  #isFresh = false;
  #hasRead = false;
  #onChange?: () => void;
  #stamp = (record: AppRecord): AppRecord => record;

  constructor(client: KubeClient, app: AppId) {
    this.#client = client;
    this.#app = app;
    this.#target = { ...CONFIG_MAP, namespace: app.namespace, name: recordName(app) };
  }

  get exists(): boolean {
    return this.#stored !== undefined;
  }

  /** Until this is true, `current` says nothing about the app. */
  get hasRead(): boolean {
    return this.#hasRead;
  }

  /** The cluster gives a ConfigMap its UID, so no two apps anywhere share it. */
  get uid(): string | undefined {
    return this.#stored?.metadata.uid;
  }

  /** A missing or damaged record reads as one that asks for a search. */
  get current(): AppRecord {
    this.#parsed ??= this.#stored ? (parseRecord(this.#app, this.#stored) ?? DAMAGED) : MISSING;
    return this.#parsed;
  }

  /** Reads from the cluster, unless the cached record is known to be current. */
  async read(): Promise<AppRecord> {
    if (!this.#isFresh) await this.#mutex(() => this.#fetch());
    return this.current;
  }

  /** Lets `stamp` add to every write that is made anyway. */
  stampWrites(stamp: (record: AppRecord) => AppRecord): void {
    this.#stamp = stamp;
  }

  invalidate(): void {
    this.#isFresh = false;
  }

  /** Calls back after every change, this process's own included. `onWatchError` runs when the watch fails or recovers. */
  follow(onChange: () => void, signal: AbortSignal, onWatchError?: (error: unknown) => void): void {
    this.#onChange = onChange;
    const onObject = (configMap: KubeObject | undefined): void => {
      if (configMap) this.#accept(configMap);
      else if (this.exists) {
        // The deletion may be older than a record that was made since.
        this.invalidate();
        onChange();
      }
    };
    watchObject(this.#client, this.#target, { onObject, onError: () => this.invalidate(), onWatchError }, signal);
  }

  /** Returns the record once it passes the test, or undefined if the time runs out first. */
  waitUntil(test: (record: AppRecord) => boolean, ms: number, signal: AbortSignal): Promise<AppRecord | undefined> {
    const check = (configMap: KubeObject | undefined): AppRecord | false => {
      if (configMap) this.#accept(configMap);
      return this.exists && test(this.current) && this.current;
    };
    return waitForObject(this.#client, this.#target, check, { signal, timeout: { ms, onExpiry: () => undefined } });
  }

  /** `change` may run more than once. Nothing is written if it changes nothing. */
  update(change: (record: AppRecord) => AppRecord, signal?: AbortSignal): Promise<AppRecord> {
    const attempt = async (): Promise<AppRecord> => {
      if (!this.#isFresh) await this.#fetch(signal);
      const next = change(this.current);
      if (this.#isStored(next)) return next;
      try {
        this.#accept(await this.#write(this.#stamp(next), signal));
        return next;
      } catch (error) {
        this.invalidate();
        throw error;
      }
    };
    const isRetryable = (error: unknown): boolean => hasStatus(error, 404, 409);
    const delayMs = (failures: number): number => backoffMs(failures, 2, 200);
    return this.#mutex(() => retry(attempt, { attempts: ATTEMPTS, isRetryable, delayMs, signal }));
  }

  async remove(): Promise<void> {
    await this.#mutex(() => this.#client.delete(this.#target, { preconditions: { uid: this.#stored?.metadata.uid } }));
    this.#accept(undefined);
  }

  #isStored(record: AppRecord): boolean {
    const stored = this.#stored;
    if (!stored) return record === MISSING;
    // A damaged record is always replaced, and the order of keys is no reason to write.
    const plain = (value: AppRecord): unknown => JSON.parse(JSON.stringify(value));
    return isRecord(stored) && this.current !== DAMAGED && isDeepStrictEqual(plain(record), plain(this.current));
  }

  async #write(record: AppRecord, signal?: AbortSignal): Promise<KubeObject> {
    const configMap = recordConfigMap(this.#app, record, this.#stored);
    if (this.#stored) return this.#client.update(configMap, { signal });
    // The name makes a repeated create harmless.
    const options = { signal, attempts: 5 };
    return this.#client.create(configMap, options).catch(async (error) => {
      if (!hasStatus(error, 404)) throw error;
      const namespace = { apiVersion: "v1", kind: "Namespace", metadata: { name: this.#app.namespace } };
      await this.#client.create(namespace, options).catch(ignoreStatus(409));
      return this.#client.create(configMap, options);
    });
  }

  async #fetch(signal?: AbortSignal): Promise<void> {
    const configMap = await this.#client.get(this.#target, { signal });
    this.#isFresh = true;
    this.#accept(configMap);
  }

  #accept(configMap: KubeObject | undefined): void {
    this.#hasRead = true;
    const [version, known] = [configMap, this.#stored].map((object) => object?.metadata.resourceVersion);
    const isSameObject = configMap?.metadata.uid === this.#stored?.metadata.uid;
    if (version === known || (isSameObject && isOlder(version, known))) return;
    this.#stored = configMap;
    this.#parsed = undefined;
    this.#onChange?.();
  }
}
