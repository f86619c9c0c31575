import type { FileTree } from "../file-tree.ts";

export interface ResolveOptions {
  readonly signal: AbortSignal;
  /** By `performance.now()`. The answer comes from a listing begun no earlier. Default: now. */
  readonly freshAfter?: number;
}

export interface CommitSummary {
  readonly subject: string;
  readonly author: string;
  readonly time: Date;
}

/** Commits are named by their full ids. Failures are GitErrors. */
export interface Repository {
  /** The commit that a branch, tag or commit id stands for now. Without a ref, that of HEAD. */
  resolve(ref: string | undefined, options: ResolveOptions): Promise<string>;
  /** The signal covers this call, not later reads of the tree. */
  tree(commit: string, signal: AbortSignal): Promise<FileTree>;
  /** Whether `commit` is `tip` or an ancestor of it. */
  contains(tip: string, commit: string, signal: AbortSignal): Promise<boolean>;
  describe(commit: string, signal?: AbortSignal): Promise<CommitSummary>;
}
