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
import { Fights } from "./drift-backoff.ts";
import { Members } from "./members.ts";
import { type Found, SharedReads } from "./shared-reads.ts";

export interface SyncSettings {
  readonly prune: boolean;
  readonly allowEmpty: boolean;
  readonly drift: "repair" | "report" | "ignore";
  readonly onInvalid: "reject" | "hold-back";
  readonly dryRun: boolean;
  /** For each wait, in milliseconds. */
  readonly timeout: number;
  readonly policy?: Policy;
  readonly rules?: RuleLevels;
  /** False to wait only where an ordering rule demands it. */
  readonly wait?: boolean;
  /** Set in the service, where members are watched all the time. */
  readonly watch?: boolean;
  /** Keeps what each dry run predicts, for a diff. */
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
  /** Which of these objects another app's files now hold, each with that app's name. It asks their repositories. */
  claims(objects: readonly KubeObject[]): Promise<ReadonlyMap<ObjectKey, string>>;
  /** The same by the commits that are known already. It asks no repository, so no deletion may rest on it. */
  knownClaims(objects: readonly KubeObject[]): Promise<ReadonlyMap<ObjectKey, string>>;
  /** Which of these objects another app's files hold beyond doubt. Unless `afresh`, it goes by the known commits. */
  certainClaims(objects: readonly KubeObject[], afresh: boolean): Promise<ReadonlyMap<ObjectKey, string>>;
  /** Which of these members of other apps have left their app's files. */
  releases(objects: readonly KubeObject[]): Promise<ReadonlySet<ObjectKey>>;
}

/** What the check stage keeps for the next sync. Losing it costs only time. */
interface CheckState extends CheckCache {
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
  /** Who is writing, for those who wait for the lock. */
  readonly holder: string;
  readonly report: (event: SyncEvent) => void;
  readonly signal: AbortSignal;
  readonly neighbours?: Neighbours;
  readonly reads: SharedReads;
  readonly records: RecordStore;
  readonly members: Members;
  readonly fights: Fights;
  readonly warnings: Warnings;
  readonly indexer: Indexer;
  readonly dirtyKeys: DirtyKeys;
  readonly checks: CheckState;
  /** The digests of the `once` runs whose submission failed. */
  readonly unsentRuns: Set<string>;
  /** The backoff of the search for members. `atHome` is an early search of the app's namespace, and is used once. */
  readonly search: { failures: number; notBefore: number; atHome?: Found };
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
    fights: new Fights(),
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
export function logSkip(
  { app }: Pick<AppContext, "app">,
  action: string,
  reason: string,
  object?: KubeObject | ObjectKey,
): void {
  debug(`${action} skipped`, {
    app: app.name,
    object: typeof object === "object" ? describeObject(object) : object,
    reason,
  });
}
