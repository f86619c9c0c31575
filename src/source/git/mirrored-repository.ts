import { abortable } from "../../lib/async.ts";
import { type CodedError, hasCode } from "../../lib/errors.ts";
import { retry } from "../../lib/retry.ts";
import type { Clone } from "./clone.ts";
import { commitTree, isAncestor, type Reader, subjectOf } from "./commits.ts";
import { GitError } from "./errors.ts";
import type { Mirror } from "./mirror.ts";
import { fullNames, isObjectId, missingCommit, requireObjectId, unknownRef } from "./refs.ts";
import type { Remote } from "./remote.ts";
import type { Repository } from "./repository.ts";
import type { Listing } from "./upload-pack.ts";

export interface MirroredRemote {
  readonly remote: Remote;
  readonly mirror: Mirror;
}

interface Tip {
  readonly name: string;
  readonly id: string;
  readonly listing: Listing;
}

/** The depth that git sends for `--unshallow`. */
const ALL_HISTORY = 2 ** 31 - 1;
/** The depths that a search for an ancestor fetches in turn. The last fetch goes into a new clone. */
const DEPTHS = [50, 1000, ALL_HISTORY, ALL_HISTORY];
const FETCH_ATTEMPTS = 5;
const READ_ATTEMPTS = 3;

/** `connect` reads the credentials anew each time. */
export function mirroredRepository(connect: () => Promise<MirroredRemote>): Repository {
  async function withAccess<Result>(
    signal: AbortSignal,
    use: (origin: MirroredRemote) => Promise<Result>,
  ): Promise<Result> {
    const work = connect().then(async (origin) => {
      await origin.remote.requireAccess();
      return use(origin);
    });
    return abortable(work, signal);
  }

  return {
    resolve(ref, { signal, freshAfter = performance.now() }) {
      const work = connect().then((origin) => resolve(origin, ref, freshAfter));
      return abortable(work, signal);
    },
    tree: (commit, signal) => withAccess(signal, (origin) => commitTree(commit, recloningReader(origin, commit))),
    contains: (tip, commit, signal) => withAccess(signal, (origin) => contains(origin, tip, commit, signal)),
    subjectOf: (commit, signal) =>
      withAccess(signal, (origin) => recloningReader(origin, commit)((store) => subjectOf(store, commit))),
  };
}

async function resolve(origin: MirroredRemote, ref: string | undefined, freshAfter: number): Promise<string> {
  const listing = await origin.remote.list(freshAfter);
  const id = ref?.toLowerCase();
  if (id && isObjectId(id)) return (await (await ensureCommit(origin, id)).commitOf(id)) ?? id;
  return resolveName(origin, ref, listing);
}

async function resolveName(origin: MirroredRemote, ref: string | undefined, first: Listing): Promise<string> {
  let tip = findTip(origin.remote, first, ref);
  const fetchShallow = (): Promise<string | undefined> =>
    fetchTip(origin, tip, 1).catch(async (error) => {
      if (!hasCode(error, "git-refused")) throw error;
      // Either the server makes no shallow clones, or a push came between the listing and the fetch.
      const listing = await origin.remote.list(performance.now());
      if (listing.refs.get(tip.name) === tip.id) return undefined;
      tip = findTip(origin.remote, listing, ref);
      throw error;
    });
  // A damaged clone means that the cache was wiped during the fetch.
  const isRetryable = (error: unknown): boolean => hasCode(error, "git-refused", "git-damaged");
  return (await retry(fetchShallow, { attempts: FETCH_ATTEMPTS, isRetryable })) ?? fetchTip(origin, tip, undefined);
}

function findTip({ label }: Remote, listing: Listing, ref: string | undefined): Tip {
  for (const name of fullNames(ref)) {
    const id = listing.refs.get(name);
    if (id) return { name, id, listing };
  }
  const branches = [...listing.refs.keys()].flatMap((name) => /^refs\/heads\/(.*)/.exec(name)?.[1] ?? []);
  throw unknownRef(label, ref, branches);
}

