import pLimit, { type LimitFunction } from "p-limit";
import { FairSemaphore } from "../../lib/fair-semaphore.ts";
import { tooMany } from "./http-error.ts";

interface Limits {
  readonly running: number;
  /** The most work that may be running or waiting. More is refused with status 429. */
  readonly accepted: number;
}

/** Returns a function that runs each caller's work through one fair semaphore, within these limits. */
export function limitCallers({ total, each }: { readonly total: Limits; readonly each: Limits }) {
  const semaphore = new FairSemaphore(total.running);
  const callers = new Map<string, { readonly limit: LimitFunction; accepted: number }>();
  let accepted = 0;
  return async <Result>(name: string, work: () => Promise<Result>): Promise<Result> => {
    const caller = callers.get(name) ?? { limit: pLimit(each.running), accepted: 0 };
    // The total never refuses a caller's first request, so that others cannot lock the caller out.
    const isFull = caller.accepted >= each.accepted || (caller.accepted > 0 && accepted >= total.accepted);
    if (isFull) throw tooMany("requests");
    callers.set(name, caller);
    caller.accepted++;
    accepted++;
    try {
      return await caller.limit(() => semaphore.run(name, work));
    } finally {
      accepted--;
      if (--caller.accepted === 0) callers.delete(name);
    }
  };
}
