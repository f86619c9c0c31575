/**
 * - `denied`: the remote does not let these credentials in.
 * - `refused`: the remote answered, but would not send what was asked for.
 * - `damaged`: an object on disk is missing or unreadable.
 */
export type GitFault = "denied" | "refused" | "damaged";

/** Its message is fit to show: one plain line that holds no credential. */
export class GitError extends Error {
  override readonly name = "GitError";
  readonly fault: GitFault | undefined;

  constructor(message: string, fault?: GitFault) {
    super(message);
    this.fault = fault;
  }
}

export function isFault(error: unknown, fault: GitFault): boolean {
  return error instanceof GitError && error.fault === fault;
}
