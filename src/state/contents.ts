import { type AppRecord, isCommit } from "./record.ts";

// The content of a commit is a digest of the objects that it renders to.

/** The record keeps the content of this many commits, besides those that it names elsewhere. */
const RECENT_COMMITS = 100;

/** Returns the content of the live revision, if the record knows it. */
export function liveContent({ live, revision }: AppRecord): string | undefined {
  return live?.revision === revision ? live?.content : undefined;
}

export function haveSameContent({ contents }: AppRecord, one: string | undefined, other: string | undefined): boolean {
  if (one === undefined || other === undefined) return false;
  return one === other || (contents?.[one] !== undefined && contents[one] === contents[other]);
}

export function withContent(record: AppRecord, commit: string, content: string | undefined): AppRecord {
  if (!content || !isCommit(commit) || record.contents?.[commit] === content) return record;
  const { revision, tip, pin, verified, request, history } = record;
  const named = [revision, tip, pin?.revision, pin?.tip, pin?.from, verified?.revision, request?.confirmPrune];
  const kept = new Set([...named, ...history.map((entry) => entry.revision)]);
  const entries = Object.entries({ ...withRebuilt(record, commit, content), [commit]: content }).filter(
    ([each], index, all) => kept.has(each) || index >= all.length - RECENT_COMMITS,
  );
  return { ...record, contents: Object.fromEntries(entries) };
}

/** A chart that prints the time gets a new digest in each process. Commits that had equal digests keep equal ones. */
function withRebuilt({ contents = {}, history }: AppRecord, commit: string, content: string): AppRecord["contents"] {
  const old = contents[commit];
  // Commits that never were live may be alike only in how their builds failed.
  const wasLive = history.some(({ revision, liveAt }) => liveAt && contents[revision] === old);
  if (!old || !wasLive) return contents;
  return Object.fromEntries(Object.entries(contents).map(([each, noted]) => [each, noted === old ? content : noted]));
}

/** Returns the commit to fall back to, with the digest of the source settings that it was rendered with. */
export function lastGoodCommit({
  revision,
  verifying,
  verified,
  source,
  beforeDeploy,
}: AppRecord): AppRecord["beforeDeploy"] {
  if (!source?.digest) return beforeDeploy;
  const commit = verifying?.failure ? verified?.revision : revision;
  return commit ? { revision: commit, digest: source.digest } : undefined;
}
