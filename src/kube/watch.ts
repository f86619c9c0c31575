import type { Readable } from "node:stream";
import { CodedError, messageOf } from "../lib/errors.ts";
import { numberAt } from "../lib/fields.ts";
import type { KubeObject } from "../model/object.ts";
import type { CallOptions, Collection, KubeClient } from "./client.ts";
import { ApiError, ConnectionError } from "./errors.ts";

export interface WatchEvent {
  readonly type: "ADDED" | "MODIFIED" | "DELETED" | "BOOKMARK" | "ERROR";
  readonly object: KubeObject;
}

/** The server ends each watch within this time, so a longer silence means a dead connection. */
const MAX_WATCH_S = 60;
const GRACE_MS = 5000;
const MIN_WATCH_MS = 1000;

/** Makes one watch request, and resolves when the server has accepted it. The informer does all the resuming. */
export async function openWatch(
  client: KubeClient,
  collection: Collection,
  resourceVersion: string | undefined,
  options: CallOptions,
): Promise<AsyncIterable<WatchEvent>> {
  const { apiVersion, kind } = await client.discovery.resource(collection);
  const request = await client.collectionRequest(collection, "PartialObjectMetadata");
  const timeoutSeconds = Math.ceil(MAX_WATCH_S * (0.5 + Math.random() / 2));
  const query = { ...request.query, watch: true, resourceVersion, allowWatchBookmarks: true, timeoutSeconds };
  const response = await client.stream({ ...request, ...options, query });

  async function* events(): AsyncGenerator<WatchEvent> {
    const giveUp = (): unknown => response.destroy(new CodedError("timeout", "it went silent"));
    const timer = setTimeout(giveUp, timeoutSeconds * 1000 + GRACE_MS);
    const openedAt = performance.now();
    let isEmpty = true;
    try {
      for await (const line of linesOf(response)) {
        options.signal?.throwIfAborted();
        const { type, object } = JSON.parse(line) as WatchEvent;
        if (type === "ERROR") throw new ApiError(numberAt(object, "code") ?? 500, object);
        isEmpty = false;
        yield { type, object: Object.assign(object, { apiVersion, kind }) };
      }
    } finally {
      clearTimeout(timer);
      response.destroy();
    }
    // A proxy that cannot stream may end every watch cleanly, and the cache would go stale without any error.
    if (isEmpty && performance.now() < openedAt + MIN_WATCH_MS) {
      throw new ConnectionError("A watch was cut: it ended at once");
    }
  }
  return events();
}

/** Yields whole lines only, because a cut stream may end in the middle of one. */
async function* linesOf(stream: Readable): AsyncGenerator<string> {
  let rest = "";
  try {
    for await (const chunk of stream.setEncoding("utf8")) {
      const lines = (chunk as string).split("\n");
      lines[0] = rest + lines[0];
      rest = lines.pop() ?? "";
      yield* lines.filter(Boolean);
    }
  } catch (cause) {
    throw new ConnectionError(`A watch was cut: ${messageOf(cause)}`, { cause });
  }
}
