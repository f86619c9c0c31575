/** A timer that is set for longer than this fires at once. */
export const MAX_TIMER_MS = 2 ** 31 - 1;

/** Rejects with the signal's own reason, which `timers/promises` would hide. */
export async function sleep(ms: number, signal?: AbortSignal): Promise<void> {
  let timer: NodeJS.Timeout | undefined;
  await abortable(new Promise((resolve) => (timer = setTimeout(resolve, ms))), signal).finally(() =>
    clearTimeout(timer),
  );
}

/** Stops waiting when the signal fires. The work itself goes on. */
export function abortable<T>(work: Promise<T>, signal?: AbortSignal): Promise<T> {
  if (!signal) return work;
  return new Promise((resolve, reject) => {
    const stop = onAbort(signal, () => reject(signal.reason));
    work.then(resolve, reject).finally(stop);
  });
}

const listeners = new WeakMap<AbortSignal, Set<() => void>>();

/** Returns the function that stops listening. An EventTarget is slow, and warns, with thousands of listeners. */
export function onAbort(signal: AbortSignal, listener: () => void): () => void {
  if (signal.aborted) {
    listener();
    return () => {};
  }
  const known = listeners.get(signal);
  const all = known ?? new Set<() => void>();
  if (!known) {
    listeners.set(signal, all);
    signal.addEventListener("abort", () => [...all].map((call) => call()), { once: true });
  }
  all.add(listener);
  return () => all.delete(listener);
}

/** Returns a controller that also aborts with its parents. Abort it when done. `AbortSignal.any` leaks on Node 20. */
export function childController(...parents: readonly (AbortSignal | undefined)[]): AbortController {
  const controller = new AbortController();
  for (const parent of parents) {
    if (!parent) continue;
    const stop = onAbort(parent, () => controller.abort(parent.reason));
    onAbort(controller.signal, stop);
  }
  return controller;
}
