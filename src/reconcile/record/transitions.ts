import { isError } from "../../model/problem.ts";
import { haveSameContent, lastGoodCommit, withContent } from "../../state/contents.ts";
import { type AppRecord, isCommit } from "../../state/record.ts";
import type { AppContext } from "../context/context.ts";
import { mergeScopes, scopeKey } from "../context/members.ts";
import type { Plan, SyncTarget } from "../context/sync-plan.ts";
import { jobsAtStart } from "../execute/jobs.ts";
import { withLostRuns } from "../execute/once-runs.ts";
import { withoutConsent } from "./outcome.ts";

// How a sync changes the record. Each step is one write, so a crash leaves a state that the next sync can go on from.

/** Records, before the first write, where the members will be and which revision they come from. */
export function withSyncStart(record: AppRecord, context: AppContext, plan: Plan): AppRecord {
  const { members, client } = context;
  const { target, content, isAlreadyLive } = plan;
  const { revision, source, tip } = target;
  // The revision is recorded before any member exists, so members without one mean that the record was lost.
  const wasLost = record.onceLost || (record.revision === undefined && members.objects.size > 0);
  const tracked = withTracking(wasLost ? withLostRuns(record, plan.index.runs) : record, plan);
  const verifying = record.verifying?.revision === revision || isAlreadyLive ? record.verifying : undefined;
  const voidsConsent = source !== undefined && !isAlreadyLive && !target.confirmPrune;
  return {
    ...withContent(tracked, revision, source && content),
    source: source ?? (record.source && { ...record.source, digest: "" }),
    beforeDeploy: source ? undefined : lastGoodCommit(record),
    tip: tip ?? record.tip,
    revision,
    revisionSince: record.revision === revision ? record.revisionSince : new Date(client.now()).toISOString(),
    live: { revision, content, subject: target.subject?.slice(0, 200) },
    settled: plan.isAlreadySynced,
    sizeBeforePrune: sizeBeforePrune(record, members.objects.size, plan),
    verified: verifiedAtStart(record, target),
    verifying: verifying && { ...verifying, revision },
    // A deploy clears the service's warnings, since that service may be gone. If it still runs, it writes them again.
    warnings: source && record.warnings,
    jobs: jobsAtStart(record, context, plan),
    request: voidsConsent ? withoutConsent(record.request) : record.request,
  };
}

/** After a person has rolled back, a failed verification must not return to the commit that they left. */
function verifiedAtStart(record: AppRecord, { trigger, revision }: SyncTarget): AppRecord["verified"] {
  const isLeft = trigger === "rollback" && !haveSameContent(record, record.verified?.revision, revision);
  return isLeft ? { revision } : record.verified;
}

function sizeBeforePrune(record: AppRecord, size: number, { prune }: Plan): number | undefined {
  return prune.deletions.length + prune.held.length > 0 ? (record.sizeBeforePrune ?? size) : undefined;
}

export function withTracking(record: AppRecord, { scopes, needsSearch }: Plan): AppRecord {
  return { ...record, scopes: [...mergeScopes(record.scopes, scopes)], needsSearch: needsSearch || undefined };
}

/** Records that the revision is healthy and verified. Only a commit that was applied whole can be rolled back to. */
export function withSettled(
  record: AppRecord,
  { target, heldBack, problems }: Plan,
  content: string | undefined,
): AppRecord {
  const isWhole = heldBack.size === 0 && !problems.some(isError);
  const isHotfix = record.source !== undefined && !target.source;
  const verified = { revision: isWhole && !isHotfix ? target.revision : (record.verified?.revision ?? ""), content };
  return {
    ...record,
    settled: isWhole,
    verified: isWhole || content ? verified : record.verified,
    verifying: undefined,
  };
}

/** One write stores the failure and the pin, so that a crash cannot lose the rollback. A person's pin stays. */
export function withFailedVerification(record: AppRecord, { revision, tip }: SyncTarget, failure: string): AppRecord {
  const back = record.verified?.revision;
  const pin =
    tip && isCommit(back) && back !== revision && record.pin?.cause !== "rollback"
      ? { revision: back, tip, cause: "verification" as const, message: failure }
      : record.pin;
  return { ...record, pin, verifying: record.verifying && { ...record.verifying, failure } };
}

/** A kind leaves the record once git no longer has it and a list has shown no member of it. */
export function withoutIdleScopes(record: AppRecord, { members }: AppContext, { index }: Plan): AppRecord {
  const wanted = new Set(index.scopes.map(scopeKey));
  return { ...record, scopes: record.scopes.filter((scope) => wanted.has(scopeKey(scope)) || members.mayHold(scope)) };
}
