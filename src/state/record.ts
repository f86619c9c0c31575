import * as z from "zod/mini";
import { CodedError } from "../lib/errors.ts";
import type { KubeObject } from "../model/object.ts";
import { type AppId, describeApp, isRecord, RECORD_LABEL, recordName } from "./ownership.ts";

export const RECORD_FORMAT = 1;
export const HISTORY_LENGTH = 20;
/** Lists of changes, problems and held objects keep this many, so that a record of any app fits a ConfigMap. */
export const SAMPLE_LENGTH = 50;

const text = z.string();
const optionalText = z.optional(text);
const objectName = { kind: text, namespace: text, name: text };

const scope = z.object({ group: text, kind: text, namespace: text });

const problem = z.object({
  severity: z.enum(["error", "warning"]),
  rule: text,
  file: text,
  line: z.number(),
  column: z.number(),
  message: text,
  excerpt: optionalText,
});

const heldObject = z.object({ ...objectName, reason: text, message: text });

const change = z.object({ op: text, ...objectName });
const changeList = z.object({ count: z.number(), objects: z.array(change) });

/** `message` says why a repair failed, and `digest` which version of the object it was for. */
const driftedObject = z.object({ ...objectName, message: optionalText, digest: optionalText });

const syncEntry = z.object({
  /** A commit, or `files-DIGEST` for a deploy. It is empty if git could not be reached. */
  revision: text,
  subject: optionalText,
  result: z.enum(["succeeded", "failed", "rejected", "superseded"]),
  trigger: text,
  startedAt: text,
  finishedAt: text,
  /** When the revision became the live one. It is absent if nothing of it was applied. */
  liveAt: optionalText,
  message: optionalText,
  counts: z.record(text, z.number()),
  changes: z.array(change),
});

// The schema is loose, so that a field written by a later release survives an update by this one.
const appRecord = z.looseObject({
  /** The kinds and namespaces that may hold members. A scope is stored before its first member is written. */
  scopes: z.array(scope),
  /** This is set while members may exist outside `scopes`, as after the record was lost. */
  needsSearch: z.optional(z.boolean()),
  /** This is absent for an app that is deployed from files. */
  source: z.optional(z.object({ repo: text, ref: optionalText, path: text, digest: text })),
  /** The newest commit of the ref that the service has seen. */
  tip: optionalText,
  /** The last revision that passed every check, which the cluster holds or is moving to, and since when. */
  revision: optionalText,
  revisionSince: optionalText,
  /** The content of `revision`. Older releases update `revision` but not this, so a mismatch shows that it is stale. */
  live: z.optional(z.object({ revision: text, content: text, subject: optionalText })),
  /** A digest of what each recent commit renders to. Commits with the same one are the same version of the app. */
  contents: z.optional(z.record(text, text)),
  /** The last good commit and the digest of its `source`, kept while a deploy from files is live. */
  beforeDeploy: z.optional(z.object({ revision: text, digest: text })),
  /** This is true once `revision` is applied, healthy and verified. */
  settled: z.optional(z.boolean()),
  /** This rises each time the lock is taken or released, so that an older plan is known to be stale. */
  generation: z.optional(z.number()),
  status: z.optional(
    z.object({
      result: syncEntry.shape.result,
      revision: text,
      message: optionalText,
      problems: z.array(problem),
      /** Both are set if the sync failed with only a part of its changes made. */
      applied: z.optional(changeList),
      notApplied: z.optional(changeList),
    }),
  ),
  /** What is going wrong beside the syncs, such as a refused watch. */
  warnings: z.optional(z.array(text)),
  /** When each of the warnings that end by themselves does so. */
  warningEnds: z.optional(z.record(text, text)),
  /** The service's last sign of life. It renews this before `expiresAt`, whatever the app's interval. */
  heartbeat: z.optional(
    z.object({
      at: text,
      expiresAt: text,
      process: optionalText,
      /** When git last answered. */
      gitCheckedAt: optionalText,
      gitFailingSince: optionalText,
    }),
  ),
  /** When a command asked for a heartbeat. The service's next write removes it. */
  ping: optionalText,
  /** The last result that the app's targets were told of. Any text here could be forged into a commit status. */
  announced: z.optional(
    z.object({
      revision: text,
      result: text,
      /** A digest of the message. */
      cause: optionalText,
      /** The `revisionSince` of that time, which shows whether a rollback has come since. */
      liveSince: optionalText,
      /** When each notification arose that may not have arrived yet. */
      pending: z.optional(z.object({ result: optionalText, status: optionalText, rollback: optionalText })),
    }),
  ),
  /** The app was synced by a release whose commit statuses named no cluster, so that name may be a required check. */
  hadPlainContext: z.optional(z.boolean()),
  /** How many members the app had when those now waiting to be pruned left git. */
  sizeBeforePrune: z.optional(z.number()),
  held: z.optional(z.object({ count: z.number(), objects: z.array(heldObject) })),
  drifted: z.optional(z.object({ count: z.number(), objects: z.array(driftedObject) })),
  /** The newest entry is first. */
  history: z.array(syncEntry),
  lock: z.optional(z.object({ id: text, holder: text, renewedAt: text, process: optionalText })),
  paused: z.optional(z.object({ at: text, by: optionalText })),
  /** A pin holds the app at `revision` until a valid commit arrives whose content differs from `tip` and `from`. */
  pin: z.optional(
    z.object({
      revision: text,
      tip: text,
      /** The ref's last commit that was live, which differs from `tip` if that was rejected. */
      from: optionalText,
      cause: z.enum(["rollback", "verification"]),
      message: optionalText,
      /** Nobody named `revision`, so the service may go further back if it cannot be used. */
      isDefault: z.optional(z.boolean()),
    }),
  ),
  /** A sync that someone asked for. `confirmPrune` names the revision whose deletions they confirmed. */
  request: z.optional(z.object({ id: text, confirmPrune: optionalText, confirmRuns: z.optional(z.boolean()) })),
  handledRequest: optionalText,
  /** `rollback` asks the service for its plan with this, and removes it once it has the answer. */
  preview: z.optional(
    z.object({
      id: text,
      revision: text,
      answer: z.optional(z.object({ changes: changeList, held: z.array(heldObject), error: optionalText })),
    }),
  ),
  /** A standby replica changes this to pass on a webhook. */
  fetchRequest: optionalText,
  /** What became of each `once` run, by its content's digest. `unknown` runs wait for confirmation. */
  once: z.optional(
    z.record(text, z.object({ run: text, state: z.enum(["started", "succeeded", "failed", "unknown"]) })),
  ),
  /** What became of each Job of the live content that deletes itself, by its digest. */
  jobs: z.optional(
    z.record(
      text,
      z.object({
        state: z.enum(["creating", "running", "succeeded", "failed", "deleted"]),
        since: optionalText,
        uid: optionalText,
        /** The sync request that it ran for. */
        request: optionalText,
      }),
    ),
  ),
  /** This is set when a damaged record was replaced, until the `once` runs of that time are entered as unknown. */
  onceLost: z.optional(z.boolean()),
  /** The last revision that synced in full, or that a person rolled back to. `content` is set if runs verified it. */
  verified: z.optional(z.object({ revision: text, content: optionalText })),
  /** The verification under way or last failed. `id` names its runs, so a restart finds them again. */
  verifying: z.optional(z.object({ revision: text, content: text, id: text, failure: optionalText })),
});

