import { useLayoutEffect, useState } from "preact/hooks";

/** A value that outlives components, and redraws those that use it. */
interface Store<Value> {
  get(): Value;
  set(value: Value): void;
  readonly listeners: Set<(value: Value) => void>;
}

export function newStore<Value>(first: Value): Store<Value> {
  let current = first;
  const listeners = new Set<(value: Value) => void>();
  const set = (value: Value): void => {
    current = value;
    for (const listener of [...listeners]) listener(value);
  };
  return { get: () => current, set, listeners };
}

export function useStore<Value>(store: Store<Value>): Value {
  const [, redraw] = useState(store.get());
  useLayoutEffect(() => {
    store.listeners.add(redraw);
    redraw(store.get());
    return () => store.listeners.delete(redraw);
  }, [store]);
  return store.get();
}
