import { memoize } from "../kube/memo.ts";
import { type Block, blocksOf } from "../manifests/blocks.ts";
import type { Loaded } from "../manifests/manifest.ts";
import { isError } from "../manifests/problem.ts";
import type { Desired } from "../plan/desired.ts";
import { digestOf } from "../plan/digest.ts";
import { type AppRecord, isCommit } from "../record/record.ts";
import type { Placed } from "./placing.ts";

// A commit's content is what it renders to. Two commits with the same content are the same version of the app.

/** So many commits are remembered besides those that the record names elsewhere. */
const RECENT_COMMITS = 100;

// A sum does not depend on the order of the files, and a push adds up only the blocks that it changed.
const sumOf = memoize((block: Block<Desired>) => block.reduce((sum, { digest }) => sum + BigInt(`0x${digest}`), 0n));

/** Returns a digest of the objects, and of the errors that kept any from being read. */
export function contentOf(loaded: Loaded, { manifests }: Placed): string {
  const sum = blocksOf(manifests).reduce((total, block) => total + sumOf(block), 0n);
  const errors = loaded.problems.filter(isError).map(({ rule, file, line }) => `${rule} ${file}:${line}`);
  return digestOf([sum.toString(16), errors.sort()]);
}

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

/** A chart that prints the time gets a new digest in each process. The commits that were one version stay one. */
function withRebuilt({ contents = {}, history }: AppRecord, commit: string, content: string): AppRecord["contents"] {
  const old = contents[commit];
  // Commits that never were live may be alike only in how their builds failed.
  const wasLive = history.some(({ revision, liveAt }) => liveAt && contents[revision] === old);
  if (!old || !wasLive) return contents;
  return Object.fromEntries(Object.entries(contents).map(([each, noted]) => [each, noted === old ? content : noted]));
}
