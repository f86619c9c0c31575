import type { FileTree } from "../file-tree.ts";
import { GitError } from "./errors.ts";
import type { Folder, ObjectStore } from "./object-store.ts";

/** Returns the commit that an id points to, following any annotated tags. */
export async function peel(store: ObjectStore, id: string): Promise<string | undefined> {
  const object = await store.find(id);
  if (!object) return undefined;
  if (object.type === "commit") return id;
  const [target] = object.type === "tag" ? idsIn(object.content, "object") : [];
  if (!target) throw new GitError(`${id} is a ${object.type} in git, not a commit.`);
  return peel(store, target);
}

export async function subjectOf(store: ObjectStore, commit: string): Promise<string> {
  const [, firstParagraph = ""] = (await store.read(commit, "commit")).toString().split(/\r?\n\r?\n/);
  return firstParagraph.replace(/[\s\p{Cc}]+/gu, " ").trim();
}

/** Checks whether `commit` is `tip` or an ancestor. Returns undefined if the history is too shallow to tell. */
export async function isAncestor(
  store: ObjectStore,
  tip: string,
  commit: string,
  signal: AbortSignal,
): Promise<boolean | undefined> {
  const seen = new Set([tip]);
  let complete = true;
  for (const id of seen) {
    if (seen.has(commit)) return true;
    signal.throwIfAborted();
    const object = await store.find(id);
    if (!object) complete = false;
    else for (const parent of idsIn(object.content, "parent")) seen.add(parent);
  }
  return complete ? false : undefined;
}

function idsIn(content: Buffer, header: string): readonly string[] {
  const [head = ""] = content.toString("latin1").split("\n\n", 1);
  return head.split("\n").flatMap((line) => (line.startsWith(`${header} `) ? [line.slice(header.length + 1)] : []));
}

/** Runs a read against a store that holds the commit, which need not be the same store each time. */
export type Reader = <Result>(read: (store: ObjectStore) => Promise<Result>) => Promise<Result>;

export async function commitTree(commit: string, reader: Reader): Promise<FileTree> {
  const [root = ""] = idsIn(await reader((store) => store.read(commit, "commit")), "tree");
  if (!root) throw new GitError(`Commit ${commit} has no tree.`);

  async function folderAt(store: ObjectStore, names: readonly string[]): Promise<Folder | undefined> {
    let folder = await store.folder(root);
    for (const name of names) {
      const entry = folder.byName.get(name);
      if (entry?.type !== "folder") return undefined;
      folder = await store.folder(entry.id);
    }
    return folder;
  }

  async function read(store: ObjectStore, path: string): Promise<Uint8Array> {
    const names = path.split("/");
    const entry = (await folderAt(store, names.slice(0, -1)))?.byName.get(names.at(-1) ?? "");
    if (entry?.type === "file" || entry?.type === "link") return store.read(entry.id, "blob");
    throw new GitError(`Commit ${commit} has no file ${JSON.stringify(path)}.`);
  }

  return {
    list: (path) => reader(async (store) => (await folderAt(store, path === "" ? [] : path.split("/")))?.entries),
    read: (path) => reader((store) => read(store, path)),
  };
}
