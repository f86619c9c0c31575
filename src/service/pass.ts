import { messageOf } from "../kube/errors.ts";
import type { Loaded } from "../manifests/manifest.ts";
import type { AppRecord } from "../record/record.ts";
import type { AppSource } from "../sync/app-source.ts";
import { withContent } from "../sync/content.ts";
import type { AppContext } from "../sync/context.ts";
import { type Outcome, withOutcome } from "../sync/outcome.ts";
import { type Goal, prepare } from "../sync/prepare.ts";
import { carryOut } from "../sync/sync.ts";
import { lastGoodCommit } from "../sync/transitions.ts";

/** One look at an app: which commit it should be at, and the sync that takes it there. */
export interface Pass {
  readonly context: AppContext;
  readonly source: AppSource;
  readonly trigger: string;
  /** The ref's newest commit, as far as git has told. */
  readonly tip: string | undefined;
  readonly request: AppRecord["request"];
  readonly superseded: AbortSignal;
  /** Resolves once it is known whether the commits that arrived meanwhile supersede this pass. */
  readonly newsJudged: () => Promise<unknown>;
}

export interface Attempt {
  readonly outcome: Outcome;
  /** Nothing of the commit was applied, so the one before is still live. */
  readonly isUntouched: boolean;
}

type Target = Omit<Goal, "loaded">;

/** Syncs the newest commit, or the one that the app is pinned to. */
export async function syncWanted(pass: Pass & { readonly tip: string }): Promise<Attempt> {
  const { source, tip, request } = pass;
  await noteLiveContent(pass);
  const { pin, request: lastRequest } = await reviewPin(pass, tip);
  const revision = pin?.revision ?? tip;
  const isRolledBack = pin?.cause === "verification";
  // Consent outlasts a failed attempt, and is used up by the sync that succeeds.
  const confirmPrune = await isSameVersion(pass, lastRequest?.confirmPrune, revision);
  const target: Target = {
    ...targetOf(pass, revision),
    trigger: pin ? pin.cause : pass.trigger,
    request,
    confirmPrune,
    isFallback: isRolledBack,
    undoes: isRolledBack ? (pin.message ?? "Verification failed.") : undefined,
    objectToPrune: async () => {
      await pass.newsJudged();
      return isRolledBack && !confirmPrune ? "a commit that failed verification added it" : undefined;
    },
  };
  return attempt(pass, target, async () => {
    if (!pin || (await source.isOfRef(revision, tip, { orAccepted: isRolledBack }))) return;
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
    await pass.newsJudged();
    if (refused === undefined) return "git cannot be reached";
    const wanted = await pass.source.mayHold(pass.context, pass.tip ?? refused, leaving).catch(() => leaving);
    return wanted.length > 0 ? "the newest commit, which is not applied, may still hold it" : undefined;
  };
  const target = { ...targetOf(pass, revision), isFallback: true, objectToPrune };
  const { outcome } = await attempt(pass, target, async () => {
    if (!(await isTrusted(pass, revision))) throw new Error("it is no longer a commit of the app's ref");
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
    const plan = await prepare(context, { ...target, ...commit, loadLastSettled: () => loadLastSettled(pass) });
    isUntouched = plan.isRejected;
    if (!plan.isRejected) await source.accepted.add(target.revision);
    return { outcome: await carryOut(context, plan, { startedAt, superseded }), isUntouched };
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

/** A pin ends with a commit that changes the app, and moves along with any other. */
async function reviewPin(pass: Pass, tip: string): Promise<AppRecord> {
  const { context, source } = pass;
  const record = await context.records.read();
  const pinnedAt = record.pin?.tip;
  if (pinnedAt === undefined || pinnedAt === tip) return record;
  const stays = await isSameVersion(pass, pinnedAt, tip);
  const content = stays ? await source.contentOf(context, tip) : undefined;
  const reviewed = await context.records.update((current) => {
    if (current.pin?.tip !== pinnedAt) return current;
    return stays
      ? withContent({ ...current, pin: { ...current.pin, tip } }, tip, content)
      : { ...current, pin: undefined };
  });
  return reviewed.pin && reviewed.pin.tip !== tip ? reviewPin(pass, tip) : reviewed;
}

/** Whether a commit that the record names has the same content as a commit of the ref. */
async function isSameVersion(pass: Pass, named: string | undefined, commit: string): Promise<boolean> {
  if (named === undefined || named === commit) return named === commit;
  const content = await contentOfNamed(pass, named);
  return content !== undefined && content === (await pass.source.contentOf(pass.context, commit));
}

async function contentOfNamed(pass: Pass, commit: string): Promise<string | undefined> {
  const known = pass.context.records.current.contents?.[commit];
  if (known) return known;
  return (await isTrusted(pass, commit))
    ? pass.source.contentOf(pass.context, commit).catch(() => undefined)
    : undefined;
}

/** An earlier release noted no content, and the ref may have moved since it last synced. */
async function noteLiveContent(pass: Pass): Promise<void> {
  const { records } = pass.context;
  const { revision, contents, source } = await records.read();
  if (contents || !revision || revision === pass.tip || source?.digest !== pass.source.description.digest) return;
  const content = await contentOfNamed(pass, revision);
  if (!content) return;
  await records.update((record) =>
    record.revision === revision ? withContent({ ...record, live: { revision, content } }, revision, content) : record,
  );
}

function isTrusted({ source, tip }: Pass, commit: string): Promise<boolean> {
  return source.isOfRef(commit, tip, { orAccepted: true });
}
