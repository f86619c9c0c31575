import type { Desired } from "../../app-index/desired.ts";
import { groupBy } from "../../lib/graph.ts";
import { isKind, SECRET } from "../../model/kinds.ts";
import type { ManifestProblem } from "../../model/manifest.ts";
import { refOf } from "../../model/object.ts";
import { errorsFirst, isError, type Problem } from "../../model/problem.ts";
import type { Held } from "../../plan/prune.ts";
import { haveSameContent, liveContent, withContent } from "../../state/contents.ts";
import { type AppRecord, HISTORY_LENGTH, SAMPLE_LENGTH, type SyncEntry, type SyncResult } from "../../state/record.ts";
import type { Change } from "../context/context.ts";
import type { FailedRepair, SyncTarget } from "../context/sync-plan.ts";
import type { PartialSync } from "./partial-sync.ts";

/** `applied` and `notApplied` are set if the sync failed with only a part of its changes made. */
export interface Outcome extends Partial<PartialSync> {
  readonly target: Omit<SyncTarget, "loaded">;
  readonly result: SyncResult;
  readonly message?: string;
  /** The message without the lists of what was and was not applied. */
  readonly cause?: string;
  /** The error that made the sync fail, with its causes. It is logged at debug level, and never stored. */
  readonly error?: unknown;
  /** A digest of what the files render to, if they could be read. */
  readonly content?: string;
  readonly startedAt: Date;
  /** When the revision became the live one, if this sync made it so. */
  readonly liveAt?: string;
  readonly isAlreadyLive?: boolean;
  readonly isAlreadySynced?: boolean;
  readonly changes: readonly Change[];
  readonly problems: readonly ManifestProblem[];
  /** The API server's warnings about the real writes. They have been reported already. */
  readonly serverWarnings?: readonly ManifestProblem[];
  /** This is undefined if the sync stopped before pruning was decided. */
  readonly held?: readonly Held[];
  readonly drifted?: readonly Desired[];
  /** These differ from git too, and are not among `drifted`. */
  readonly failedRepairs?: readonly FailedRepair[];
}

const LONGEST_TEXT = 2000;

export function countChanges(changes: readonly { readonly op: string }[]): Record<string, number> {
  return Object.fromEntries([...groupBy(changes, ({ op }) => [op])].map(([op, { length }]) => [op, length]));
}

export function plainProblem({ severity, rule, file, line, column, message, excerpt }: Problem): Problem {
  return {
    severity,
    rule,
    file,
    line,
    column,
    message: message.slice(0, LONGEST_TEXT),
    excerpt: excerpt?.slice(0, 300),
  };
}

export function summarizeErrors(problems: readonly Problem[]): string {
  const [first, ...rest] = problems.filter(isError);
  const more = rest.length > 0 ? ` (and ${rest.length} more)` : "";
  return first ? `${first.file}:${first.line}:${first.column} ${first.rule}: ${first.message}${more}` : "";
}

/** An outcome that says nothing new leaves the record as it is, so that an idle interval writes nothing. */
export function withOutcome(stored: AppRecord, outcome: Outcome, now: Date): AppRecord {
  const { target, result, held, drifted, content } = outcome;
  const record = target.source ? withSameContent(withContent(stored, target.revision, content), outcome, now) : stored;
  const isFinal = result !== "superseded";
  const isPrunePending = held?.some(({ reason }) => reason === "too-many" || reason === "disabled") ?? true;
  return {
    ...record,
    tip: target.tip ?? record.tip,
    source: record.source ?? target.source,
    status: target.isFallback || !isFinal ? statusOfTip(record, target) : statusOf(outcome, record),
    history: belongsInHistory(outcome, record) ? withEntry(record, entryOf(outcome, now)) : record.history,
    sizeBeforePrune: isPrunePending ? record.sizeBeforePrune : undefined,
    request: target.confirmPrune && result === "succeeded" ? withoutConsent(record.request) : record.request,
    handledRequest: (isFinal && target.request?.id) || record.handledRequest,
    held: held ? sample(held, ({ object, reason, message }) => ({ ...nameOf(object), reason, message })) : record.held,
    drifted: drifted ? driftOf(outcome) : record.drifted,
  };
}

/** A commit with the live content becomes the live revision, although nothing had to be written for it. */
function withSameContent(record: AppRecord, { target, content, held, isAlreadyLive }: Outcome, now: Date): AppRecord {
  const { revision, subject, source } = target;
  // No lock is held, so another writer may have made something else live since the plan.
  const isStillLive = liveContent(record) === content || (record.revision === revision && record.source?.digest);
  if (!content || !held || !isAlreadyLive || !isStillLive) return record;
  return {
    ...record,
    source,
    revision,
    revisionSince: record.revision === revision ? record.revisionSince : now.toISOString(),
    live: { revision, content, subject: subject?.slice(0, 200) },
    beforeDeploy: undefined,
    verified: record.settled ? { ...record.verified, revision } : record.verified,
  };
}

