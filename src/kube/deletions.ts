import { childController } from "../lib/async.ts";
import { retry } from "../lib/retry.ts";
import type { KubeObject } from "../model/object.ts";
import type { Collection, KubeClient } from "./client.ts";
import { hasStatus } from "./errors.ts";
import { openWatch } from "./watch.ts";

/** A watch does not say when it has caught up, so this much silence is taken for that. */
const SILENCE_MS = 500;
const LONGEST_MS = 10_000;
const MOST_DELETIONS = 5000;

/**
 * Returns the last state of the objects that were deleted lately, as far back as the API server's watch cache reaches.
 * That is at least 100 changes of the kind, and usually at least 75 seconds.
 */
export async function recentDeletions(
  client: KubeClient,
  collection: Collection,
  signal: AbortSignal,
): Promise<KubeObject[]> {
  const deleted: KubeObject[] = [];
  let oldest = "1";
  const replay = async (): Promise<void> => {
    const stop = childController(signal, AbortSignal.timeout(LONGEST_MS));
    let silence: NodeJS.Timeout | undefined;
    let count = 0;
    // Timers run before sockets are read, so a busy process gets one more turn to notice what has arrived.
    const stopIfSilent = (before = count): void => void setImmediate(() => count === before && stop.abort());
    try {
      const events = await openWatch(client, collection, oldest, { signal: stop.signal });
      silence = setTimeout(stopIfSilent, SILENCE_MS);
      for await (const { type, object } of events) {
        count++;
        silence.refresh();
        if (type === "DELETED" && deleted.push(object) >= MOST_DELETIONS) break;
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
  await retry(replay, { attempts: 5, isRetryable, signal });
  return deleted;
}
