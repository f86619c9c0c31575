import { randomUUID } from "node:crypto";
import type { KubeClient } from "../kube/client.ts";
import { type AppId, describeApp } from "../state/ownership.ts";
import type { AppRecord } from "../state/record.ts";
import { RecordStore } from "../state/store.ts";
import { isRefusedSincePin } from "./app-state.ts";
import { defaultTarget, neverLiveNotice, syncedCommits } from "./rollback.ts";

// The command line and the API steer the service through the app's record, so neither needs to reach it.

/** The app, or what was asked of it, does not exist. */
export class NotFoundError extends Error {}
/** The app is in a state in which that cannot be done. */
export class RefusedError extends Error {}

export function missingApp(app: AppId): NotFoundError {
  return new NotFoundError(`There is no app "${app.name}" in namespace "${app.namespace}". Try "millrace list -A".`);
}

export async function readRecord(client: KubeClient, app: AppId): Promise<AppRecord> {
  const records = new RecordStore(client, app);
  const record = await records.read();
  if (!records.exists) throw missingApp(app);
  return record;
}

export function pauseApp(client: KubeClient, app: AppId, by?: string): Promise<AppRecord> {
  const paused = { at: new Date(client.now()).toISOString(), by };
  return steer(client, app, (record) => ({ ...record, paused: record.paused ?? paused }));
}

export function resumeApp(client: KubeClient, app: AppId): Promise<AppRecord> {
  return steer(client, app, (record) => ({ ...record, paused: undefined, pin: undefined }));
}

/** Consent to prune covers the revision whose held objects the user could see, and no later one. */
export function requestSync(
  client: KubeClient,
  app: AppId,
  { confirmPrune, confirmRuns }: { readonly confirmPrune?: boolean; readonly confirmRuns?: boolean } = {},
): Promise<AppRecord> {
  const id = randomUUID();
  return steer(client, app, (record) => {
    requireRunningGitApp(app, record);
    const retriesVerification = record.pin?.cause === "verification" && !confirmPrune && !isRefusedSincePin(record);
    const pin = retriesVerification ? undefined : record.pin;
    return { ...record, pin, request: { id, confirmPrune: confirmPrune ? record.revision : undefined, confirmRuns } };
  });
}

/** Returns the commit that a rollback would go to, or throws why there is none. */
export function rollbackTarget(app: AppId, record: AppRecord, commit: string | undefined): string {
  requireRunningGitApp(app, record);
  return commit === undefined ? previousCommit(record) : findCommit(record, commit);
}

/** Without a commit, goes back to the last different content that nobody rolled back from. */
export function rollBack(client: KubeClient, app: AppId, commit?: string): Promise<AppRecord> {
  const id = randomUUID();
  return steer(client, app, (record) => {
    if (record.request?.id === id) return record;
    const revision = rollbackTarget(app, record, commit);
    const { pin, tip = "", beforeDeploy } = record;
    const from = pin ? (pin.from ?? pin.tip) : (beforeDeploy?.revision ?? record.revision);
    const isDefault = commit === undefined || undefined;
    return { ...record, pin: { revision, tip, from, cause: "rollback", isDefault }, request: { id } };
  });
}

/** For a standby replica that received a webhook. */
export function requestFetch(client: KubeClient, app: AppId): Promise<AppRecord> {
  const fetchRequest = randomUUID();
  return steer(client, app, (record) => ({ ...record, fetchRequest }));
}

function steer(client: KubeClient, app: AppId, change: (record: AppRecord) => AppRecord): Promise<AppRecord> {
  const records = new RecordStore(client, app);
  return records.update((record) => {
    if (!records.exists) throw missingApp(app);
    return change(record);
  });
}

function requireRunningGitApp(app: AppId, { source, paused }: AppRecord): void {
  if (!source) throw new RefusedError(`No service has synced ${describeApp(app)} from git. Use "millrace deploy".`);
  if (paused) throw new RefusedError(`App ${describeApp(app)} is paused. Use "millrace resume" first.`);
}

function previousCommit(record: AppRecord): string {
  const previous = defaultTarget(record);
  if (previous) return previous;
  const refusal = "The app's history has no earlier commit that synced, other than any that were rolled back from.";
  throw new RefusedError([neverLiveNotice(record), refusal].filter(Boolean).join(" "));
}

function findCommit(record: AppRecord, prefix: string): string {
  const [match, other] = syncedCommits(record).filter(
    (commit) => prefix.length >= 4 && commit.startsWith(prefix.toLowerCase()),
  );
  if (other) throw new RefusedError(`"${prefix}" starts more than one commit. Give more of it.`);
  if (!match) throw new NotFoundError(`No commit that synced starts with "${prefix}". See "millrace history".`);
  return match;
}
