/** Ctrl-C or SIGTERM ended the command. Exits with status 130. */
export class Interrupted extends Error {}

/** The first Ctrl-C or SIGTERM becomes an abort, so that locks are given back. A second one ends the process. */
export function interruptSignal(): AbortSignal {
  const controller = new AbortController();
  for (const name of ["SIGINT", "SIGTERM"]) process.once(name, () => controller.abort(new Interrupted("Interrupted.")));
  return controller.signal;
}

/** The command line itself is wrong. Exits with status 2. */
export class UsageError extends Error {}
