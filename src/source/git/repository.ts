import type { FileTree } from "../file-tree.ts";

interface ResolveOptions {
  readonly signal: AbortSignal;
  /** The earliest time, by `performance.now()`, at which the listing of refs may have begun. The default is now. */
  readonly freshAfter?: number;
}

/** Commits are named by their full ids. Failures are GitErrors. */
export interface Repository {
  /** Returns the commit that a branch, tag or commit id points to now. The default ref is HEAD. */
  resolve(ref: string | undefined, options: ResolveOptions): Promise<string>;
  /** The signal covers this call, not later reads of the tree. */
  tree(commit: string, signal: AbortSignal): Promise<FileTree>;
  /** Checks whether `commit` is `tip` or an ancestor of it. */
  contains(tip: string, commit: string, signal: AbortSignal): Promise<boolean>;
  subjectOf(commit: string, signal: AbortSignal): Promise<string>;
}
