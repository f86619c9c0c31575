import type { DesiredObjects } from "../../app-index/desired.ts";
import type { Collection, KubeClient, Page } from "../../kube/client.ts";
import { UnknownKindError } from "../../kube/errors.ts";
import { watchOrPoll } from "../../kube/watch-or-poll.ts";
import { childController } from "../../lib/async.ts";
import { isSameData } from "../../lib/fields.ts";
import { isOlder, type KubeObject, keyOf, kindName, type ObjectKey, refKey, refOf } from "../../model/object.ts";
import type { Objects } from "../../plan/changes.ts";
import { otherManagers } from "../../plan/field-owners.ts";
import { type AppId, appSelector, isMemberOf } from "../../state/ownership.ts";
import type { Scope } from "../../state/record.ts";
import type { Warnings } from "../../state/warnings.ts";

/** With the version that the app's files use, where they have the kind. */
export type VersionedScope = Scope & { readonly apiVersion?: string };

export interface MemberChange {
  readonly key: ObjectKey;
  readonly before?: KubeObject;
  readonly after?: KubeObject;
  /** Seen by a watch, rather than by a list or in the answer to a write. */
  readonly isNews: boolean;
}

interface Tracked {
  readonly collection: Collection;
  readonly keys: Set<ObjectKey>;
  /** Everything up to this version has been seen. */
  version?: string;
  isFresh: boolean;
  watching?: AbortController;
}

export function scopeKey(scope: Scope): string {
  return refKey({ ...scope, name: "" });
}

/** An app's members as the cluster has them: listed once for each kind and namespace, then kept by watch. */
export class Members {
  readonly #objects = new Map<ObjectKey, KubeObject>();
  readonly #scopes = new Map<string, Tracked>();
  readonly #listeners = new Set<(change: MemberChange) => void>();
  readonly #client: KubeClient;
  readonly #app: AppId;
  readonly #signal: AbortSignal;
  readonly #warnings: Warnings;
  #desired: DesiredObjects = new Map();

  constructor(client: KubeClient, app: AppId, signal: AbortSignal, warnings: Warnings) {
    this.#warnings = warnings;
    this.#client = client;
    this.#app = app;
    this.#signal = signal;
  }

  get objects(): Objects {
    return this.#objects;
  }

  /** The objects of the commit that was last planned. */
  get expected(): DesiredObjects {
    return this.#desired;
  }

  /** Members that are seen from now on share their spec with these where it is the same, which halves their size. */
  expect(desired: DesiredObjects): void {
    this.#desired = desired;
  }

