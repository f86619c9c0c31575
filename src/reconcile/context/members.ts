import type { DesiredObjects } from "../../app-index/desired.ts";
import type { KubeClient } from "../../kube/client.ts";
import { UnknownKindError } from "../../kube/errors.ts";
import { Informer, type InformerSpec } from "../../kube/informer.ts";
import { childController } from "../../lib/async.ts";
import { isSameData } from "../../lib/fields.ts";
import { type KubeObject, keyOf, kindName, type ObjectKey, refKey, refOf } from "../../model/object.ts";
import type { Objects } from "../../plan/changes.ts";
import { otherManagers } from "../../plan/field-owners.ts";
import { type AppId, appSelector, describeApp, isMemberOf } from "../../state/ownership.ts";
import type { Scope } from "../../state/record.ts";
import type { Warnings } from "../../state/warnings.ts";

/** `apiVersion` is the version that the app's files use, if they have the kind. */
export type VersionedScope = Scope & { readonly apiVersion?: string };

export interface MemberChange {
  readonly key: ObjectKey;
  readonly before?: KubeObject;
  readonly after?: KubeObject;
  /** False for a change that this sync made or read itself. */
  readonly isExternal: boolean;
}

interface Tracked {
  readonly informer: Informer<KubeObject>;
  readonly apiVersion?: string;
  readonly keys: Set<ObjectKey>;
  readonly stop: AbortController;
}

export function scopeKey(scope: Scope): string {
  return refKey({ ...scope, name: "" });
}

/** Holds an app's live objects, from one informer for each kind and namespace. The controller and the API share those. */
export class Members {
  /** The objects of the commit that was last planned. A member shares an equal spec with them, to halve the memory. */
  expected: DesiredObjects = new Map();

  readonly #objects = new Map<ObjectKey, KubeObject>();
  readonly #scopes = new Map<string, Tracked>();
  readonly #listeners = new Set<(change: MemberChange) => void>();
  readonly #client: KubeClient;
  readonly #app: AppId;
  readonly #signal: AbortSignal;
  readonly #warnings: Warnings;

  constructor(client: KubeClient, app: AppId, signal: AbortSignal, warnings: Warnings) {
    this.#warnings = warnings;
    this.#client = client;
    this.#app = app;
    this.#signal = signal;
  }

  get objects(): Objects {
    return this.#objects;
  }

