import { isDeepStrictEqual } from "node:util";
import { without } from "../lib/fields.ts";
import type { AppRecord, Pin, SyncResult } from "../state/record.ts";

// Decides which commit an app should be at, and when to sync it. Everything here is pure: app-controller.ts feeds it
// events and performs the effects. A round is one look at the app. It syncs the wanted commit, and if that cannot be
// applied, it falls back to repairing the last good one.

export interface GitState {
  /** The newest commit of the ref. It keeps its value while git is down. */
  readonly tip?: string;
  /** This is set if git did not answer the last time that it was asked. */
  readonly error?: unknown;
}

export interface AppState {
  readonly git: GitState;
  readonly isOutageReported?: boolean;
  readonly record?: AppRecord;
  /** What caused the next round, for the app's history. */
  readonly trigger?: string;
  /** The id of the last sync request after which git was polled. A request waits for that, so it gets no stale commit. */
  readonly fetchedRequest?: string;
  /** This is set after a failure. `rejected` names the commit if nothing of it was applied. */
  readonly retry?: { readonly failures: number; readonly at: number; readonly rejected?: string };
  /** The round in progress, with the tip that it started from. */
  readonly round?: { readonly tip?: string };
}

export type ControllerEvent =
  | ({ readonly type: "git-answered"; readonly trigger: string; readonly request?: string } & GitState)
  | { readonly type: "record-changed"; readonly record?: AppRecord; readonly isLocked: boolean }
  | {
      readonly type: "member-changed";
      readonly isEdited: boolean;
      readonly isHealthChanged: boolean;
      readonly hasFailedRepair: boolean;
      readonly ignoresDrift: boolean;
    }
  | { readonly type: "round-started" | "round-ended" | "outage-handled" }
  | {
      readonly type: "sync-ended";
      readonly result: SyncResult;
      readonly wasCancelled: boolean;
      /** The commit, if nothing of it was applied. */
      readonly rejected?: string;
      /** The sync applied a commit, and was not itself a rollback after a failed verification. */
      readonly mayNeedRollback?: boolean;
      readonly nextRepairMs?: number;
    }
  | { readonly type: "fallback-ended"; readonly nextRepairMs?: number };

export type Effect =
  | { readonly type: "start-round" }
  /** This replaces the last timer. Without `ms`, no timer is left. */
  | { readonly type: "set-timer"; readonly ms?: number }
  | { readonly type: "cancel-round"; readonly reason: string }
  | { readonly type: "cancel-round-if-content-changed" }
  | { readonly type: "ask-git"; readonly trigger: string; readonly request?: string }
  | { readonly type: "skip"; readonly reason: string };

export interface Clock {
  readonly now: number;
  readonly retryMs: (failures: number) => number;
}

type Next = readonly [AppState, ...Effect[]];
type EventOf<Type> = Extract<ControllerEvent, { type: Type }>;

export const INITIAL_STATE: AppState = { git: {} };

/** A timer can fire a little early, and the round would then find that nothing is due. */
const TIMER_MARGIN_MS = 5;

/** Returns the next state, followed by the effects to perform. */
export function reduce(state: AppState, event: ControllerEvent, clock: Clock): Next {
  switch (event.type) {
    case "git-answered":
      return gitAnswered(state, event);
    case "record-changed":
      return recordChanged(state, event);
    case "member-changed":
      return memberChanged(state, event);
    case "round-started":
      return [{ ...state, trigger: undefined, round: { tip: state.git.tip } }];
    case "outage-handled":
      // While git is down, its own backoff sets the pace.
      return [{ ...state, isOutageReported: true, retry: undefined }];
    case "sync-ended":
      return syncEnded(state, event, clock);
    case "fallback-ended":
      return [state, timer(state, event.nextRepairMs, clock)];
    case "round-ended":
      return [{ ...state, round: undefined }];
  }
}

function gitAnswered(state: AppState, { tip = state.git.tip, error, trigger, request }: EventOf<"git-answered">): Next {
  const [isNewCommit, isNewRequest] = [tip !== state.git.tip, request !== state.fetchedRequest];
  const effects: Effect[] = [];
  if (isNewCommit) effects.push({ type: "cancel-round-if-content-changed" });
  if (isNewRequest) effects.push({ type: "cancel-round", reason: "A sync was requested." });
  const retry = isNewCommit || isNewRequest || trigger === "webhook" ? undefined : state.retry;
  const next = { ...state, git: { tip, error }, isOutageReported: false, fetchedRequest: request, retry };
  if (retry && trigger === "interval") return skip(next, `the commit is unchanged, and ${describeRetry(next)}`);
  return startRound(next, trigger, ...effects);
}