  /** Lists a scope unless it is current. A kind that the cluster does not serve has no members. */
  async track(scope: VersionedScope): Promise<void> {
    const { group, kind, namespace, apiVersion } = scope;
    const known = this.#scopes.get(scopeKey(scope));
    const hasVersion =
      !apiVersion || (known && "apiVersion" in known.collection && known.collection.apiVersion === apiVersion);
    if (known?.isFresh && hasVersion) return;
    known?.watching?.abort();
    const collection = {
      ...(apiVersion ? { apiVersion } : { group }),
      kind,
      namespace,
      labelSelector: appSelector(this.#app),
    };
    const tracked: Tracked = { collection, keys: known?.keys ?? new Set(), isFresh: false };
    this.#scopes.set(scopeKey(scope), tracked);
    try {
      await this.#replace(tracked, this.#client.pages(collection), false);
    } catch (error) {
      if (!(error instanceof UnknownKindError)) throw error;
      // Its members may still be there under another version.
      if (apiVersion) return this.track({ group, kind, namespace });
      for (const key of tracked.keys) this.#set(tracked, key, undefined, false);
      tracked.isFresh = true;
    }
  }

  /** Keeps a scope current from now on. One whose kind was not served yet is listed first. */
  follow(scope: Scope): void {
    const tracked = this.#scopes.get(scopeKey(scope));
    if (!tracked || tracked.watching) return;
    tracked.watching = childController(this.#signal);
    const onEvent = (type: string, object: KubeObject): void => {
      this.#observe(tracked, object, type === "DELETED", true);
      tracked.version = object.metadata.resourceVersion;
    };
    const onList = (pages: AsyncIterable<Page>): Promise<void> => this.#replace(tracked, pages, true);
    const onError = (): void => void (tracked.isFresh = false);
    const subject = `kind ${kindName(scope)}${scope.namespace && ` in namespace ${scope.namespace}`}`;
    const options = {
      signal: tracked.watching.signal,
      fromVersion: tracked.version,
      awaitsKind: true,
      wasFailing: this.troubleOf(scope) !== undefined,
      onTrouble: (error: unknown) => this.#warnings.setWatchTrouble(watchKey(scopeKey(scope)), subject, error),
    };
    void watchOrPoll(this.#client, tracked.collection, { onList, onEvent, onError }, options);
  }

  /** Says why the scope's watch does not work. It is listed every few seconds meanwhile. */
  troubleOf(scope: Scope): string | undefined {
    return this.#warnings.messageOf(watchKey(scopeKey(scope)));
  }

  /** Stops tracking every other scope. */
  keepOnly(scopes: readonly Scope[]): void {
    const kept = new Set(scopes.map(scopeKey));
    for (const [key, tracked] of this.#scopes) {
      if (kept.has(key) || tracked.keys.size > 0) continue;
      tracked.watching?.abort();
      this.#scopes.delete(key);
      this.#warnings.clear(watchKey(key));
    }
  }

  /** False only where a list has shown that the scope holds no member. */
  mayHold(scope: Scope): boolean {
    const tracked = this.#scopes.get(scopeKey(scope));
    return !tracked?.isFresh || tracked.keys.size > 0;
  }

  /** After a failure, when a write may have landed unseen. */
  invalidate(): void {
    for (const tracked of this.#scopes.values()) tracked.isFresh = false;
  }

  /** Takes in the answer to a write or a read, unless the watch is already past it. */
  note(object: KubeObject): void {
    const tracked = this.#scopes.get(scopeKey(refOf(object)));
    if (tracked && !isOlder(object.metadata.resourceVersion, tracked.version))
      this.#observe(tracked, object, false, false);
  }

  /** Takes in that an object was found to be gone. */
  noteGone(object: KubeObject): void {
    const tracked = this.#scopes.get(scopeKey(refOf(object)));
    if (tracked) this.#observe(tracked, object, true, false);
  }

  /** Returns the function that stops listening. */
  onChange(listener: (change: MemberChange) => void): () => void {
    this.#listeners.add(listener);
    return () => this.#listeners.delete(listener);
  }

  async #replace(tracked: Tracked, pages: AsyncIterable<Page>, isNews: boolean): Promise<void> {
    const unseen = new Set(tracked.keys);
    let version: string | undefined;
    for await (const page of pages) {
      version = page.resourceVersion;
      for (const object of page.items) {
        unseen.delete(keyOf(object));
        this.#observe(tracked, object, false, isNews);
      }
    }
    for (const key of unseen) {
      const wasWrittenSince = isNews && isOlder(version, this.#objects.get(key)?.metadata.resourceVersion);
      if (!wasWrittenSince) this.#set(tracked, key, undefined, isNews);
    }
    tracked.version = version;
    tracked.isFresh = true;
  }

  #observe(tracked: Tracked, object: KubeObject, isGone: boolean, isNews: boolean): void {
    const desired = this.#desired.get(keyOf(object));
    // A map finds the very same string faster than an equal one.
    const key = desired?.key ?? keyOf(object);
    const known = this.#objects.get(key);
    const [version, knownVersion] = [object.metadata.resourceVersion, known?.metadata.resourceVersion];
    if (isOlder(version, knownVersion)) return;
    if (isGone || !isMemberOf(this.#app, object)) this.#set(tracked, key, undefined, isNews);
    else if (version !== knownVersion || object.apiVersion !== known?.apiVersion) {
      // Our own field list is as large as the object, and is never read from here.
      const metadata = { ...object.metadata, managedFields: otherManagers(object) };
      this.#set(tracked, key, withKnownSpec({ ...object, metadata }, desired?.object), isNews);
    }
  }

  #set(tracked: Tracked, key: ObjectKey, after: KubeObject | undefined, isNews: boolean): void {
    const before = this.#objects.get(key);
    if (!before && !after) return;
    if (after) {
      this.#objects.set(key, after);
      tracked.keys.add(key);
    } else {
      this.#objects.delete(key);
      tracked.keys.delete(key);
    }
    for (const listener of this.#listeners) listener({ key, before, after, isNews });
  }
}

function watchKey(scope: string): string {
  return `watch ${scope}`;
}

function withKnownSpec(live: KubeObject, desired: KubeObject | undefined): KubeObject {
  return desired?.spec && isSameData(live.spec, desired.spec) ? { ...live, spec: desired.spec } : live;
}

export function mergeScopes(...lists: readonly (readonly Scope[])[]): readonly Scope[] {
  const all = lists.flat().map(({ group, kind, namespace }) => ({ group, kind, namespace }));
  return [...new Map(all.map((scope) => [scopeKey(scope), scope])).values()];
}
