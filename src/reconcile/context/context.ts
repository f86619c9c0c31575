import { Indexer } from "../../app-index/indexer.ts";
import type { FieldTable } from "../../argo/field-table.ts";
import type { CheckCache } from "../../check/cache.ts";
import type { Policy, RuleLevels } from "../../check/core/catalogue.ts";
import type { KubeClient } from "../../kube/client.ts";
import { ignoreUnknownKind } from "../../kube/errors.ts";
import { debug } from "../../lib/debug.ts";
import type { Loaded } from "../../model/manifest.ts";
import { describeObject, type KubeObject, type ObjectKey, type ObjectRef } from "../../model/object.ts";
import type { AppId } from "../../state/ownership.ts";
import { RecordStore } from "../../state/store.ts";
import { noteServerWarning, Warnings } from "../../state/warnings.ts";
import { DirtyKeys } from "./dirty-keys.ts";
import { DriftBackoff } from "./drift-backoff.ts";
import { Members } from "./members.ts";
import { type SearchResult, SharedReads } from "./shared-reads.ts";

export interface SyncSettings {
  readonly prune: boolean;
  readonly allowEmpty: boolean;
  readonly drift: "repair" | "report" | "ignore";
  readonly onInvalid: "reject" | "hold-back";
  readonly dryRun: boolean;
  /** How long each wait may take, in milliseconds. */
  readonly timeout: number;
  readonly policy?: Policy;
  readonly rules?: RuleLevels;
  /** If this is false, a sync waits only where an ordering rule demands it. */
  readonly wait?: boolean;
  /** The service sets this, because it watches the members all the time. */
  readonly watch?: boolean;
  /** Keeps the object that each dry run returns, to show a diff. */
  readonly predict?: boolean;
}

export interface Change extends ObjectRef {
  readonly op: "create" | "update" | "replace" | "delete" | "orphan" | "run";
  readonly isRepair?: boolean;
}

export type SyncEvent =
  | { readonly type: "changed"; readonly change: Change }
  | { readonly type: "waiting"; readonly subject: string; readonly message: string }
  | { readonly type: "ready"; readonly subject: string }
  | { readonly type: "warning"; readonly message: string };

/** The other apps of one service, so that an object can move between two without being deleted. */
export interface Neighbours {
  /** Returns the objects that another app's files define, each with that app's name. It fetches their repositories. */
  claims(objects: readonly KubeObject[]): Promise<ReadonlyMap<ObjectKey, string>>;
  /** Does the same from the commits that are known already, so no deletion may rely on it. */
  knownClaims(objects: readonly KubeObject[]): Promise<ReadonlyMap<ObjectKey, string>>;
  /** Does the same, but ignores files that cannot be read. It fetches only if `fetchFirst` is set. */
  certainClaims(objects: readonly KubeObject[], fetchFirst: boolean): Promise<ReadonlyMap<ObjectKey, string>>;
  /** Returns those members of other apps that have left their app's files. */
  noLongerDefined(objects: readonly KubeObject[]): Promise<ReadonlySet<ObjectKey>>;
}

/** What the check stage keeps for the next sync. Losing it costs only time. */
interface CheckState {
  rules?: CheckCache;
  /** The objects outside the app that the rules last saw. */
  externalObjects?: ReadonlyMap<ObjectKey, KubeObject>;
  schemas?: { readonly version: string; readonly tables: ReadonlyMap<string, FieldTable> };
  /** The files that last passed the rules in this process. The record can be forged, so it cannot stand in for this. */
  passed?: Loaded;
}

export interface AppContext {
  readonly app: AppId;
  readonly client: KubeClient;
  readonly settings: SyncSettings;
  /** Names this writer to others who wait for the lock. */
  readonly holder: string;
  readonly report: (event: SyncEvent) => void;
  readonly signal: AbortSignal;
  readonly neighbours?: Neighbours;
  readonly reads: SharedReads;
  readonly records: RecordStore;
  readonly members: Members;
  readonly backoff: DriftBackoff;
  readonly warnings: Warnings;
  readonly indexer: Indexer;
  readonly dirtyKeys: DirtyKeys;
  readonly checks: CheckState;
  /** The digests of the `once` runs whose submission failed. */
  readonly unsentRuns: Set<string>;
  /** The backoff of the search for members. `inAppNamespace` holds the result of an early search, and is used once. */
  readonly search: { failures: number; notBefore: number; inAppNamespace?: SearchResult };
}

type Given = Pick<AppContext, "app" | "client" | "settings" | "holder" | "report" | "signal" | "neighbours"> &
  Partial<Pick<AppContext, "reads">>;

export function newAppContext(given: Given): AppContext {
  const warnings = new Warnings((message) => given.report({ type: "warning", message }), given.signal);
  const client = given.client.until(given.signal).withWarnings((text) => noteServerWarning(warnings, text));
  const members = new Members(client, given.app, given.signal, warnings);
  return {
    ...given,
    client,
    warnings,
    // A search lists every kind, and a warning that one of them is deprecated says nothing about the app.
    reads: given.reads ?? new SharedReads(client.withWarnings(() => {})),
    records: new RecordStore(client, given.app),
    members,
    backoff: new DriftBackoff(),
    indexer: new Indexer(
      given.app.namespace,
      async (type) => (await client.discovery.resource(type).catch(ignoreUnknownKind))?.namespaced,
    ),
    dirtyKeys: new DirtyKeys(members),
    checks: {},
    unsentRuns: new Set(),
    search: { failures: 0, notBefore: 0 },
  };
}

/** Returns a context that drops the API server's warnings. Those about a read only repeat those about the last write. */
export function withoutWarnings(context: AppContext): AppContext {
  return { ...context, client: context.client.withWarnings(() => {}) };
}

/** Logs at debug level a decision not to do something, so that "why did nothing happen?" has an answer. */
export function logSkip({ app }: Pick<AppContext, "app">, action: string, reason: string, object?: KubeObject): void {
  debug(`${action} skipped`, {
    app: app.name,
    object: object && describeObject(object),
    reason,
  });
}