/** The command line and a standby replica steer the service by changing the record. */
function recordChanged(state: AppState, { record, isLocked }: EventOf<"record-changed">): Next {
  const before = state.record;
  const next = { ...state, record };
  if (before && record && differsOnlyInNotes(before, record)) return [next];
  const request = record?.request?.id;
  const fetch: Effect = { type: "ask-git", trigger: "request", request };
  const isPauseChanged = (before?.paused === undefined) !== (record?.paused === undefined);
  // The service drops a pin only once the ref has moved on, so a pin on the current tip was dropped by a person.
  const isResumed = before?.pin && !record?.pin && [state.git.tip, state.round?.tip].includes(before.pin.tip);
  if (isPauseChanged || isResumed) {
    return [{ ...next, retry: undefined }, { type: "cancel-round", reason: "The app was paused or resumed." }, fetch];
  }
  if (request !== before?.request?.id && request !== record?.handledRequest) return [next, fetch];
  if (before && record?.fetchRequest !== before.fetchRequest) return [next, { type: "ask-git", trigger: "webhook" }];
  // A round in progress has written the record itself, which is no decision worth a line in the log.
  if (isLocked) return state.round ? [next] : skip(next, "the record changed, but another writer holds the app's lock");
  // The service writes the record after each failure, and that must not cut its own backoff short.
  if ((state.retry || state.git.error) && record?.status) return skip(next, "the record changed during a backoff");
  return startRound(next, "drift");
}

/** No sync reads these fields, so a heartbeat costs no round. */
const NOTES = ["heartbeat", "ping", "warningEnds", "announced", "hadPlainContext"];

function differsOnlyInNotes(before: AppRecord, after: AppRecord): boolean {
  return !isDeepStrictEqual(before, after) && isDeepStrictEqual(without(before, NOTES), without(after, NOTES));
}

function memberChanged(state: AppState, event: EventOf<"member-changed">): Next {
  const { isEdited, isHealthChanged, hasFailedRepair, ignoresDrift } = event;
  const mayHaveRecovered = state.retry && isHealthChanged;
  if (mayHaveRecovered || (isEdited && (hasFailedRepair || !ignoresDrift))) return startRound(state, "drift");
  return skip(state, isEdited ? "the app ignores drift" : "only the object's status changed");
}

function syncEnded(state: AppState, event: EventOf<"sync-ended">, clock: Clock): Next {
  const { result, wasCancelled, rejected, mayNeedRollback, nextRepairMs } = event;
  const isOutdated = wasCancelled || result === "superseded" || state.round?.tip !== state.git.tip;
  const failures = (state.retry?.failures ?? 0) + 1;
  const retry = { failures, at: clock.now + clock.retryMs(failures), rejected };
  const next = { ...state, retry: result === "succeeded" || isOutdated ? undefined : retry };
  // A failed verification has pinned the last verified commit, and the rollback does not wait for a backoff.
  const rollsBack = mayNeedRollback && state.record?.pin?.cause === "verification";
  return [next, timer(next, nextRepairMs, clock), ...(rollsBack ? [{ type: "start-round" } as const] : [])];
}

/** When several causes share a round, an interval or drift does not hide a more telling one. */
function startRound(state: AppState, trigger: string, ...effects: Effect[]): Next {
  const isKept = state.trigger && (trigger === "interval" || trigger === "drift");
  return [isKept ? state : { ...state, trigger }, ...effects, { type: "start-round" }];
}

function skip(state: AppState, reason: string): Next {
  return [state, { type: "skip", reason }];
}

export function describeRetry({ retry }: AppState): string {
  return `its next retry is at ${new Date(retry?.at ?? 0).toISOString()}`;
}

function timer({ retry }: AppState, nextRepairMs: number | undefined, { now }: Clock): Effect {
  const waits = [nextRepairMs, retry && Math.max(0, retry.at - now)].filter((ms) => ms !== undefined);
  return { type: "set-timer", ms: waits.length > 0 ? Math.min(...waits) + TIMER_MARGIN_MS : undefined };
}

export type Step =
  | { readonly type: "skip"; readonly reason: string }
  | { readonly type: "sync"; readonly tip: string; readonly request?: AppRecord["request"] }
  /** Without `rejected`, the reason to fall back is that git is down. */
  | { readonly type: "fall-back"; readonly rejected?: string; readonly request?: AppRecord["request"] };

/** Returns what the round in progress does first. */
export function firstStep({ git, round, retry, fetchedRequest }: AppState, record: AppRecord, now: number): Step {
  if (record.paused) return { type: "skip", reason: "the app is paused" };
  const { id } = record.request ?? {};
  const request = id !== record.handledRequest && id === fetchedRequest ? record.request : undefined;
  // An open request fails with git's error, so that its caller stops waiting.
  if (git.error) return { type: "fall-back", request };
  if (!round?.tip) return { type: "skip", reason: "git had not answered when the round started" };
  if (retry?.rejected && now < retry.at) return { type: "fall-back", rejected: retry.rejected };
  return { type: "sync", tip: round.tip, request };
}

export interface WantedCommit {
  readonly revision: string;
  /** The pin that holds the app at this commit. */
  readonly pin?: Pin;
  /** The pin that ends if this commit passes every check. */
  readonly endsPin?: Pin;
}

/** An app should be at the tip of its ref, unless a rollback has pinned it and the ref has not changed since. */
export function wantedCommit(tip: string, pin: Pin | undefined): WantedCommit {
  return pin?.tip === tip ? { revision: pin.revision, pin } : { revision: tip, endsPin: pin };
}

/** Returns the commits to keep in place while the wanted one cannot be applied, with the preferred one first. */
export function fallbackCommits(pin: Pin | undefined, lastGood: string | undefined, rejected?: string): WantedCommit[] {
  const pinned = pin && rejected ? [{ revision: pin.revision, pin }] : [];
  const good = lastGood ? [{ revision: lastGood }] : [];
  return [...pinned, ...good].filter(({ revision }) => revision !== rejected);
}