  /** Lists a scope unless its cache is current. A kind that the cluster does not serve has no members. */
  async track({ apiVersion, group, kind, namespace }: VersionedScope): Promise<void> {
    const scope = { group, kind, namespace };
    const known = this.#scopes.get(scopeKey(scope));
    if (known && !known.informer.isStale && (!apiVersion || known.apiVersion === apiVersion)) return;
    const list = async (version: string | undefined): Promise<void> => {
      const informer = this.#subscribe(scope, version);
      try {
        await informer.list(this.#client, this);
      } catch (error) {
        if (!(error instanceof UnknownKindError)) throw error;
        // The members may still exist under another version.
        await (version ? list(undefined) : informer.replace([], this));
      }
    };
    // Informers are shared by version. If discovery fails, the list reports why.
    await list(apiVersion ?? (await this.#client.discovery.resource(scope).catch(() => undefined))?.apiVersion);
  }

  /** Keeps a tracked scope current from now on. */
  follow(scope: Scope): void {
    this.informerOf(scope)?.start();
  }

  informerOf(scope: Scope): Informer<KubeObject> | undefined {
    return this.#scopes.get(scopeKey(scope))?.informer;
  }

  /** Returns the warning about a scope that is polled because its watch does not work. */
  watchWarningOf(scope: Scope): string | undefined {
    return this.#warnings.messageOf(watchKey(scopeKey(scope)));
  }

  /** Stops tracking every other scope that is empty. */
  keepOnly(scopes: readonly Scope[]): void {
    const kept = new Set(scopes.map(scopeKey));
    for (const [key, { keys }] of this.#scopes) if (!kept.has(key) && keys.size === 0) this.#unsubscribe(key);
  }

  /** Returns false only if a list has shown that the scope holds no member. */
  mayHold(scope: Scope): boolean {
    const tracked = this.#scopes.get(scopeKey(scope));
    return !tracked || tracked.informer.isStale || tracked.keys.size > 0;
  }

  /** Returns true once a scope has been listed, or has turned out to be unreadable. */
  isKnown(scope: Scope): boolean {
    const informer = this.informerOf(scope);
    return Boolean(informer?.hasListed || informer?.readError);
  }

  /** Makes `track` list again. Call it when a write may have happened unseen. */
  invalidate(): void {
    for (const { informer } of this.#scopes.values()) informer.isStale = true;
  }

  /** Caches the response to a write or a read, unless the watch is already past it. */
  note(object: KubeObject): void {
    this.informerOf(refOf(object))?.note(object, this);
  }

  noteGone(object: KubeObject): void {
    this.informerOf(refOf(object))?.noteGone(object, this);
  }

  /** Returns the function that stops listening. */
  onChange(listener: (change: MemberChange) => void): () => void {
    this.#listeners.add(listener);
    return () => this.#listeners.delete(listener);
  }

  #subscribe(scope: Scope, apiVersion: string | undefined): Informer<KubeObject> {
    const key = scopeKey(scope);
    const known = this.#scopes.get(key);
    if (known && known.apiVersion === apiVersion) return known.informer;
    this.#unsubscribe(key);
    const [stop, keys] = [childController(this.#signal), known?.keys ?? new Set<ObjectKey>()];
    const informer = Informer.acquire(this.#client, membersSpec(this.#app, scope, apiVersion), stop.signal);
    this.#scopes.set(key, { informer, apiVersion, keys, stop });
    // A new leader or a one-off plan starts from a fresh list, because another user's watch may lag or not run at all.
    informer.isStale = true;
    for (const object of informer.items()) this.#set(keys, keyOf(object), object, false);
    const subject = `kind ${kindName(scope)}${scope.namespace && ` in namespace ${scope.namespace}`}`;
    informer.subscribe(
      {
        onChange: ({ before, after, origin }) => {
          const object = after ?? before;
          if (!object) return;
          const desired = this.expected.get(keyOf(object));
          if (after) shareSpec(after, desired?.object);
          // A map finds the very same string faster than an equal one.
          this.#set(keys, desired?.key ?? keyOf(object), after, origin !== this);
        },
        // The informer does not know the members that were listed under another version.
        onList: () => {
          const listed = new Set(informer.items().map(keyOf));
          for (const each of keys) if (!listed.has(each)) this.#set(keys, each, undefined, false);
        },
        onWatchError: (error) => this.#warnings.setWatchError(watchKey(key), subject, error),
      },
      stop.signal,
    );
    return informer;
  }

  #unsubscribe(key: string): void {
    this.#scopes.get(key)?.stop.abort();
    this.#scopes.delete(key);
    this.#warnings.clear(watchKey(key));
  }

  #set(keys: Set<ObjectKey>, key: ObjectKey, after: KubeObject | undefined, isExternal: boolean): void {
    const before = this.#objects.get(key);
    if (after) {
      this.#objects.set(key, after);
      keys.add(key);
    } else {
      this.#objects.delete(key);
      keys.delete(key);
    }
    for (const listener of this.#listeners) listener({ key, before, after, isExternal });
  }
}

function membersSpec(app: AppId, { group, kind, namespace }: Scope, apiVersion?: string): InformerSpec<KubeObject> {
  return {
    collection: { ...(apiVersion ? { apiVersion } : { group }), kind, namespace, labelSelector: appSelector(app) },
    view: `members of ${describeApp(app)}`,
    // millrace's own managedFields entry is as large as the object, and is never read from the cache.
    transform: (object) =>
      isMemberOf(app, object)
        ? { ...object, metadata: { ...object.metadata, managedFields: otherManagers(object) } }
        : undefined,
    awaitsKind: true,
  };
}

function watchKey(scope: string): string {
  return `watch ${scope}`;
}

/** Changes the cached object in place, which its other readers cannot notice, because the data is equal. */
function shareSpec(live: KubeObject, desired: KubeObject | undefined): void {
  if (desired?.spec && isSameData(live.spec, desired.spec)) Object.assign(live, { spec: desired.spec });
}

export function mergeScopes(...lists: readonly (readonly Scope[])[]): readonly Scope[] {
  const all = lists.flat().map(({ group, kind, namespace }) => ({ group, kind, namespace }));
  return [...new Map(all.map((scope) => [scopeKey(scope), scope])).values()];
}
