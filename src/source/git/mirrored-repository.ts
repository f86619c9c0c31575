import { messageOf } from "../../lib/errors.ts";
import type { Clone } from "./clone.ts";
import { commitTree, type Reader, reaches, summarize } from "./commits.ts";
import { GitError, isFault } from "./errors.ts";
import type { Mirror } from "./mirror.ts";
import { fullNames, isObjectId, missingCommit, requireObjectId, unknownRef } from "./refs.ts";
import type { Remote } from "./remote.ts";
import type { Repository } from "./repository.ts";
import { unlessAborted } from "./transport.ts";
import type { Listing } from "./upload-pack.ts";

export interface Link {
  readonly remote: Remote;
  readonly mirror: Mirror;
}

interface Tip {
  readonly name: string;
  readonly id: string;
  readonly listing: Listing;
}

/** What git sends for `--unshallow`. */
const ALL_HISTORY = 2 ** 31 - 1;
/** The last step is made in a new clone. */
const DEEPENING = [50, 1000, ALL_HISTORY, ALL_HISTORY];
const ATTEMPTS_TO_FETCH = 5;
const ATTEMPTS_TO_READ = 3;

/** `connect` reads the credentials anew each time. */
export function mirroredRepository(connect: () => Promise<Link>): Repository {
  async function admitted<Result>(
    signal: AbortSignal | undefined,
    use: (link: Link) => Promise<Result>,
  ): Promise<Result> {
    const work = connect().then(async (link) => {
      await link.remote.admit();
      return use(link);
    });
    return unlessAborted(work, signal);
  }

  return {
    resolve(ref, { signal, freshAfter = performance.now() }) {
      return unlessAborted(
        connect().then((link) => resolve(link, ref, freshAfter)),
        signal,
      );
    },
    tree: (commit, signal) => admitted(signal, (link) => commitTree(commit, healingReader(link, commit))),
    contains: (tip, commit, signal) => admitted(signal, (link) => contains(link, tip, commit, signal)),
    describe: (commit, signal) =>
      admitted(signal, (link) => healingReader(link, commit)((store) => summarize(store, commit))),
  };
}

async function resolve(link: Link, ref: string | undefined, freshAfter: number): Promise<string> {
  const listing = await link.remote.list(freshAfter);
  const id = ref?.toLowerCase();
  if (id && isObjectId(id)) return (await (await obtain(link, id)).commitOf(id)) ?? id;
  return resolveName(link, ref, listing);
}

async function resolveName(link: Link, ref: string | undefined, first: Listing): Promise<string> {
  let listing = first;
  for (let attempt = 1; ; attempt++) {
    const tip = findTip(link.remote, listing, ref);
    try {
      return await follow(link, tip, 1);
    } catch (error) {
      if (attempt === ATTEMPTS_TO_FETCH) throw error;
      // The cache was wiped under the fetch.
      if (isFault(error, "damaged")) continue;
      if (!isFault(error, "refused")) throw error;
    }
    // Either a push came between the listing and the fetch, or the server makes no shallow clones.
    listing = await link.remote.list(performance.now());
    if (listing.refs.get(tip.name) === tip.id) return follow(link, tip, undefined);
  }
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
function follow({ remote, mirror }: Link, { name, id, listing }: Tip, firstDepth: number | undefined): Promise<string> {
  async function fetch(clone: Clone): Promise<void> {
    const depth = (await clone.follows(name)) ? undefined : firstDepth;
    await remote.fetch({ gitdir: clone.gitdir, listing, wants: [id], depth });
    await keep(clone, name, id);
  }

  return remote.share(`${name} ${id} ${firstDepth}`, async () => {
    const current = await mirror.current();
    const known = await current.commitOf(id);
    if (known) return current.setTip(name, known).then(() => known);
    return keep(await mirror.update((clone) => clone.commitOf(id), fetch), name, id);
  });
}

async function keep(clone: Clone, name: string, id: string): Promise<string> {
  const commit = await clone.commitOf(id);
  if (!commit) throw new GitError(`${id} was fetched, but cannot be read from ${clone.gitdir}.`, "damaged");
  await clone.setTip(name, commit);
  return commit;
}

/** A clone that holds the commit, fetched by its id if need be. */
function obtain(link: Link, commit: string): Promise<Clone> {
  return link.remote.share(requireObjectId(commit), async () => {
    const holder = await link.mirror.holderOf(commit);
    return holder ?? fetchById(link, commit, 1, (clone) => clone.commitOf(commit));
  });
}

function fetchById(
  { remote, mirror }: Link,
  commit: string,
  depth: number,
  enough: (clone: Clone) => Promise<unknown>,
): Promise<Clone> {
  return mirror.update(enough, async (clone) => {
    const listing = await remote.list(performance.now());
    const request = { gitdir: clone.gitdir, listing };
    if (listing.refs.size === 0) throw missingCommit(remote.label, commit);
    try {
      await remote.fetch({ ...request, wants: [commit], depth });
    } catch (error) {
      if (!isFault(error, "refused")) throw error;
      // Many servers hand out only the tips that they list, so the commit has to come as part of their history.
      const wants = [...listing.refs].flatMap(([name, id]) => (/^HEAD$|^refs\/(heads|tags)\//.test(name) ? [id] : []));
      if (wants.length > 0) await remote.fetch({ ...request, wants: [...new Set(wants)], depth: ALL_HISTORY });
      if (!(await clone.commitOf(commit)) && !clone.damage) throw missingCommit(remote.label, commit);
    }
    await keep(clone, commit, commit);
  });
}

/** When a read finds the clone damaged or wiped, the commit is fetched into a new one and the read is repeated. */
function healingReader(link: Link, commit: string): Reader {
  let holder: Clone | undefined;
  return async (read) => {
    for (let attempt = 1; ; attempt++) {
      const clone = holder && !holder.damage ? holder : await obtain(link, commit);
      holder = clone;
      try {
        return await read(clone.store);
      } catch (error) {
        if (!isFault(error, "damaged") || attempt === ATTEMPTS_TO_READ) throw error;
        clone.damage ??= messageOf(error);
      }
    }
  };
}

async function contains(link: Link, tip: string, commit: string, signal: AbortSignal): Promise<boolean> {
  if (!isObjectId(commit)) return false;
  const read = healingReader(link, tip);
  let answer = await read((store) => reaches(store, tip, commit, signal));
  for (const depth of DEEPENING) {
    if (answer !== undefined) return answer;
    const clone = await fetchById(link, tip, depth, async () => false);
    answer = await reaches(clone.store, tip, commit, signal).catch((error) => {
      if (!isFault(error, "damaged")) throw error;
      return undefined;
    });
    if (answer === undefined && depth === ALL_HISTORY) clone.damage = "Its history has a gap.";
  }
  // Still unknown only when the remote is itself a shallow clone.
  return answer ?? false;
}
