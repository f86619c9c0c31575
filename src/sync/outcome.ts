import { refOf } from "../kube/object.ts";
import type { ManifestProblem } from "../manifests/manifest.ts";
import { errorsFirst, isError, type Problem } from "../manifests/problem.ts";
import type { Desired } from "../plan/desired.ts";
import { groupBy } from "../plan/graph.ts";
import type { Held } from "../plan/prune.ts";
import { type AppRecord, HISTORY_LENGTH, SAMPLE_LENGTH, type SyncEntry, type SyncResult } from "../record/record.ts";
import type { Change } from "./context.ts";
import type { Goal } from "./prepare.ts";

export interface Outcome {
  readonly goal: Omit<Goal, "loaded">;
  readonly result: SyncResult;
  readonly message?: string;
  readonly startedAt: Date;
  /** When the revision became the live one, if this sync made it so. */
  readonly liveAt?: string;
  readonly isRoutine?: boolean;
  readonly changes: readonly Change[];
  readonly problems: readonly ManifestProblem[];
  /** Undefined where the sync did not get far enough to know. */
  readonly held?: readonly Held[];
  readonly drifted?: readonly Desired[];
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
export function withOutcome(record: AppRecord, outcome: Outcome, now: Date): AppRecord {
  const { goal, result, held, drifted } = outcome;
  const isFinal = result !== "superseded";
  const isPrunePending = held?.some(({ reason }) => reason === "too-many" || reason === "disabled") ?? true;
  return {
    ...record,
    tip: goal.tip ?? record.tip,
    source: record.source ?? goal.source,
    status: goal.isFallback || !isFinal ? record.status : statusOf(outcome, record),
    history: isNews(outcome, record) ? withEntry(record.history, entryOf(outcome, now)) : record.history,
    sizeBeforePrune: isPrunePending ? record.sizeBeforePrune : undefined,
    request: goal.confirmPrune && result === "succeeded" ? withoutConsent(record.request) : record.request,
    handledRequest: (isFinal && goal.request?.id) || record.handledRequest,
    held: held ? sample(held, ({ object, reason, message }) => ({ ...nameOf(object), reason, message })) : record.held,
    drifted: drifted ? sample(drifted, ({ object }) => nameOf(object)) : record.drifted,
  };
}

function withoutConsent(request: AppRecord["request"]): AppRecord["request"] {
  return request && { ...request, confirmPrune: undefined };
}

/** False for an idle pass, and for a retry that ended as the last attempt did. */
function isNews({ goal, result, message, changes, liveAt, isRoutine }: Outcome, record: AppRecord): boolean {
  if (changes.length > 0 || liveAt || (goal.request && result !== "superseded")) return true;
  if (result === "superseded" || (isRoutine && result === "succeeded" && goal.isFallback)) return false;
  const last = record.history.find((entry) => entry.revision === goal.revision);
  return last?.result !== result || last.message !== message?.slice(0, LONGEST_TEXT);
}

function statusOf({ goal, result, message, problems, isRoutine }: Outcome, { status }: AppRecord): AppRecord["status"] {
  const keepsWarnings = isRoutine && result !== "rejected" && status?.revision === goal.revision;
  return {
    result,
    revision: goal.revision,
    message: message?.slice(0, LONGEST_TEXT),
    problems: keepsWarnings ? status.problems : errorsFirst(problems).slice(0, SAMPLE_LENGTH).map(plainProblem),
  };
}

function entryOf({ goal, result, message, startedAt, liveAt, changes, isRoutine }: Outcome, now: Date): SyncEntry {
  return {
    revision: goal.revision,
    subject: goal.subject?.slice(0, 200),
    result,
    trigger: isRoutine && changes.some(({ isRepair }) => isRepair) ? "drift" : goal.trigger,
    startedAt: startedAt.toISOString(),
    finishedAt: now.toISOString(),
    liveAt,
    message: message?.slice(0, LONGEST_TEXT),
    counts: countChanges(changes),
    changes: changes.slice(0, SAMPLE_LENGTH).map(({ op, kind, namespace, name }) => ({ op, kind, namespace, name })),
  };
}

/** A run of repairs or of failures takes one place, so that it cannot push out the commits to roll back to. */
function withEntry(history: readonly SyncEntry[], entry: SyncEntry): SyncEntry[] {
  const [last, ...older] = history;
  const isAlike = (other: SyncEntry): boolean =>
    other.revision === entry.revision &&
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
