import { setImmediate } from "node:timers/promises";

/** Await it between pieces of work. Throws once the signal is aborted. */
export type Pause = () => Promise<void> | undefined;

const SLICE_MS = 15;

/** Gives the event loop a turn whenever the work has held it for a while. */
export function newPause(signal?: AbortSignal): Pause {
  let since = performance.now();
  let turn: Promise<void> | undefined;
  return () => {
    signal?.throwIfAborted();
    if (performance.now() - since < SLICE_MS) return undefined;
    turn ??= setImmediate().then(() => {
      since = performance.now();
      turn = undefined;
    });
    return turn;
  };
}
