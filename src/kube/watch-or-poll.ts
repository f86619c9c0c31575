import { childController, sleep } from "../lib/async.ts";
import type { Collection, KubeClient, Target } from "./client.ts";
import { isTransient, UnknownKindError } from "./errors.ts";
import { type WatchHandlers, watch, watchObject } from "./watch.ts";

export interface PollOptions {
  readonly signal: AbortSignal;
  /** Called with the cause whenever the watch is found not to work, and with undefined when it works again. */
  readonly onTrouble: (error: unknown) => void;
  /** Called when reading in place of the watch fails too. It is tried again later. */
  readonly onReadError?: (error: unknown) => void;
  /** An earlier watch of the same thing had failed, so `onTrouble` still has to be told when that is over. */
  readonly wasFailing?: boolean;
}

interface Source {
  readonly collection: Collection;
  readonly pollMs: number;
  watch(onError: (error: unknown) => void, signal: AbortSignal): Promise<void>;
  read(): Promise<void>;
}

/** Missing rights and missing CRDs are mended by people, so there is no hurry. */
const REFUSED_PAUSE_MS = 15_000;
/** A large collection is read less often: the pause is at least this many times as long as the read. */
const PAUSE_PER_READ = 3;
/** A watch counts as working again when it has lasted this long, and as broken when it fails so often in that time. */
const STEADY_MS = 4000;
const QUICK_FAILURES = 4;

/** Works like `watch`. While the watch is refused or failing, it lists the collection every few seconds instead. */
export function watchOrPoll(
  client: KubeClient,
  collection: Collection,
  handlers: WatchHandlers,
  options: PollOptions & { readonly fromVersion?: string; readonly awaitsKind?: boolean },
): Promise<void> {
  let version = options.wasFailing ? undefined : options.fromVersion;
  const watchFromHere = async (onFailure: (error: unknown) => void, signal: AbortSignal): Promise<void> => {
    const onError = (error: unknown): void => {
      handlers.onError?.(error);
      if (!(options.awaitsKind && error instanceof UnknownKindError)) onFailure(error);
    };
    await watch(client, collection, { ...handlers, onError }, signal, version);
    version = undefined;
  };
  const read = (): Promise<void> => handlers.onList(client.pages(collection, { signal: options.signal }));
  return follow(client, { collection, pollMs: 2000, watch: watchFromHere, read }, options);
}

/** Works like `watchObject`. While the watch is refused or failing, it reads the object every second instead. */
export function watchOrPollObject(
  client: KubeClient,
  target: Target,
  handlers: Parameters<typeof watchObject>[2],
  options: PollOptions,
): Promise<void> {
  const watchIt = (onFailure: (error: unknown) => void, signal: AbortSignal): Promise<void> => {
    const onError = (error: unknown): void => {
      handlers.onError?.(error);
      onFailure(error);
    };
    return watchObject(client, target, { ...handlers, onError }, signal);
  };
  const read = async (): Promise<void> => handlers.onChange(await client.get(target, { signal: options.signal }));
  // A role may grant the watch for this name alone.
  const collection = { ...target, fieldSelector: `metadata.name=${target.name.replace(/[\\,=]/g, "\\$&")}` };
  return follow(client, { collection, pollMs: 1000, watch: watchIt, read }, options);
}

async function follow(client: KubeClient, source: Source, options: PollOptions): Promise<void> {
  const { signal, onTrouble } = options;
  for (let isFailing = options.wasFailing; !signal.aborted; isFailing = true) {
    if (isFailing) await pollUntilWatchable(client, source, options);
    const recovery = isFailing ? setTimeout(() => signal.aborted || onTrouble(undefined), STEADY_MS) : undefined;
    const error = await watchUntilBroken(client, source, signal);
    clearTimeout(recovery);
    if (!signal.aborted) onTrouble(error);
  }
}

/** A connection that is cut now and then is no trouble, as long as a new watch can be opened. */
async function watchUntilBroken(client: KubeClient, source: Source, signal: AbortSignal): Promise<unknown> {
  const attempt = childController(signal);
  let failedAt: readonly number[] = [];
  const onError = (error: unknown): void => {
    const isFirst = failedAt.length === 0;
    failedAt = [...failedAt.filter((time) => time > performance.now() - STEADY_MS), performance.now()];
    if (!isTransient(error) || failedAt.length >= QUICK_FAILURES) attempt.abort(error);
    else if (!isFirst) tryWatch(client, source, attempt.signal).catch((cause) => attempt.abort(cause));
  };
  await source.watch(onError, attempt.signal);
  return attempt.signal.reason;
}

async function pollUntilWatchable(client: KubeClient, source: Source, options: PollOptions): Promise<void> {
  const { signal } = options;
  for (let askAgainAt = 0, failures = 0; !signal.aborted; ) {
    failures = (await readAndPause(source, options, failures)) ? 0 : failures + 1;
    if (failures > 0 || performance.now() < askAgainAt) continue;
    try {
      return await tryWatch(client, source, signal, 1);
    } catch (error) {
      if (!isTransient(error)) askAgainAt = performance.now() + REFUSED_PAUSE_MS / 2;
    }
  }
}

/** Returns whether the read worked. */
async function readAndPause(source: Source, { signal, onReadError }: PollOptions, failures: number): Promise<boolean> {
  const started = performance.now();
  const pause = (ms: number): Promise<void> => sleep(Math.min(ms, REFUSED_PAUSE_MS), signal).catch(() => {});
  try {
    await source.read();
    await pause(Math.max(source.pollMs, (performance.now() - started) * PAUSE_PER_READ));
    return true;
  } catch (error) {
    if (!signal.aborted) onReadError?.(error);
    // An API server that has just started may refuse for a moment what it allows later.
    await pause(isTransient(error) ? source.pollMs : source.pollMs * 2 ** failures);
    return false;
  }
}

async function tryWatch(client: KubeClient, source: Source, signal: AbortSignal, attempts?: number): Promise<void> {
  const request = await client.collectionRequest({ ...source.collection, metadataOnly: true }, "PartialObjectMetadata");
  const query = { ...request.query, watch: true, timeoutSeconds: 1 };
  (await client.stream({ ...request, query, signal, attempts, timeoutMs: 5000 })).destroy();
}
