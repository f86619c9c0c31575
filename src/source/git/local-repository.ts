import fs from "node:fs";
import { readFile, stat } from "node:fs/promises";
import { join, resolve } from "node:path";
import git from "isomorphic-git";
import { commitTree, isAncestor, peel, subjectOf } from "./commits.ts";
import { GitError } from "./errors.ts";
import type { ObjectStore } from "./object-store.ts";
import { fullNames, isObjectId, missingCommit, requireObjectId, unknownRef } from "./refs.ts";
import type { Repository } from "./repository.ts";

interface Layout {
  /** The folder that holds HEAD. */
  readonly own: string;
  /** The folder that holds refs and objects. It differs from `own` in a linked worktree. */
  readonly common: string;
}

/** Reads a repository on this machine in place. Uncommitted changes are ignored. */
export function localRepository(path: string, storeOf: (folders: readonly string[]) => ObjectStore): Repository {
  async function openCommit(id: string, layout?: Layout): Promise<{ store: ObjectStore; commit: string }> {
    const { common } = layout ?? (await findLayout(path));
    const store = storeOf(await objectFolders(join(common, "objects")));
    const commit = await peel(store, requireObjectId(id));
    if (!commit) throw missingCommit(path, id);
    return { store, commit };
  }

  return {
    async resolve(ref, { signal }) {
      signal.throwIfAborted();
      const layout = await findLayout(path);
      const id = ref && isObjectId(ref.toLowerCase()) ? ref.toLowerCase() : await lookUp(layout, ref);
      if (id) return (await openCommit(id, layout)).commit;
      throw unknownRef(path, ref, await git.listBranches({ fs, gitdir: layout.common }));
    },
    async tree(id) {
      const { store, commit } = await openCommit(id);
      return commitTree(commit, (read) => read(store));
    },
    async contains(tip, commit, signal) {
      return (await isAncestor((await openCommit(tip)).store, tip, commit, signal)) ?? false;
    },
    async subjectOf(id) {
      const { store, commit } = await openCommit(id);
      return subjectOf(store, commit);
    },
  };
}

async function findLayout(path: string): Promise<Layout> {
  const link = /^gitdir: (.+)/.exec(await textOf(join(path, ".git")))?.[1];
  for (const own of link ? [resolve(path, link)] : [join(path, ".git"), path, `${path}.git`]) {
    if (!(await textOf(join(own, "HEAD")))) continue;
    const common = resolve(own, await textOf(join(own, "commondir")));
    const format = /^\s*(?:objectformat|refstorage)\s*=\s*(sha256|reftable)/im.exec(
      await textOf(join(common, "config")),
    );
    if (format) throw new GitError(`${path} uses git's ${format[1]} format, which is not supported.`);
    return { own, common };
  }
  const exists = await stat(path).catch(() => undefined);
  const advice = "is not the top of a git repository, or cannot be read. Name a folder inside one with path.";
  throw new GitError(`${path} ${exists ? advice : "does not exist."}`);
}

async function lookUp({ own, common }: Layout, ref: string | undefined): Promise<string | undefined> {
  for (const name of fullNames(ref)) {
    const target = name === "HEAD" ? (await textOf(join(own, "HEAD"))).replace(/^ref: /, "") : name;
    const id = await git.resolveRef({ fs, gitdir: common, ref: target }).catch(() => undefined);
    if (id) return id;
  }
  return undefined;
}

/** A clone made with `--shared` or `--reference` borrows objects, through five repositories at most. */
async function objectFolders(folder: string, depth = 0): Promise<string[]> {
  const lines = depth < 5 ? (await textOf(join(folder, "info/alternates"))).split("\n") : [];
  const alternates = lines.filter((line) => line !== "" && !line.startsWith("#"));
  const borrowed = await Promise.all(
    alternates.map((alternate) => objectFolders(resolve(folder, alternate), depth + 1)),
  );
  return [folder, ...borrowed.flat()];
}

async function textOf(file: string): Promise<string> {
  return (await readFile(file, "utf8").catch(() => "")).trim();
}
