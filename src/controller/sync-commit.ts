import { CodedError, messageOf } from "../lib/errors.ts";
import type { Loaded } from "../model/manifest.ts";
import { logSkip } from "../reconcile/context/context.ts";
import type { Plan, SyncTarget } from "../reconcile/context/sync-plan.ts";
import { reconcile } from "../reconcile/reconcile.ts";
import { type Outcome, withOutcome } from "../reconcile/record/outcome.ts";
import { lastGoodCommit } from "../state/contents.ts";
import { endPin, reviewPin, untrustedPin } from "./pin.ts";
import { isSameVersion, isTrusted, type Round } from "./round.ts";
import { fallbackCommits, type WantedCommit, wantedCommit } from "./state-machine.ts";

interface Attempt {
  readonly outcome: Outcome;
  /** The commit passed every check, so it may have been applied. Otherwise the previous commit is still live. */
  readonly isAccepted: boolean;
}

type CommitTarget = Omit<SyncTarget, "loaded">;

interface Hooks {
  /** If this is set, the commit comes from the record, and the sync fails with this error unless it can be trusted. */
  readonly ifUntrusted?: Error;
  /** Runs after the commit has passed every check, and before the first write. */
  readonly onAccepted?: () => Promise<void>;
}

/** Syncs the newest commit, or the one that the app is pinned to. */
export async function syncWanted(round: Round & { readonly tip: string }): Promise<Attempt> {
  const { tip, request } = round;
  const wanted = wantedCommit(tip, await reviewPin(round, tip));
  const { pin, endsPin } = wanted;
  if (pin) {
    const cause = pin.cause === "rollback" ? "a rollback" : "a failed verification";
    logSkip(
      round.context,
      "newest commit",
      `${cause} pins the app to ${pin.revision} until a commit changes its objects`,
    );
  }
  // The valid part of a broken commit may be the very change that the pin keeps out.
  const target = { ...(await wantedTarget(round, wanted)), request, rejectsOnAnyError: endsPin !== undefined };
  const onAccepted = endsPin && (() => endPin(round, endsPin, tip));
  return syncCommit(round, target, { ifUntrusted: pin && untrustedPin(pin), onAccepted });
}

/** Repairs drift from the pinned commit, or else the last good one, while `rejected` is not applied or git is down. */
export async function syncFallback(round: Round, rejected: string | undefined): Promise<Outcome | undefined> {
  const { records, members } = round.context;
  const lastGood = await findLastGood(round);
  for (const commit of fallbackCommits(records.current.pin, lastGood, rejected)) {
    if (!commit.pin) {
      const target = asFallback(round, baseTarget(round, commit.revision), rejected);
      const ifUntrusted = new CodedError("untrusted-commit", "it is no longer a commit of the app's ref");
      return (await syncCommit(round, target, { ifUntrusted })).outcome;
    }
    if (!(await isTrusted(round, commit.revision))) continue;
    const { outcome, isAccepted } = await syncCommit(
      round,
      asFallback(round, await wantedTarget(round, commit), rejected),
    );
    if (isAccepted || commit.revision === lastGood) return outcome;
  }
  if (lastGood || members.objects.size === 0) return undefined;
  const target = { ...baseTarget(round, ""), isFallback: true };
  return recordFailure(round, new CodedError("no-good-commit", "it is not known"), target);
}

async function syncCommit(
  round: Round,
  target: CommitTarget,
  { ifUntrusted, onAccepted }: Hooks = {},
): Promise<Attempt> {
  const { context, source, superseded } = round;
  const startedAt = new Date(context.client.now());
  let isAccepted = false;
  const render = async (): Promise<SyncTarget> => {
    if (ifUntrusted && !(await isTrusted(round, target.revision))) throw ifUntrusted;
    return { ...target, ...(await source.load(target.revision)), loadLastSettled: () => loadLastSettled(round) };
  };
  const approve = async (plan: Plan): Promise<Plan> => {
    if (plan.isRejected) return plan;
    await onAccepted?.();
    isAccepted = true;
    await source.accepted.add(target.revision);
    return plan;
  };
  try {
    return { outcome: await reconcile(context, { startedAt, render, approve, superseded }), isAccepted };
  } catch (error) {
    return { outcome: { ...(await recordFailure(round, error, target)), startedAt }, isAccepted };
  }
}

/** Stores a failure that happened before the sync's first write. */
export async function recordFailure(round: Round, error: unknown, target = baseTarget(round, "")): Promise<Outcome> {
  const { records, client, signal } = round.context;
  const isSuperseded = signal.aborted || (round.superseded.aborted && error === round.superseded.reason);
  const prefix = target.isFallback ? "millrace cannot return to the last good commit, and deletes nothing: " : "";
  const request = target.request ?? (round.request && !target.isFallback ? { id: round.request.id } : undefined);
  const outcome: Outcome = {
    target: { ...target, request },
    result: isSuperseded ? "superseded" : "failed",
    message: prefix + messageOf(error),
    error,
    startedAt: new Date(client.now()),
    changes: [],
    problems: [],
  };
  // If the record cannot be written either, the log and the metrics still show the failure.
  if (!isSuperseded) await records.update((record) => withOutcome(record, outcome, outcome.startedAt)).catch(() => {});
  return outcome;
}

function baseTarget({ source, tip, trigger }: Round, revision: string): CommitTarget {
  return { revision, tip, trigger, source: source.description };
}

async function wantedTarget(round: Round, { revision, pin }: WantedCommit): Promise<CommitTarget> {
  const isRolledBack = pin?.cause === "verification";
  // A confirmation stays valid after a failed attempt, and the sync that succeeds uses it up.
  const confirmPrune = await isSameVersion(round, round.context.records.current.request?.confirmPrune, revision);
  return {
    ...baseTarget(round, revision),
    trigger: pin ? pin.cause : round.trigger,
    confirmPrune,
    isFallback: isRolledBack,
    verificationFailure: isRolledBack ? (pin.message ?? "Verification failed.") : undefined,
    pruneVeto: async () => {
      await round.supersedeChecks();
      return isRolledBack && !confirmPrune ? "a commit that failed verification added it" : undefined;
    },
  };
}

/** While the newest commit is rejected, millrace keeps any object that this commit might still define. */
function asFallback(round: Round, target: CommitTarget, rejected: string | undefined): CommitTarget {
  const pruneVeto: SyncTarget["pruneVeto"] = async (leaving) => {
    await round.supersedeChecks();
    if (rejected === undefined) return "git cannot be reached";
    const wanted = await round.source.mayDefine(round.context, round.tip ?? rejected, leaving).catch(() => leaving);
    if (wanted.length > 0) return "the newest commit, which is not applied, may still hold it";
    return target.pruneVeto?.(leaving);
  };
  return { ...target, isFallback: true, pruneVeto };
}

async function findLastGood({ context, source }: Round): Promise<string | undefined> {
  const record = context.records.current;
  const good = lastGoodCommit(record);
  // A record that was lost, or that an earlier release's deploy wrote, does not name the commit.
  const isForgotten = record.revision === undefined || (!good && record.source?.digest === "");
  if (isForgotten) return (await source.accepted.list())[0];
  // If the app's source settings have changed, that commit no longer renders to what is live.
  return good?.digest === source.description.digest ? good.revision : undefined;
}

async function loadLastSettled(round: Round): Promise<Loaded | undefined> {
  const { verified, source } = round.context.records.current;
  const isKnown = verified && source?.digest === round.source.description.digest;
  return isKnown && (await isTrusted(round, verified.revision))
    ? (await round.source.load(verified.revision)).loaded
    : undefined;
}
