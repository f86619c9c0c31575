import { rootOf } from "./commits.ts";
import type { FileTree } from "./file-tree.ts";
import { GitError } from "./git-error.ts";
import type { Folder, ObjectStore } from "./object-store.ts";

/** Runs a read against a store that holds the commit, which need not be the same store each time. */
export type Reader = <Result>(read: (store: ObjectStore) => Promise<Result>) => Promise<Result>;

export async function commitTree(commit: string, reader: Reader): Promise<FileTree> {
  const root = await reader((store) => rootOf(store, commit));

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
