import { CodedError } from "../../lib/errors.ts";

/** Ctrl-C or SIGTERM ended the command. The exit status is 130. */
export class InterruptedError extends CodedError {
  constructor(message: string, options?: ErrorOptions) {
    super("interrupted", message, options);
  }
}

/** The first Ctrl-C or SIGTERM becomes an abort, so that locks are released. A second one ends the process. */
export function interruptSignal(): AbortSignal {
  const controller = new AbortController();
  for (const name of ["SIGINT", "SIGTERM"])
    process.once(name, () => controller.abort(new InterruptedError("Interrupted.")));
  return controller.signal;
}

/** The command line itself is wrong. The exit status is 2. */
export class UsageError extends CodedError {
  constructor(message: string) {
    super("usage", message);
  }
}
