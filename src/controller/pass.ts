import { messageOf } from "../lib/errors.ts";
import type { Loaded } from "../model/manifest.ts";
import type { Goal, Plan } from "../reconcile/context/sync-plan.ts";
import { reconcile } from "../reconcile/reconcile.ts";
import { type Outcome, withOutcome } from "../reconcile/record/outcome.ts";
import { lastGoodCommit } from "../state/contents.ts";
import type { Pin } from "../state/record.ts";
import { endPin, requireTrustedPin, reviewPin } from "./pin.ts";
import { isSameVersion, isTrusted, type Pass } from "./versions.ts";

export interface Attempt {
  readonly outcome: Outcome;
  /** Nothing of the commit was applied, so the one before is still live. */
  readonly isUntouched: boolean;
}

type Target = Omit<Goal, "loaded">;

interface Hooks {
  /** Throws if the commit may not be built. */
  readonly vouch?: () => Promise<void>;
  /** Runs between the gate and the first write. */
  readonly onAccepted?: () => Promise<void>;
}

/** Syncs the newest commit, or the one that the app is pinned to. A change that passes the gate ends the pin. */
export async function syncWanted(pass: Pass & { readonly tip: string }): Promise<Attempt> {
  const { tip, request } = pass;
  const { pin } = await reviewPin(pass, tip);
  if (pin?.tip === tip) {
    const target = { ...(await wantedTarget(pass, pin.revision, pin)), request };
    return attempt(pass, target, { vouch: () => requireTrustedPin(pass, pin) });
  }
  // The part of a broken commit that could be applied may be just what the pin keeps out.
  const target = { ...(await wantedTarget(pass, tip)), request, mustBeWhole: pin !== undefined };
  return attempt(pass, target, { onAccepted: pin && (() => endPin(pass, pin, tip)) });
}

async function wantedTarget(pass: Pass, revision: string, pin?: Pin): Promise<Target> {
  const isRolledBack = pin?.cause === "verification";
  // Consent outlasts a failed attempt, and is used up by the sync that succeeds.
  const confirmPrune = await isSameVersion(pass, pass.context.records.current.request?.confirmPrune, revision);
  return {
    ...targetOf(pass, revision),
    trigger: pin ? pin.cause : pass.trigger,
    confirmPrune,
    isFallback: isRolledBack,
    undoes: isRolledBack ? (pin.message ?? "Verification failed.") : undefined,
    pruneVeto: async () => {
      await pass.newsJudged();
      return isRolledBack && !confirmPrune ? "a commit that failed verification added it" : undefined;
    },
  };
}

/** While the wanted commit cannot be applied, the pinned one or else the last good one is still repaired. */
export async function keepLastGood(pass: Pass, refused: string | undefined): Promise<Outcome | undefined> {
  const revision = await lastGood(pass);
  const { pin } = pass.context.records.current;
  if (pin && refused && refused !== pin.revision && (await isTrusted(pass, pin.revision))) {
    const target = asFallback(pass, await wantedTarget(pass, pin.revision, pin), refused);
    const { outcome, isUntouched } = await attempt(pass, target, {});
    if (!isUntouched || revision === pin.revision) return outcome;
  }
  if (revision === refused && revision) return undefined;
  if (!revision) {
    if (pass.context.members.objects.size === 0) return undefined;
    return recordFailure(pass, new Error("it is not known"), { ...targetOf(pass, ""), isFallback: true });
  }
  const vouch = async (): Promise<void> => {
    if (!(await isTrusted(pass, revision))) throw new Error("it is no longer a commit of the app's ref");
  };
  return (await attempt(pass, asFallback(pass, targetOf(pass, revision), refused), { vouch })).outcome;
}

function asFallback(pass: Pass, target: Target, refused: string | undefined): Target {
  const pruneVeto: Goal["pruneVeto"] = async (leaving) => {
    await pass.newsJudged();
    if (refused === undefined) return "git cannot be reached";
    const wanted = await pass.source.mayHold(pass.context, pass.tip ?? refused, leaving).catch(() => leaving);
    if (wanted.length > 0) return "the newest commit, which is not applied, may still hold it";
    return target.pruneVeto?.(leaving);
  };
  return { ...target, isFallback: true, pruneVeto };
}

export async function recordFailure(pass: Pass, error: unknown, target: Target = targetOf(pass, "")): Promise<Outcome> {
  const { records, client, signal } = pass.context;
  const isDropped = signal.aborted || (pass.superseded.aborted && error === pass.superseded.reason);
  const lost = target.isFallback ? "millrace cannot return to the last good commit, and deletes nothing: " : "";
  const outcome: Outcome = {
    goal: {
      ...target,
      request: target.request ?? (pass.request && !target.isFallback ? { id: pass.request.id } : undefined),
    },
    result: isDropped ? "superseded" : "failed",
    message: lost + messageOf(error),
    startedAt: new Date(client.now()),
    changes: [],
    problems: [],
  };
  // If the cluster is what failed, the log and the metrics still tell.
  if (!isDropped) await records.update((record) => withOutcome(record, outcome, outcome.startedAt)).catch(() => {});
  return outcome;
}

function targetOf({ source, tip, trigger }: Pass, revision: string): Target {
  return { revision, tip, trigger, source: source.description };
}

async function attempt(pass: Pass, target: Target, { vouch, onAccepted }: Hooks): Promise<Attempt> {
  const { context, source, superseded } = pass;
  const startedAt = new Date(context.client.now());
  let isUntouched = true;
  try {
    const render = async (): Promise<Goal> => {
      await vouch?.();
      return { ...target, ...(await source.load(target.revision)), loadLastSettled: () => loadLastSettled(pass) };
    };
    const approve = async (plan: Plan): Promise<Plan> => {
      if (plan.isRejected) return plan;
      await onAccepted?.();
      isUntouched = false;
      await source.accepted.add(target.revision);
      return plan;
    };
    return { outcome: await reconcile(context, { startedAt, render, approve, superseded }), isUntouched };
  } catch (error) {
    return { outcome: { ...(await recordFailure(pass, error, target)), startedAt }, isUntouched };
  }
}

async function lastGood({ context, source }: Pass): Promise<string | undefined> {
  const record = context.records.current;
  const good = lastGoodCommit(record);
  // A record that was lost, or that an earlier release's deploy wrote, does not name the commit.
  const isForgotten = record.revision === undefined || (!good && record.source?.digest === "");
  if (isForgotten) return (await source.accepted.list())[0];
  // Under other settings, that commit is not what is live.
  return good?.digest === source.description.digest ? good.revision : undefined;
}

async function loadLastSettled(pass: Pass): Promise<Loaded | undefined> {
  const { verified, source } = pass.context.records.current;
  const isKnown = verified && source?.digest === pass.source.description.digest;
  return isKnown && (await isTrusted(pass, verified.revision))
    ? (await pass.source.load(verified.revision)).loaded
    : undefined;
}
