export interface TreeEntry {
  readonly name: string;
  readonly type: "file" | "folder" | "link" | "submodule";
  /** Equal ids mean equal content, including all below a folder. Files on disk have no id. */
  readonly id?: string;
}

/** Files that do not change while they are read: a commit, or a folder. Paths use `/`, and the root is "". */
export interface FileTree {
  /** Returns undefined if the path is not a folder. Symbolic links in the path are not followed. */
  list(folder: string): Promise<readonly TreeEntry[] | undefined>;
  /** Returns a file's bytes, or a link's target. */
  read(path: string): Promise<Uint8Array>;
}
