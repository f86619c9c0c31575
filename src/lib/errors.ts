import { textAt } from "./fields.ts";

/**
 * The base of every error that this program throws. The message is for people, and `code` is a short, stable name for
 * the kind of failure. An error that wraps another passes it as `cause`, so that `--debug` can show the whole chain.
 */
export class CodedError extends Error {
  readonly code: string;
  /** `--debug` leaves out the message of an error that has this set. */
  mayQuoteSecret?: boolean;

  constructor(code: string, message: string, options?: ErrorOptions) {
    super(message, options);
    this.code = code;
  }
}

export function hasCode(error: unknown, ...codes: readonly string[]): error is CodedError {
  return error instanceof CodedError && codes.includes(error.code);
}

/** Returns the code that Node gave an error, such as `ENOENT`. This program's own errors have none. */
export function systemCodeOf(error: unknown): string | undefined {
  return error instanceof CodedError ? undefined : textAt(error, "code");
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}
