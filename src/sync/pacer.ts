import { setImmediate } from "node:timers/promises";

const SLICE_MS = 15;

/** Await the result within a long loop, so that health checks and lock renewals get their turn. */
export function pacer(): () => Promise<void> | undefined {
  let since = performance.now();
  return () => {
    if (performance.now() - since < SLICE_MS) return undefined;
    return setImmediate().then(() => {
      since = performance.now();
    });
  };
}
