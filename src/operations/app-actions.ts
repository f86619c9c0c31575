import { randomUUID } from "node:crypto";
import type { KubeClient } from "../kube/client.ts";
import { CodedError } from "../lib/errors.ts";
import { type AppId, describeApp } from "../state/ownership.ts";
import type { AppRecord } from "../state/record.ts";
import { RecordStore } from "../state/store.ts";
import { isRejectedSincePin } from "./app-state.ts";
import { withPing } from "./liveness.ts";
import { defaultTarget, neverLiveNotice, syncedCommits } from "./rollback.ts";

// These actions only write the app's record, which the service watches. The CLI never calls the service.

/** The app or the commit does not exist. */
export class NotFoundError extends CodedError {}
/** The app's state does not allow the action. */
export class RefusedError extends CodedError {}

export function missingApp(app: AppId): NotFoundError {
  const message = `There is no app "${app.name}" in namespace "${app.namespace}". Try "millrace list -A".`;
  return new NotFoundError("no-such-app", message);
}

export async function readRecord(client: KubeClient, app: AppId): Promise<AppRecord> {
  const records = new RecordStore(client, app);
  const record = await records.read();
  if (!records.exists) throw missingApp(app);
  return record;
}

export function pauseApp(client: KubeClient, app: AppId, by?: string): Promise<AppRecord> {
  const paused = { at: new Date(client.now()).toISOString(), by };
  return updateRecord(client, app, (record) => ({ ...record, paused: record.paused ?? paused }));
}

export function resumeApp(client: KubeClient, app: AppId): Promise<AppRecord> {
  return updateRecord(client, app, (record) =>
    withPing({ ...record, paused: undefined, pin: undefined }, client.now()),
  );
}

/** Requests a sync. `confirmPrune` applies to the live revision's held objects, and to no later revision. */
export function requestSync(
  client: KubeClient,
  app: AppId,
  { confirmPrune, confirmRuns }: { readonly confirmPrune?: boolean; readonly confirmRuns?: boolean } = {},
): Promise<AppRecord> {
  const id = randomUUID();
  return updateRecord(client, app, (record) => {
    requireRunningGitApp(app, record);
    const retriesVerification = record.pin?.cause === "verification" && !confirmPrune && !isRejectedSincePin(record);
    const pin = retriesVerification ? undefined : record.pin;
    const request = { id, confirmPrune: confirmPrune ? record.revision : undefined, confirmRuns };
    return withPing({ ...record, pin, request }, client.now());
  });
}

/** Returns the commit that a rollback would go to, or throws why there is none. */
export function rollbackTarget(app: AppId, record: AppRecord, commit: string | undefined): string {
  requireRunningGitApp(app, record);
  return commit === undefined ? previousCommit(record) : findCommit(record, commit);
}

/** Pins the app to a commit: by default, the last one with other content that nobody rolled back from. */
export function rollBack(client: KubeClient, app: AppId, commit?: string): Promise<AppRecord> {
  const id = randomUUID();
  return updateRecord(client, app, (record) => {
    if (record.request?.id === id) return record;
    const revision = rollbackTarget(app, record, commit);
    const { pin, tip = "", beforeDeploy } = record;
    const from = pin ? (pin.from ?? pin.tip) : (beforeDeploy?.revision ?? record.revision);
    const isDefault = commit === undefined || undefined;
    const pinned = { revision, tip, from, cause: "rollback", isDefault } as const;
    return withPing({ ...record, pin: pinned, request: { id } }, client.now());
  });
}

/** Asks the leader to fetch. A standby replica calls this when it receives a webhook. */
export function requestFetch(client: KubeClient, app: AppId): Promise<AppRecord> {
  const fetchRequest = randomUUID();
  return updateRecord(client, app, (record) => ({ ...record, fetchRequest }));
}

function updateRecord(client: KubeClient, app: AppId, change: (record: AppRecord) => AppRecord): Promise<AppRecord> {
  const records = new RecordStore(client, app);
  return records.update((record) => {
    if (!records.exists) throw missingApp(app);
    return change(record);
  });
}

function requireRunningGitApp(app: AppId, { source, paused }: AppRecord): void {
  const name = describeApp(app);
  if (!source) throw new RefusedError("not-from-git", `No service has synced ${name} from git. Use "millrace deploy".`);
  if (paused) throw new RefusedError("paused", `App ${name} is paused. Use "millrace resume" first.`);
}

function previousCommit(record: AppRecord): string {
  const previous = defaultTarget(record);
  if (previous) return previous;
  const message = "The app's history has no earlier commit that synced, other than any that were rolled back from.";
  throw new RefusedError("no-earlier-commit", [neverLiveNotice(record), message].filter(Boolean).join(" "));
}

function findCommit(record: AppRecord, prefix: string): string {
  const [match, other] = syncedCommits(record).filter(
    (commit) => prefix.length >= 4 && commit.startsWith(prefix.toLowerCase()),
  );
  if (other) throw new RefusedError("ambiguous-commit", `"${prefix}" starts more than one commit. Give more of it.`);
  if (match) return match;
  throw new NotFoundError("no-such-commit", `No commit that synced starts with "${prefix}". See "millrace history".`);
}
