import { isDeepStrictEqual } from "node:util";
import type { KubeClient, Target } from "../kube/client.ts";
import { hasStatus, ignoreStatus } from "../kube/errors.ts";
import { watchOrPollObject } from "../kube/watch-or-poll.ts";
import { abortable, childController, sleep } from "../lib/async.ts";
import { backoffMs } from "../lib/retry.ts";
import { CONFIG_MAP } from "../model/kinds.ts";
import { isOlder, type KubeObject } from "../model/object.ts";
import { type AppId, isRecord, recordName } from "./ownership.ts";
import { type AppRecord, parseRecord, recordConfigMap } from "./record.ts";

const MISSING: AppRecord = { scopes: [], history: [], needsSearch: true };
const DAMAGED: AppRecord = { ...MISSING, onceLost: true };
const ATTEMPTS = 12;

/** One app's record, as last seen. Every write is conditional, so writers never undo each other. */
export class RecordStore {
  readonly #client: KubeClient;
  readonly #app: AppId;
  readonly #target: Target;
  #stored?: KubeObject;
  #parsed?: AppRecord;
  #isFresh = false;
  #queue: Promise<unknown> = Promise.resolve();
  #onChange?: () => void;

  constructor(client: KubeClient, app: AppId) {
    this.#client = client;
    this.#app = app;
    this.#target = { ...CONFIG_MAP, namespace: app.namespace, name: recordName(app) };
  }

  get exists(): boolean {
    return this.#stored !== undefined;
  }

  /** A missing or damaged record reads as one that asks for a search. */
  get current(): AppRecord {
    this.#parsed ??= this.#stored ? (parseRecord(this.#app, this.#stored) ?? DAMAGED) : MISSING;
    return this.#parsed;
  }

  /** Asks the cluster, unless what is held is known to be current. */
  async read(): Promise<AppRecord> {
    if (!this.#isFresh) await this.#inTurn(() => this.#fetch());
    return this.current;
  }

  invalidate(): void {
    this.#isFresh = false;
  }

  /** Calls back after every change, this process's own included. `onTrouble` hears when the watch fails or recovers. */
  follow(onChange: () => void, signal: AbortSignal, onTrouble: (error: unknown) => void = () => {}): void {
    this.#onChange = onChange;
    const notice = (configMap: KubeObject | undefined): void => {
      if (configMap) this.#accept(configMap);
      else if (this.exists) {
        // The deletion may be older than a record that was made since.
        this.invalidate();
        onChange();
      }
    };
    const handlers = { onChange: notice, onError: () => this.invalidate() };
    void watchOrPollObject(this.#client, this.#target, handlers, { signal, onTrouble });
  }

  /** Returns the record once it passes the test, or undefined if the time runs out first. */
  async waitUntil(
    test: (record: AppRecord) => boolean,
    ms: number,
    signal: AbortSignal,
  ): Promise<AppRecord | undefined> {
    const waiting = childController(signal);
    let timer: NodeJS.Timeout | undefined;
    const passed = new Promise<AppRecord | undefined>((resolve) => {
      timer = setTimeout(() => resolve(undefined), ms);
      this.follow(() => test(this.current) && resolve(this.current), waiting.signal);
    });
    return abortable(passed, signal).finally(() => {
      clearTimeout(timer);
      waiting.abort();
    });
  }

  /** `change` may run more than once. Nothing is written if it changes nothing. */
  update(change: (record: AppRecord) => AppRecord, signal?: AbortSignal): Promise<AppRecord> {
    return this.#inTurn(() => this.#update(change, signal));
  }

  async remove(): Promise<void> {
    await this.#inTurn(() => this.#client.delete(this.#target, { preconditions: { uid: this.#stored?.metadata.uid } }));
    this.#accept(undefined);
  }

  async #update(change: (record: AppRecord) => AppRecord, signal?: AbortSignal): Promise<AppRecord> {
    for (let attempt = 1; ; attempt++) {
      if (!this.#isFresh) await this.#fetch(signal);
      const next = change(this.current);
      if (this.#holds(next)) return next;
      try {
        this.#accept(await this.#write(next, signal));
        return next;
      } catch (error) {
        this.invalidate();
        if (!hasStatus(error, 404, 409) || attempt === ATTEMPTS) throw error;
        await sleep(backoffMs(attempt, 2, 200), signal);
      }
    }
  }

  #holds(record: AppRecord): boolean {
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
    const [version, known] = [configMap, this.#stored].map((object) => object?.metadata.resourceVersion);
    const isSameObject = configMap?.metadata.uid === this.#stored?.metadata.uid;
    if (version === known || (isSameObject && isOlder(version, known))) return;
    this.#stored = configMap;
    this.#parsed = undefined;
    this.#onChange?.();
  }

  #inTurn<T>(work: () => Promise<T>): Promise<T> {
    const result = this.#queue.then(work);
    this.#queue = result.catch(() => {});
    return result;
  }
}