function driftOf({ drifted = [], failedRepairs = [] }: Outcome): AppRecord["drifted"] {
  const all = [...failedRepairs, ...drifted.map((desired) => ({ desired, message: undefined }))];
  return sample(all, ({ desired: { object, digest }, message }) => ({
    ...nameOf(object),
    message,
    // Whoever may read the record could test guesses at a Secret's value against its digest.
    digest: message && !isKind(object, SECRET) ? digest : undefined,
  }));
}

export function withoutConsent(request: AppRecord["request"]): AppRecord["request"] {
  return request && { ...request, confirmPrune: undefined };
}

/** The history leaves out idle rounds, commits that change nothing of the app, and retries with the same result. */
function belongsInHistory(outcome: Outcome, record: AppRecord): boolean {
  const { target, result, changes, liveAt, isAlreadySynced } = outcome;
  if (changes.length > 0 || liveAt || (target.request && result !== "superseded")) return true;
  if (result === "superseded" || (isAlreadySynced && result === "succeeded" && target.isFallback)) return false;
  // The revert of a rejected commit writes nothing, but it does change the app's files.
  const isNewTip = target.revision === target.tip && !haveSameContent(record, record.tip ?? target.tip, target.tip);
  const last = record.history.find((entry) => haveSameContent(record, entry.revision, target.revision));
  return isNewTip || last?.result !== result || last.message !== shortCause(outcome);
}

/** Once a rejected commit is reverted, the newest commit is again the one that failed verification. */
function statusOfTip(record: AppRecord, { verificationFailure, tip }: Outcome["target"]): AppRecord["status"] {
  const { pin, status } = record;
  if (!verificationFailure || !pin || pin.tip !== tip || haveSameContent(record, status?.revision, tip)) return status;
  return { result: "failed", revision: pin.tip, message: verificationFailure.slice(0, LONGEST_TEXT), problems: [] };
}

function statusOf(outcome: Outcome, record: AppRecord): AppRecord["status"] {
  const {
    target,
    result,
    problems,
    isAlreadySynced,
    isAlreadyLive,
    serverWarnings = [],
    applied,
    notApplied,
  } = outcome;
  const { status } = record;
  const earlier = haveSameContent(record, status?.revision, target.revision) ? (status?.problems ?? []) : [];
  const keepsWarnings = isAlreadySynced && result !== "rejected" && status?.revision === target.revision;
  const found = keepsWarnings ? earlier : problems;
  // The API server warns only when an object is written, so its warnings stand until the content changes.
  const stillValid = [...(isAlreadyLive ? earlier : []), ...serverWarnings].filter(
    ({ rule, message }) => rule === "server-warning" && !found.some((problem) => problem.message === message),
  );
  return {
    result,
    revision: target.revision,
    message: shortCause(outcome),
    problems: errorsFirst([...found, ...stillValid])
      .slice(0, SAMPLE_LENGTH)
      .map(plainProblem),
    applied,
    notApplied,
  };
}

function shortCause({ cause, message }: Outcome): string | undefined {
  return (cause ?? message)?.slice(0, LONGEST_TEXT);
}

function entryOf(outcome: Outcome, now: Date): SyncEntry {
  const { target, result, startedAt, liveAt, changes, isAlreadySynced } = outcome;
  return {
    revision: target.revision,
    subject: target.subject?.slice(0, 200),
    result,
    trigger: isAlreadySynced && changes.some(({ isRepair }) => isRepair) ? "drift" : target.trigger,
    startedAt: startedAt.toISOString(),
    finishedAt: now.toISOString(),
    liveAt,
    message: shortCause(outcome),
    counts: countChanges(changes),
    changes: changes.slice(0, SAMPLE_LENGTH).map(({ op, kind, namespace, name }) => ({ op, kind, namespace, name })),
  };
}

/** A series of repairs or failures shares one entry, so that it cannot push out the commits to roll back to. */
function withEntry(record: AppRecord, entry: SyncEntry): SyncEntry[] {
  const { history } = record;
  const [last, ...older] = history;
  const isAlike = (other: SyncEntry): boolean =>
    haveSameContent(record, other.revision, entry.revision) &&
    other.result === entry.result &&
    !other.liveAt &&
    (entry.result === "succeeded"
      ? other.trigger === "drift" && entry.trigger === "drift"
      : entry.trigger !== "request");
  return [entry, ...(last && isAlike(last) ? older : history)].slice(0, HISTORY_LENGTH);
}

function sample<Item, Shown>(
  items: readonly Item[],
  show: (item: Item) => Shown,
): { count: number; objects: Shown[] } | undefined {
  return items.length > 0 ? { count: items.length, objects: items.slice(0, SAMPLE_LENGTH).map(show) } : undefined;
}

function nameOf(object: Held["object"]): { kind: string; namespace: string; name: string } {
  const { kind, namespace, name } = refOf(object);
  return { kind, namespace, name: name || (object.metadata.generateName ?? "") };
}
