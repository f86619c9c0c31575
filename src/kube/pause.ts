import { setImmediate } from "node:timers";

/** Await it between pieces of work. Throws once its signal is aborted. */
export type Pause = () => Promise<void> | undefined;

const SLICE_MS = 15;

// One slice for the whole process: with one for each loop, 200 apps would hold a health check up for 200 slices.
let sliceEnd: number | undefined;
const waiting: Record<"answers" | "loops", (() => void)[]> = { answers: [], loops: [] };

/** Gives the event loop a turn whenever work has held it for a while. Answers go first, as one may renew a lock. */
export function pause(among: keyof typeof waiting = "loops"): Promise<void> | undefined {
  sliceEnd ??= startSlice();
  return performance.now() < sliceEnd ? undefined : ownTurn(among);
}

/** For the many that one event wakes at once, who would all find the slice unused. */
export function ownTurn(among: keyof typeof waiting = "loops"): Promise<void> {
  sliceEnd ??= startSlice();
  return new Promise((resolve) => waiting[among].push(resolve));
}

export function newPause(signal?: AbortSignal): Pause {
  return () => {
    signal?.throwIfAborted();
    return pause();
  };
}

function startSlice(): number {
  setImmediate(() => {
    const next = waiting.answers.shift() ?? waiting.loops.shift();
    sliceEnd = next && startSlice();
    next?.();
  });
  return performance.now() + SLICE_MS;
}
