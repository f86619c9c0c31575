import { randomUUID } from "node:crypto";
import type { KubeClient } from "../kube/client.ts";
import { shortRevision } from "../lib/format.ts";
import { haveSameContent } from "../state/contents.ts";
import type { AppId } from "../state/ownership.ts";
import { type AppRecord, isCommit, type SyncEntry } from "../state/record.ts";
import { RecordStore } from "../state/store.ts";

/** Returns the last commit that synced, whose content differs from the live one's, and that nobody rolled back from. */
export function defaultTarget(record: AppRecord): string | undefined {
  const { history, pin, revision = "" } = record;
  const versionOf = versionsIn(record);
  const excluded = new Set([...abandonedVersions(history, versionOf), versionOf(revision)]);
  let synced = history.filter(hasSynced);
  if (pin) {
    // A second rollback goes further back, and never forwards again.
    const pinned = versionOf(pin.revision);
    excluded.add(pinned);
    synced = synced.slice(synced.findIndex((entry) => isPush(entry) && versionOf(entry.revision) === pinned) + 1);
  }
  return synced.find((entry) => !excluded.has(versionOf(entry.revision)))?.revision;
}

/** Returns the commits in the history that synced, and the known commits with the same content as one of them. */
export function syncedCommits(record: AppRecord): readonly string[] {
  const listed = record.history.filter(hasSynced).map(({ revision }) => revision);
  const sameContent = Object.keys(record.contents ?? {}).filter((commit) =>
    listed.some((other) => haveSameContent(record, commit, other)),
  );
  return [...new Set([...listed, ...sameContent])];
}

/** Returns a notice if the newest commit was rejected, since the user may think a rollback undoes that one. */
export function neverLiveNotice(record: AppRecord): string | undefined {
  const { status, tip, revision } = record;
  const isRejected = status?.result === "rejected" && haveSameContent(record, status.revision, tip);
  if (!isRejected || !tip || !revision || haveSameContent(record, tip, revision)) return undefined;
  const [newest, live] = [tip, revision].map(shortRevision);
  return `The newest commit, ${newest}, was rejected and was never live. A rollback undoes ${live}, which is live.`;
}

function hasSynced({ result, revision }: SyncEntry): boolean {
  return result === "succeeded" && isCommit(revision);
}

function isRollback({ trigger }: SyncEntry): boolean {
  return trigger === "rollback" || trigger === "verification";
}

function isPush(entry: SyncEntry): boolean {
  return !isRollback(entry) && entry.trigger !== "drift";
}

/**
 * Returns the versions that a default rollback skips. One that failed verification is eligible again once it syncs. One
 * that a user rolled back from is eligible only after a rollback to it by name, because `resume` and later commits
 * restore it without anyone choosing it.
 */
function abandonedVersions(history: readonly SyncEntry[], versionOf: (revision: string) => string): Set<string> {
  const [failed, rolledBack] = [new Set<string>(), new Set<string>()];
  let live: string | undefined;
  for (const entry of history.toReversed()) {
    const version = versionOf(entry.revision);
    if (hasSynced(entry)) failed.delete(version);
    if (!entry.liveAt) continue;
    if (live && entry.trigger === "verification") failed.add(live);
    if (live && entry.trigger === "rollback") rolledBack.add(live);
    if (entry.trigger === "rollback") rolledBack.delete(version);
    live = version;
  }
  return new Set([...failed, ...rolledBack]);
}

/**
 * Returns a function from a commit to its content's digest. Records of earlier releases have no digests, so there a
 * commit that synced without changes counts as equal to the one before it.
 */
function versionsIn({ history, contents }: AppRecord): (revision: string) => string {
  const known = new Map(Object.entries(contents ?? {}));
  const versionOf = (revision: string): string => known.get(revision) ?? revision;
  const wentLive = history.filter(({ liveAt }) => liveAt);
  for (const [index, entry] of wentLive.entries()) {
    const before = wentLive[index + 1];
    const changedNothing = hasSynced(entry) && Object.keys(entry.counts).length === 0;
    if (changedNothing && before && hasSynced(before) && !known.has(before.revision)) {
      known.set(before.revision, versionOf(entry.revision));
    }
  }
  return versionOf;
}

export type Preview = NonNullable<NonNullable<AppRecord["preview"]>["answer"]>;

const PREVIEW_TIMEOUT_MS = 20_000;
const CLEANUP_TIMEOUT_MS = 2000;

/** Asks the service what a rollback to the commit would change. Returns undefined if no service answers in time. */
export async function requestPreview(
  client: KubeClient,
  app: AppId,
  revision: string,
  signal: AbortSignal,
): Promise<Preview | undefined> {
  const id = randomUUID();
  const records = new RecordStore(client, app);
  await records.update((record) => (records.exists ? { ...record, preview: { id, revision } } : record));
  try {
    const isAnswered = ({ preview }: AppRecord): boolean => preview?.id === id && preview.answer !== undefined;
    return (await records.waitUntil(isAnswered, PREVIEW_TIMEOUT_MS, signal))?.preview?.answer;
  } finally {
    const withoutRequest = (record: AppRecord): AppRecord =>
      record.preview?.id === id ? { ...record, preview: undefined } : record;
    await records.update(withoutRequest, AbortSignal.timeout(CLEANUP_TIMEOUT_MS)).catch(() => {});
  }
}
