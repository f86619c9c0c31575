import { messageOf } from "../kube/errors.ts";
import { type AppRecord, isCommit } from "../record/record.ts";
import type { AppSource } from "../sync/app-source.ts";
import type { AppContext } from "../sync/context.ts";
import { type Outcome, withOutcome } from "../sync/outcome.ts";
import { type Goal, prepare } from "../sync/prepare.ts";
import { carryOut } from "../sync/sync.ts";

/** One look at an app: which commit it should be at, and the sync that takes it there. */
export interface Pass {
  readonly context: AppContext;
  readonly source: AppSource;
  readonly trigger: string;
  /** The ref's newest commit, as far as git has told. */
  readonly tip: string | undefined;
  readonly request: AppRecord["request"];
  readonly superseded: AbortSignal;
}

export interface Attempt {
  readonly outcome: Outcome;
  /** Nothing of the commit was applied, so the one before is still live. */
  readonly isUntouched: boolean;
}

type Target = Omit<Goal, "loaded">;

/** Syncs the newest commit, or the one that the app is pinned to. */
export async function syncWanted(pass: Pass & { readonly tip: string }): Promise<Attempt> {
  const { context, tip, request } = pass;
  const { pin, request: lastRequest } = await context.records.update((record) =>
    record.pin && record.pin.tip !== tip ? { ...record, pin: undefined } : record,
  );
  const revision = pin?.revision ?? tip;
  const isRolledBack = pin?.cause === "verification";
  // Consent outlasts a failed attempt, and is used up by the sync that succeeds.
  const confirmPrune = lastRequest?.confirmPrune === revision;
  const target: Target = {
    ...targetOf(pass, revision),
    trigger: pin ? pin.cause : pass.trigger,
    request,
    confirmPrune,
    isFallback: isRolledBack,
    undoes: isRolledBack ? (pin.message ?? "Verification failed.") : undefined,
    objectToPrune: async () =>
      isRolledBack && !confirmPrune ? "a commit that failed verification added it" : undefined,
  };
  return attempt(pass, target, async () => {
    if (!pin || (await isOfRef(pass, revision, isRolledBack))) return;
    throw new Error(`The app is pinned to a commit that is not of its ref. Use "millrace resume" to drop the pin.`);
  });
}

/** While the wanted commit cannot be applied, the last good one is still repaired. */
export async function keepLastGood(pass: Pass, refused: string | undefined): Promise<Outcome | undefined> {
  const revision = await lastGood(pass);
  if (revision === refused && revision) return undefined;
  if (!revision) {
    if (pass.context.members.objects.size === 0) return undefined;
    return recordFailure(pass, new Error("it is not known"), { ...targetOf(pass, ""), isFallback: true });
  }
  const objectToPrune: Goal["objectToPrune"] = async (leaving) => {
    if (refused === undefined) return "git cannot be reached";
    const wanted = await pass.source.mayHold(pass.context, pass.tip ?? refused, leaving).catch(() => leaving);
    return wanted.length > 0 ? "the newest commit, which is not applied, may still hold it" : undefined;
  };
  const target = { ...targetOf(pass, revision), isFallback: true, objectToPrune };
  const { outcome } = await attempt(pass, target, async () => {
    if (!(await isOfRef(pass, revision, true))) throw new Error("it is no longer a commit of the app's ref");
  });
  return outcome;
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

async function attempt(pass: Pass, target: Target, vouch: () => Promise<void>): Promise<Attempt> {
  const { context, source, superseded } = pass;
  const startedAt = new Date(context.client.now());
  let isUntouched = true;
  try {
    await vouch();
    const commit = await source.load(target.revision);
    const plan = await prepare(context, { ...target, ...commit });
    isUntouched = plan.isRejected;
    if (!plan.isRejected) await source.accepted.add(target.revision);
    return { outcome: await carryOut(context, plan, { startedAt, superseded }), isUntouched };
  } catch (error) {
    return { outcome: { ...(await recordFailure(pass, error, target)), startedAt }, isUntouched };
  }
}

async function lastGood({ context, source }: Pass): Promise<string | undefined> {
  const { revision, verifying, verified, source: recorded } = context.records.current;
  if (revision === undefined) return (await source.accepted.list())[0];
  // Under other settings, or after a deploy from files, that commit is not what is live.
  if (recorded?.digest !== source.description.digest) return undefined;
  return verifying?.failure ? verified?.revision : revision;
}

/** The record is trusted little: it must not be able to deploy a commit from some other branch. */
async function isOfRef({ source, tip, context }: Pass, commit: string, orAccepted: boolean): Promise<boolean> {
  if (!isCommit(commit)) return false;
  if (orAccepted && (await source.accepted.list()).includes(commit)) return true;
  if (tip === undefined) throw new Error("git cannot be reached");
  return source.repository.contains(tip, commit, context.signal);
}
