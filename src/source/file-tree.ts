export interface TreeEntry {
  readonly name: string;
  readonly type: "file" | "folder" | "link" | "submodule";
  /** Equal ids mean equal content, for a folder all the way down. Absent where that is unknown, as on disk. */
  readonly id?: string;
}

/** Files that hold still: a commit, or a folder on disk. Paths use `/`, and the root is the empty path. */
export interface FileTree {
  /** Undefined when the path is no folder. Links on the way are not followed. */
  list(folder: string): Promise<readonly TreeEntry[] | undefined>;
  /** A file's bytes, or a link's target. */
  read(path: string): Promise<Uint8Array>;
}
