import { abortable, childController, MAX_TIMER_MS, sleep } from "../lib/async.ts";
import type { KubeObject } from "../model/object.ts";
import type { KubeClient, Target } from "./client.ts";
import { isTransient } from "./errors.ts";
import { type Handlers, Informer } from "./informer.ts";

interface ObjectHandlers extends Pick<Handlers<KubeObject>, "onError" | "onWatchError"> {
  /** Receives the object after each change and each list, or undefined if it does not exist. */
  onObject(object: KubeObject | undefined): void;
}

interface WaitOptions<Result> extends Pick<Handlers<KubeObject>, "onWatchError"> {
  readonly signal: AbortSignal;
  /** An informer that holds the object already, which saves a watch. */
  readonly informer?: Informer<KubeObject>;
  /** Once the time has passed, the wait ends with what `onExpiry` returns or throws. */
  readonly timeout?: { readonly ms: number; onExpiry(): Result };
}

/** Follows one object until the signal fires. */
export function watchObject(
  client: KubeClient,
  target: Target,
  handlers: ObjectHandlers,
  signal: AbortSignal,
  informer = objectInformer(client, target, signal),
): void {
  const onList = (): void => handlers.onObject(informer.get(target.name));
  informer.subscribe({ ...handlers, onList, onChange: ({ key }) => key === target.name && onList() }, signal);
  informer.start();
}

/**
 * Resolves with the first truthy result of `check`, and rejects if `check` throws or the signal fires. It waits out a
 * lost connection, and polls if it may not watch. It rejects if it may not read the object either.
 */
export function waitForObject<Result>(
  client: KubeClient,
  target: Target,
  check: (object: KubeObject | undefined) => Result | false | undefined,
  { signal, informer: given, onWatchError, timeout }: WaitOptions<Result>,
): Promise<Result> {
  const waiting = childController(signal);
  const informer = given ?? objectInformer(client, target, waiting.signal);
  const done = new Promise<Result>((resolve, reject) => {
    const onObject = (object: KubeObject | undefined): void => {
      try {
        const result = check(object);
        if (result) resolve(result);
      } catch (error) {
        reject(error);
      }
    };
    const onError = (error: unknown): void => {
      if (error === informer.readError && !isTransient(error)) reject(error);
    };
    watchObject(client, target, { onObject, onError, onWatchError }, waiting.signal, informer);
  });
  const expired = timeout ? [sleep(Math.min(timeout.ms, MAX_TIMER_MS), waiting.signal).then(timeout.onExpiry)] : [];
  return abortable(Promise.race([done, ...expired]), signal).finally(() => waiting.abort());
}

function objectInformer(
  client: KubeClient,
  { name, ...collection }: Target,
  signal: AbortSignal,
): Informer<KubeObject> {
  return Informer.acquire(client, { collection, name, view: "whole objects", transform: (object) => object }, signal);
}
