import type { AppGauges } from "../metrics/syncs.ts";
import { haveSameContent } from "../state/contents.ts";
import type { AppRecord, SyncEntry } from "../state/record.ts";

/** Returns the gauges that follow from the record alone, so that every process gives the same values. */
export function gaugesOf(record: AppRecord): AppGauges {
  const { status, paused, pin, held, drifted } = record;
  return {
    revision: lastSynced(record),
    rejected: rejectedCommit(record),
    ready: Number(status?.result === "succeeded" && pin?.cause !== "verification"),
    paused: paused ? 1 : 0,
    pinned: pin ? 1 : 0,
    held: held?.count ?? 0,
    drifted: drifted?.count ?? 0,
  };
}

function lastSynced(record: AppRecord): string | undefined {
  const { settled, revision, history, verified } = record;
  if (settled) return revision;
  // A commit that is rejected and yet went live has synced without the objects that were held back.
  const synced = history.find(({ result, liveAt }) => result === "succeeded" || (result === "rejected" && liveAt));
  // The history leaves out commits to other files.
  const later = [synced?.result === "rejected" ? revision : undefined, verified?.revision];
  if (!synced) return verified?.revision || undefined;
  return later.find((commit) => haveSameContent(record, commit, synced.revision)) ?? synced.revision;
}

/** Returns the commit that brought the errors, which stays the same through later commits to other files. */
function rejectedCommit(record: AppRecord): string | undefined {
  const { status, tip, pin, history } = record;
  const rejectionOf = (commit: string | undefined): SyncEntry | undefined => {
    const entry = history.find(({ revision }) => haveSameContent(record, revision, commit));
    return entry?.result === "rejected" ? entry : undefined;
  };
  // While git is down, the status is about the outage, and the commit is no less rejected.
  if (!status?.revision) return pin?.tip === tip ? undefined : rejectionOf(tip)?.revision;
  return status.result === "rejected" ? (rejectionOf(status.revision) ?? status).revision : undefined;
}
