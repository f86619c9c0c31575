import { isError } from "../manifests/problem.ts";
import { type AppRecord, isCommit } from "../record/record.ts";
import type { AppContext } from "./context.ts";
import { scopeKey } from "./members.ts";
import { withLostRuns } from "./once.ts";
import type { Goal, Plan } from "./prepare.ts";
import { mergeScopes } from "./tracking.ts";

// How a sync changes the record. Each step is one write, so a crash leaves a state that the next sync can go on from.

/** Before the first write: where members will be, and which revision they come from. */
export function withIntent(record: AppRecord, { members, client }: AppContext, plan: Plan): AppRecord {
  const { revision, source, tip } = plan.goal;
  const isLosingMembers = plan.prune.deletions.length + plan.prune.held.length > 0;
  // The revision is recorded before any member exists, so members without one mean that the record was lost.
  const wasLost = record.onceLost || (record.revision === undefined && members.objects.size > 0);
  return {
    ...withTracking(wasLost ? withLostRuns(record, plan.placed.runs) : record, plan),
    source: source ?? (record.source && { ...record.source, digest: "" }),
    tip: tip ?? record.tip,
    revision,
    revisionSince: record.revision === revision ? record.revisionSince : new Date(client.now()).toISOString(),
    settled: plan.isRoutine,
    sizeBeforePrune: isLosingMembers ? (record.sizeBeforePrune ?? members.objects.size) : undefined,
    verifying: record.verifying?.revision === revision ? record.verifying : undefined,
  };
}

export function withTracking(record: AppRecord, { scopes, needsSearch }: Plan): AppRecord {
  return { ...record, scopes: [...mergeScopes(record.scopes, scopes)], needsSearch: needsSearch || undefined };
}

/** Applied, healthy and verified. With objects held back, the revision is none to return to. */
export function withSettled(
  record: AppRecord,
  { goal, heldBack, problems }: Plan,
  content: string | undefined,
): AppRecord {
  const isWhole = heldBack.size === 0 && !problems.some(isError);
  const verified = { revision: isWhole ? goal.revision : (record.verified?.revision ?? ""), content };
  return {
    ...record,
    settled: isWhole,
    verified: isWhole || content ? verified : record.verified,
    verifying: undefined,
  };
}

/** The pin goes in with the failure, so that no crash can forget the rollback. */
export function withFailedVerification(record: AppRecord, { revision, tip }: Goal, failure: string): AppRecord {
  const back = record.verified?.revision;
  const pin =
    tip && isCommit(back) && back !== revision
      ? { revision: back, tip, cause: "verification" as const, message: failure }
      : record.pin;
  return { ...record, pin, verifying: record.verifying && { ...record.verifying, failure } };
}

/** A kind leaves the record once git no longer has it and a list has shown no member of it. */
export function withoutIdleScopes(record: AppRecord, { members }: AppContext, { placed }: Plan): AppRecord {
  const wanted = new Set(placed.scopes.map(scopeKey));
  return { ...record, scopes: record.scopes.filter((scope) => wanted.has(scopeKey(scope)) || members.mayHold(scope)) };
}
