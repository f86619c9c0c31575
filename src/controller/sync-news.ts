import { digestOf } from "../lib/digest.ts";
import { shortRevision } from "../lib/format.ts";
import { isError } from "../model/problem.ts";
import type { SyncEvent } from "../notify/event.ts";
import { countChanges, type Outcome, plainProblem } from "../reconcile/record/outcome.ts";
import { haveSameContent } from "../state/contents.ts";
import type { AppId } from "../state/ownership.ts";
import type { Announced, AppRecord } from "../state/record.ts";

// Decides what an outcome has to tell that has not been told. Everything here is pure, and announcer.ts does the sending.

/** `status` is the result again, for the commit status of a commit that changed only other files. */
export const KINDS = ["result", "status", "rollback"] as const;

export type Kind = (typeof KINDS)[number];

interface News {
  /** The events that the outcome stands for, whether or not they have been sent. */
  readonly events: Partial<Record<Kind, SyncEvent>>;
  /** `cause` is left out if only the record knows it. */
  readonly result?: Pick<Announced, "revision" | "result" | "cause">;
  /** The sync made its commit the live one. */
  readonly wentLive: boolean;
  /** The outcome is about the commit that the app is meant to be at, and that commit is live. */
  readonly isLive: boolean;
}

const UNVERIFIED = "It failed verification.";
const OPS = ["create", "update", "replace", "delete", "orphan", "run"];

/** Returns what the record says was announced. If it does not say, its status counts as announced. */
export function announcedBefore(record: AppRecord): Announced {
  const { announced, status, pin, tip, revisionSince: liveSince } = record;
  if (announced) return announced;
  if (pin?.cause === "verification" && pin.tip === tip) return { revision: tip, result: "failed", liveSince };
  const { revision = "", result = "", message } = status ?? {};
  return { revision, result, cause: causeOf(revision, message), liveSince };
}

/** `ownFailure` is the cause of the last failure that this process saw, and the only text of a pin that is trusted. */
export function newsOf(app: AppId, outcome: Outcome, record: AppRecord, ownFailure: string | undefined): News {
  const { target, result, liveAt, isAlreadyLive } = outcome;
  const { revision, tip, verificationFailure, isFallback } = target;
  if (result === "superseded") return { events: {}, wentLive: false, isLive: false };
  const isPinned = verificationFailure !== undefined || target.trigger === "rollback";
  const isLive = Boolean(liveAt || isAlreadyLive) && (isPinned || !record.pin);
  const failure = verificationFailure && (verificationFailure === ownFailure ? ownFailure : UNVERIFIED);
  const rollback = isPinned && isLive ? rollbackEvent(app, outcome, failure) : undefined;
  const told = (event: SyncEvent, facts: News["result"]): News => ({
    events: { result: event, status: { ...event, isStatusOnly: true }, rollback },
    result: facts,
    wentLive: liveAt !== undefined && !isFallback,
    isLive,
  });
  // The commit that failed verification is not synced again, so its pin has to stand for that failure.
  if (failure && tip && record.pin?.tip === tip) {
    const event = { type: "sync-failed", app, revision: tip, message: failure, counts: {}, problems: [] } as const;
    return told(event, { revision: tip, result: "failed" });
  }
  if (isFallback) return { events: { rollback }, wentLive: false, isLive };
  const { message, cause = message } = outcome;
  const problems = outcome.problems.filter(isError).map(plainProblem);
  const details = { revision: revision || undefined, message, counts: countsOf(outcome, record), problems };
  return told({ type: `sync-${result}`, app, ...details }, { revision, result, cause: causeOf(revision, cause) });
}

/** Returns what is announced after this news. What it adds to `pending` has the time `now`. */
export function withNews(before: Announced, news: News, record: AppRecord, now: string): Announced {
  const { result, events, isLive } = news;
  const pending = { ...before.pending };
  if (result && !isSameResult(before, news, record)) Object.assign(pending, { result: now, status: undefined });
  else if (result && result.revision !== before.revision) pending.status = now;
  if (isLive && record.revisionSince !== before.liveSince) pending.rollback = events.rollback && now;
  return { ...before, ...result, ...(isLive && { liveSince: record.revisionSince }), pending };
}

export function rollbackEvent(app: AppId, { target, result }: Outcome, why: string | undefined): SyncEvent {
  const where = `${result === "succeeded" ? "Back at" : "Returning to"} ${target.revision}.`;
  const message = `${where} ${why ?? "Someone asked for a rollback."}`;
  return { type: "sync-rolled-back", app, revision: target.tip, message };
}

function isSameResult(before: Announced, { result, wentLive }: News, record: AppRecord): boolean {
  if (result?.result !== before.result || (result.cause ?? before.cause) !== before.cause) return false;
  // A commit that has the same content and yet had to be applied undoes one whose sync never ended.
  if (wentLive) return result.revision === before.revision;
  return haveSameContent(record, result.revision, before.revision);
}

/** A message may name its commit, and a commit to other files still fails for the same cause. */
function causeOf(revision: string, message = ""): string {
  const general = revision ? message.replaceAll(revision, "").replaceAll(shortRevision(revision), "") : message;
  return digestOf(general.slice(0, 200));
}

/** After a crash the changes have been made already. The history has their numbers, which cannot carry text. */
function countsOf({ target, result, changes, isAlreadySynced }: Outcome, record: AppRecord): Record<string, number> {
  const [last] = record.history;
  const isRepeat = isAlreadySynced && changes.length === 0 && record.announced?.pending?.result !== undefined;
  if (!isRepeat || last?.revision !== target.revision || last.result !== result) return countChanges(changes);
  return Object.fromEntries(Object.entries(last.counts).filter(([op]) => OPS.includes(op)));
}
