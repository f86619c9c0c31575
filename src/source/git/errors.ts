import { CodedError } from "../../lib/errors.ts";

/** An error whose message is safe to show: one plain line that holds no credential. */
export class GitError extends CodedError {
  override readonly name = "GitError";

  /**
   * Callers act on three codes:
   * - `git-denied`: the remote does not accept these credentials.
   * - `git-refused`: the remote answered, but would not send what was asked for.
   * - `git-damaged`: an object on disk is missing or unreadable.
   */
  constructor(message: string, code = "git-failed", options?: ErrorOptions) {
    super(code, message, options);
  }
}