/** Only a ref's first fetch has a depth: asking for one again would bring the whole tree each time. */
function fetchTip(
  { remote, mirror }: MirroredRemote,
  { name, id, listing }: Tip,
  firstDepth: number | undefined,
): Promise<string> {
  async function fetch(clone: Clone): Promise<void> {
    const depth = (await clone.hasTipOf(name)) ? undefined : firstDepth;
    await remote.fetch({ gitdir: clone.gitdir, listing, wants: [id], depth });
    await recordTip(clone, name, id);
  }

  return remote.deduplicate(`${name} ${id} ${firstDepth}`, async () => {
    const current = await mirror.current();
    const known = await current.commitOf(id);
    if (known) return current.setTip(name, known).then(() => known);
    return recordTip(await mirror.update((clone) => clone.commitOf(id), fetch), name, id);
  });
}

async function recordTip(clone: Clone, name: string, id: string): Promise<string> {
  const commit = await clone.commitOf(id);
  if (!commit) throw new GitError(`${id} was fetched, but cannot be read from ${clone.gitdir}.`, "git-damaged");
  await clone.setTip(name, commit);
  return commit;
}

/** Returns a clone that has the commit, and fetches the commit by its id if none does. */
function ensureCommit(origin: MirroredRemote, commit: string): Promise<Clone> {
  return origin.remote.deduplicate(requireObjectId(commit), async () => {
    const existing = await origin.mirror.cloneWith(commit);
    return existing ?? fetchById(origin, commit, 1, (clone) => clone.commitOf(commit));
  });
}

function fetchById(
  { remote, mirror }: MirroredRemote,
  commit: string,
  depth: number,
  isSufficient: (clone: Clone) => Promise<unknown>,
): Promise<Clone> {
  return mirror.update(isSufficient, async (clone) => {
    const listing = await remote.list(performance.now());
    const request = { gitdir: clone.gitdir, listing };
    if (listing.refs.size === 0) throw missingCommit(remote.label, commit);
    try {
      await remote.fetch({ ...request, wants: [commit], depth });
    } catch (error) {
      if (!hasCode(error, "git-refused")) throw error;
      // Many servers hand out only the tips that they list, so the commit has to come as part of their history.
      const wants = [...listing.refs].flatMap(([name, id]) => (/^HEAD$|^refs\/(heads|tags)\//.test(name) ? [id] : []));
      if (wants.length > 0) await remote.fetch({ ...request, wants: [...new Set(wants)], depth: ALL_HISTORY });
      if (!(await clone.commitOf(commit)) && !clone.damage) throw missingCommit(remote.label, commit);
    }
    await recordTip(clone, commit, commit);
  });
}

/** When a read finds the clone damaged or wiped, the commit is fetched into a new one and the read is repeated. */
function recloningReader(origin: MirroredRemote, commit: string): Reader {
  let lastClone: Clone | undefined;
  const isRetryable = (error: unknown): error is CodedError => hasCode(error, "git-damaged");
  const readOnce: Reader = async (read) => {
    const clone = lastClone && !lastClone.damage ? lastClone : await ensureCommit(origin, commit);
    lastClone = clone;
    return read(clone.store).catch((error) => {
      if (isRetryable(error)) clone.damage ??= error.message;
      throw error;
    });
  };
  return (read) => retry(() => readOnce(read), { attempts: READ_ATTEMPTS, isRetryable });
}

async function contains(origin: MirroredRemote, tip: string, commit: string, signal: AbortSignal): Promise<boolean> {
  if (!isObjectId(commit)) return false;
  const read = recloningReader(origin, tip);
  let answer = await read((store) => isAncestor(store, tip, commit, signal));
  for (const depth of DEPTHS) {
    if (answer !== undefined) return answer;
    const clone = await fetchById(origin, tip, depth, async () => false);
    answer = await isAncestor(clone.store, tip, commit, signal).catch((error) => {
      if (!hasCode(error, "git-damaged")) throw error;
      return undefined;
    });
    if (answer === undefined && depth === ALL_HISTORY) clone.damage = "Its history has a gap.";
  }
  // The answer is still unknown only if the remote is itself a shallow clone.
  return answer ?? false;
}
