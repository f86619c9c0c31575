import { MAX_LINKS_IN_PATH } from "../../model/limits.ts";
import type { FileTree, TreeEntry } from "../../source/file-tree.ts";

/** A file or folder, at a path with no link in it. */
export interface Found {
  readonly path: string;
  readonly type: "file" | "folder";
  readonly id?: string;
}

interface NotFound {
  readonly type: "none";
  /** Completes a sentence whose subject is the path. */
  readonly why: string;
}

export interface TreeReader {
  /** Returns the entries sorted by name. */
  list(folder: string): Promise<readonly TreeEntry[]>;
  read(path: string): Promise<Uint8Array>;
  /** Follows a relative path, and the links on its way, but never out of the repository. */
  find(folder: string, path: string): Promise<Found | NotFound>;
  /** Formats a path for the user. */
  show(path: string): string;
}

interface TreeReaderOptions {
  readonly show?: (path: string) => string;
  /** Where the repository starts in the tree. */
  readonly root?: string;
  /** Links may not leave this folder. By default, it is the root. */
  readonly linkRoot?: string;
}

const OUTSIDE: NotFound = { type: "none", why: "leads outside the repository" };
const MISSING: NotFound = { type: "none", why: "does not exist" };
export const SUBMODULE = "is in a submodule, whose files are not fetched";

export function openRepository(
  tree: FileTree,
  { show, root = "", linkRoot = root }: TreeReaderOptions = {},
): TreeReader {
  const listings = new Map<string, Promise<ReadonlyMap<string, TreeEntry>>>();
  const entriesOf = (folder: string): Promise<ReadonlyMap<string, TreeEntry>> => {
    const entries = listings.get(folder) ?? tree.list(folder).then(byName);
    listings.set(folder, entries);
    return entries;
  };

  async function follow(from: string, path: string, budget: { links: number }): Promise<Found | NotFound> {
    if (path.startsWith("/")) return OUTSIDE;
    let at: Found | NotFound = { path: from, type: "folder" };
    for (const step of path.split("/")) {
      if (at.type !== "folder") return at.type === "none" ? at : MISSING;
      if (step !== "" && step !== ".") at = await enter(at.path, step, budget);
    }
    return at;
  }

  async function enter(folder: string, name: string, budget: { links: number }): Promise<Found | NotFound> {
    if (name === "..") return folder === root ? OUTSIDE : { path: parentOf(folder), type: "folder" };
    const entry = (await entriesOf(folder)).get(name);
    const path = childOf(folder, name);
    if (!entry) return MISSING;
    if (entry.type === "submodule") return { type: "none", why: SUBMODULE };
    return entry.type === "link" ? targetOf(path, budget) : { path, type: entry.type, id: entry.id };
  }

  async function targetOf(link: string, budget: { links: number }): Promise<Found | NotFound> {
    if (budget.links-- === 0) return { type: "none", why: "leads into a loop of links" };
    const target = await follow(parentOf(link), Buffer.from(await tree.read(link)).toString(), budget);
    return target.type === "none" || isWithin(target.path, linkRoot) ? target : OUTSIDE;
  }

  return {
    list: async (folder) => [...(await entriesOf(folder)).values()],
    read: (path) => tree.read(path),
    find: (folder, path) => follow(folder, path, { links: MAX_LINKS_IN_PATH }),
    show: show ?? ((path) => path || "."),
  };
}

function byName(entries: readonly TreeEntry[] = []): ReadonlyMap<string, TreeEntry> {
  // git can store names that no checkout would write. And on disk, .git may hold a token.
  const usable = entries.filter(({ name }) => !/^\.(\.|git)?$|\//.test(name));
  return new Map(usable.sort((a, b) => (a.name < b.name ? -1 : 1)).map((entry) => [entry.name, entry]));
}

export function childOf(folder: string, name: string): string {
  return folder === "" ? name : `${folder}/${name}`;
}

export function parentOf(path: string): string {
  return path.slice(0, Math.max(0, path.lastIndexOf("/")));
}

export function nameOf(path: string): string {
  return path.slice(path.lastIndexOf("/") + 1);
}

export function isWithin(path: string, folder: string): boolean {
  return folder === "" || path === folder || path.startsWith(`${folder}/`);
}
