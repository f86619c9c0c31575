/**
 * The base of every error that this program throws. The message is for people, and `code` is a short, stable name for
 * the kind of failure. An error that wraps another passes it as `cause`, so that `--debug` can show the whole chain.
 */
export class CodedError extends Error {
  readonly code: string;

  constructor(code: string, message: string, options?: ErrorOptions) {
    super(message, options);
    this.code = code;
  }
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}
