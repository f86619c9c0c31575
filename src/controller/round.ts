import type { AppSource } from "../reconcile/app-source.ts";
import type { AppContext } from "../reconcile/context/context.ts";
import { withContent } from "../state/contents.ts";
import { type AppRecord, isCommit } from "../state/record.ts";

/** What one round knows about the app and its commits. */
export interface Round {
  readonly context: AppContext;
  readonly source: AppSource;
  readonly trigger: string;
  /** The newest commit of the ref when the round started. */
  readonly tip: string | undefined;
  readonly request?: AppRecord["request"];
  readonly superseded: AbortSignal;
  /** Resolves once it is known whether the commits that have arrived since supersede this round. */
  readonly supersedeChecks: () => Promise<unknown>;
}

export function isTrusted({ source, tip }: Round, commit: string): Promise<boolean> {
  return source.isTrusted(commit, tip);
}

/** Returns whether a commit that the record names has the same content as a commit of the ref. */
export async function isSameVersion(round: Round, named: string | undefined, commit: string): Promise<boolean> {
  if (named === undefined || named === commit) return named === commit;
  const { context, source } = round;
  const content = await source.contentOf(context, commit);
  // A chart that prints the time renders differently in each process, so a different stored digest proves nothing.
  return context.records.current.contents?.[named] === content || (await trustedContentOf(round, named)) === content;
}

/**
 * Runs before a process's first sync. It stores the content digests that an earlier release left out of the history,
 * and builds the live commit again if the ref has moved, so that the two can be compared.
 */
export async function backfillContents(round: Round): Promise<void> {
  const { records } = round.context;
  const { revision, history, contents = {}, source } = await records.read();
  if (source?.digest !== round.source.description.digest) return;
  const wereLive = history.filter(({ liveAt, result }) => liveAt || result === "succeeded");
  const unknown = wereLive.map((entry) => entry.revision).filter((commit) => !contents[commit]);
  const hasMoved = revision !== round.tip && !(contents[round.tip ?? ""] && contents[revision ?? ""]);
  const built = new Map<string, string>();
  // The oldest comes first, so that each commit reuses the builds of the one before.
  for (const commit of new Set([...unknown.toReversed(), hasMoved ? revision : undefined].filter(isCommit))) {
    const content = await trustedContentOf(round, commit);
    if (content) built.set(commit, content);
  }
  if (built.size === 0) return;
  await records.update((record) => {
    const noted = [...built].reduce((next, [commit, content]) => withContent(next, commit, content), record);
    const content = revision && record.revision === revision && built.get(revision);
    return content ? { ...noted, live: { revision, content, subject: record.live?.subject } } : noted;
  });
}

async function trustedContentOf(round: Round, commit: string): Promise<string | undefined> {
  if (!(await isTrusted(round, commit))) return undefined;
  return round.source.contentOf(round.context, commit).catch(() => undefined);
}
