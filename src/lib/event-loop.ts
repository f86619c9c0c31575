import { setImmediate } from "node:timers";

/** Await it between pieces of work. Throws once its signal is aborted. */
export type Pause = () => Promise<void> | undefined;

const SLICE_MS = 15;
/** However many connections come in, work goes on this often. */
const LONGEST_GIVING_WAY_MS = 100;

// One slice for the whole process: with one for each loop, 200 apps would hold a health check up for 200 slices.
let sliceEnd: number | undefined;
let givesWay = false;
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

/** Node accepts one connection for each turn of the loop, so a queue of them must not wait a slice for each. */
export function giveWay(): void {
  givesWay = true;
}

function startSlice(): number {
  const end = performance.now() + SLICE_MS;
  const startNext = (): void => {
    const waits = givesWay && performance.now() < end + LONGEST_GIVING_WAY_MS;
    givesWay = false;
    if (waits) return void setImmediate(startNext);
    const next = waiting.answers.shift() ?? waiting.loops.shift();
    sliceEnd = next && startSlice();
    next?.();
  };
  setImmediate(startNext);
  return end;
}
