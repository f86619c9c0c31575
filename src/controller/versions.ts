import type { AppSource } from "../reconcile/app-source.ts";
import type { AppContext } from "../reconcile/context/context.ts";
import { withContent } from "../state/contents.ts";
import { type AppRecord, isCommit } from "../state/record.ts";

// Which of the commits that the record names are the same version of the app.

export function isTrusted({ source, tip }: Pass, commit: string): Promise<boolean> {
  return source.isTrusted(commit, tip);
}

/** Whether a commit that the record names has the same content as a commit of the ref. */
export async function isSameVersion(pass: Pass, named: string | undefined, commit: string): Promise<boolean> {
  if (named === undefined || named === commit) return named === commit;
  const { context, source } = pass;
  const content = await source.contentOf(context, commit);
  // A chart that prints the time renders differently in each process, so a noted content that differs proves nothing.
  return context.records.current.contents?.[named] === content || (await build(pass, named)) === content;
}

/**
 * Runs before a process's first sync. It notes the contents that an earlier release left out of the history, and
 * builds the live commit anew if the ref has moved, so that the two can be compared.
 */
export async function noteContents(pass: Pass): Promise<void> {
  const { records } = pass.context;
  const { revision, history, contents = {}, source } = await records.read();
  if (source?.digest !== pass.source.description.digest) return;
  const wereLive = history.filter(({ liveAt, result }) => liveAt || result === "succeeded");
  const unknown = wereLive.map((entry) => entry.revision).filter((commit) => !contents[commit]);
  const hasMoved = revision !== pass.tip && !(contents[pass.tip ?? ""] && contents[revision ?? ""]);
  const built = new Map<string, string>();
  // Oldest first, so that each commit reuses the builds of the one before.
  for (const commit of new Set([...unknown.toReversed(), hasMoved ? revision : undefined].filter(isCommit))) {
    const content = await build(pass, commit);
    if (content) built.set(commit, content);
  }
  if (built.size === 0) return;
  await records.update((record) => {
    const noted = [...built].reduce((next, [commit, content]) => withContent(next, commit, content), record);
    const content = revision && record.revision === revision && built.get(revision);
    return content ? { ...noted, live: { revision, content, subject: record.live?.subject } } : noted;
  });
}

async function build(pass: Pass, commit: string): Promise<string | undefined> {
  if (!(await isTrusted(pass, commit))) return undefined;
  return pass.source.contentOf(pass.context, commit).catch(() => undefined);
}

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