export type AppRecord = Readonly<z.infer<typeof appRecord>>;
export type Announced = NonNullable<AppRecord["announced"]>;
export type Pin = NonNullable<AppRecord["pin"]>;
export type Scope = Readonly<z.infer<typeof scope>>;
export type SyncEntry = Readonly<z.infer<typeof syncEntry>>;
export type ChangeList = Readonly<z.infer<typeof changeList>>;
export type SyncResult = SyncEntry["result"];

export function isCommit(revision: string | undefined): revision is string {
  return /^[0-9a-f]{40}$/.test(revision ?? "");
}

/** Returns undefined if the record is damaged. Throws if this release must not overwrite the ConfigMap. */
export function parseRecord(app: AppId, configMap: KubeObject): AppRecord | undefined {
  const data = (configMap.data ?? {}) as Readonly<Record<string, string>>;
  if (!isRecord(configMap) && data["record.json"] === undefined) {
    throw new CodedError(
      "not-a-record",
      `ConfigMap ${app.namespace}/${recordName(app)} is no app record. Rename it or the app.`,
    );
  }
  if (/^\d{1,3}$/.test(data.format ?? "") && Number(data.format) > RECORD_FORMAT) {
    throw new CodedError(
      "newer-record",
      `The record of ${describeApp(app)} has format ${data.format}, which needs a newer millrace.`,
    );
  }
  try {
    return appRecord.parse(JSON.parse(data["record.json"] ?? ""));
  } catch {
    return undefined;
  }
}

/** Keeps whatever else the stored ConfigMap's metadata holds, its version included. */
export function recordConfigMap(app: AppId, record: AppRecord, stored?: KubeObject): KubeObject {
  const { managedFields: _, ...metadata } = stored?.metadata ?? { name: recordName(app), namespace: app.namespace };
  return {
    apiVersion: "v1",
    kind: "ConfigMap",
    metadata: { ...metadata, labels: { ...stored?.metadata.labels, [RECORD_LABEL]: app.name } },
    data: { format: String(RECORD_FORMAT), "record.json": JSON.stringify(record) },
  };
}
