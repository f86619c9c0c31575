import { setImmediate } from "node:timers";

/** A function that long work awaits between its steps. It throws once its signal is aborted. */
export type Yield = () => Promise<void> | undefined;

const SLICE_MS = 15;
/** The longest that work is put off for new connections, however many arrive. */
const MAX_ACCEPT_MS = 100;

// The whole process shares one time slice. With one each, 200 apps would delay a health check by 200 slices.
let sliceEnd: number | undefined;
let hasNewConnections = false;
const waiting: Record<"responses" | "background", (() => void)[]> = { responses: [], background: [] };

/** Yields to the event loop if the time slice is used up. API responses resume first, as one may renew a lock. */
export function yieldIfBusy(queue: keyof typeof waiting = "background"): Promise<void> | undefined {
  sliceEnd ??= startSlice();
  return performance.now() < sliceEnd ? undefined : yieldNow(queue);
}

/** Yields even if time is left, because one webhook can wake hundreds of apps in the same tick. */
export function yieldNow(queue: keyof typeof waiting = "background"): Promise<void> {
  sliceEnd ??= startSlice();
  return new Promise((resolve) => waiting[queue].push(resolve));
}

export function abortableYield(signal?: AbortSignal): Yield {
  return () => {
    signal?.throwIfAborted();
    return yieldIfBusy();
  };
}

/** Puts off the next slice. Node accepts one connection in each turn, so a backlog would wait a slice for each. */
export function prioritizeConnections(): void {
  hasNewConnections = true;
}

function startSlice(): number {
  const end = performance.now() + SLICE_MS;
  const startNext = (): void => {
    const waits = hasNewConnections && performance.now() < end + MAX_ACCEPT_MS;
    hasNewConnections = false;
    if (waits) return void setImmediate(startNext);
    const next = waiting.responses.shift() ?? waiting.background.shift();
    sliceEnd = next && startSlice();
    next?.();
  };
  setImmediate(startNext);
  return end;
}
