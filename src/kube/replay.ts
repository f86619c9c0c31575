import { childController } from "../lib/async.ts";
import { retry } from "../lib/retry.ts";
import type { Collection, KubeClient } from "./client.ts";
import { hasStatus } from "./errors.ts";
import { openWatch, type WatchEvent } from "./watch.ts";

/** A watch does not say when it has caught up, so this much silence is taken for that. */
const SILENCE_MS = 500;
const LONGEST_MS = 10_000;

/**
 * Plays a collection's recent changes again, as far back as the API server's watch cache reaches. That is the last 100
 * changes of the kind or those of the last 75 seconds, whichever is more.
 */
export async function replayChanges(
  client: KubeClient,
  collection: Collection,
  onEvent: (event: WatchEvent) => void,
): Promise<void> {
  let oldest = "1";
  const replay = async (): Promise<void> => {
    const stop = childController(AbortSignal.timeout(LONGEST_MS));
    let silence: NodeJS.Timeout | undefined;
    let count = 0;
    // Timers run before sockets are read, so a busy process gets one more turn to notice what has arrived.
    const stopIfSilent = (before = count): void => void setImmediate(() => count === before && stop.abort());
    try {
      const events = await openWatch(client, collection, oldest, { signal: stop.signal });
      silence = setTimeout(stopIfSilent, SILENCE_MS);
      for await (const event of events) {
        count++;
        silence.refresh();
        onEvent(event);
      }
    } catch (error) {
      if (!stop.signal.aborted) throw error;
    } finally {
      clearTimeout(silence);
      stop.abort();
    }
  };
  // The server refuses a version that it no longer has, and names the oldest that it does.
  const isRetryable = (error: unknown): boolean => {
    const named = hasStatus(error, 410)
      ? /too old resource version: \d+ \((\d+)\)/.exec(error.message)?.[1]
      : undefined;
    oldest = named ?? oldest;
    return named !== undefined;
  };
  await retry(replay, { attempts: 5, isRetryable });
}
