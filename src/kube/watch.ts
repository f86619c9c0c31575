import type { Readable } from "node:stream";
import { sleep } from "../lib/async.ts";
import { messageOf } from "../lib/errors.ts";
import { ownTurn } from "../lib/event-loop.ts";
import { numberAt } from "../lib/fields.ts";
import { backoffMs } from "../lib/retry.ts";
import type { KubeObject } from "../model/object.ts";
import type { Collection, KubeClient, Page } from "./client.ts";
import { ApiError, ConnectionError, hasStatus } from "./errors.ts";

export interface WatchHandlers {
  /** The whole collection, first and after every gap. What it does not name is gone. Read it to its end. */
  onList(pages: AsyncIterable<Page>): Promise<void>;
  onEvent(type: "ADDED" | "MODIFIED" | "DELETED", object: KubeObject): void;
  /** The watch carries on afterwards, with backoff. A handler that throws ends up here too. */
  onError?(error: unknown): void;
  /** The server has accepted a watch request. After an error, this may be the only sign that the watch works again. */
  onOpen?(): void;
}

interface WatchEvent {
  readonly type: "ADDED" | "MODIFIED" | "DELETED" | "BOOKMARK" | "ERROR";
  readonly object: KubeObject;
}

/** The server ends each watch within this time, so a longer silence means a dead connection. */
const LONGEST_WATCH_S = 60;
const GRACE_MS = 5000;

/** Follows a collection until the signal fires, and never rejects. Given a version, it starts there without a list. */
export async function watch(
  client: KubeClient,
  collection: Collection,
  handlers: WatchHandlers,
  signal: AbortSignal,
  fromVersion?: string,
): Promise<void> {
  const position = { version: fromVersion };
  let failures = 0;
  while (!signal.aborted) {
    // Hundreds start together, each with a TLS handshake.
    await ownTurn();
    const started = Date.now();
    try {
      position.version ??= await relist(client, collection, handlers, signal);
      await follow(client, collection, handlers, position, signal);
    } catch (error) {
      if (signal.aborted) return;
      if (!canResumeAfter(error)) position.version = undefined;
      if (!hasStatus(error, 410)) handlers.onError?.(error);
    }
    failures = Date.now() - started > 5000 ? 0 : failures + 1;
    await sleep(backoffMs(failures, 100, 5000), signal).catch(() => {});
  }
}

/** Otherwise the server may no longer have the version, or not yet, or a handler missed an event. */
function canResumeAfter(error: unknown): boolean {
  return error instanceof ConnectionError || hasStatus(error, 403, 429, 500, 502, 503);
}

/** Calls back with one object each time it changes, and with undefined while it does not exist. */
export function watchObject(
  client: KubeClient,
  { name, ...collection }: Collection & { readonly name: string },
  handlers: { onChange(object: KubeObject | undefined): void } & Pick<WatchHandlers, "onError" | "onOpen">,
  signal: AbortSignal,
): Promise<void> {
  const fieldSelector = `metadata.name=${name.replace(/[\\,=]/g, "\\$&")}`;
  const onList = async (pages: AsyncIterable<Page>): Promise<void> => {
    let found: KubeObject | undefined;
    for await (const { items } of pages) found ??= items[0];
    handlers.onChange(found);
  };
  const onEvent = (type: string, object: KubeObject): void =>
    handlers.onChange(type === "DELETED" ? undefined : object);
  return watch(
    client,
    { ...collection, fieldSelector },
    { onList, onEvent, onError: handlers.onError, onOpen: handlers.onOpen },
    signal,
  );
}

async function relist(
  client: KubeClient,
  collection: Collection,
  handlers: WatchHandlers,
  signal: AbortSignal,
): Promise<string> {
  let last: Page | undefined;
  async function* pages(source: AsyncIterable<Page> | Iterable<Page>): AsyncGenerator<Page> {
    for await (last of source) yield last;
  }
  await handlers.onList(pages(client.pages(collection, { signal })));
  // The first pages' version has expired, so a watch from it would only be refused.
  if (last?.relisted) await handlers.onList(pages([last.relisted]));
  return last?.resourceVersion ?? "";
}

async function follow(
  client: KubeClient,
  collection: Collection,
  handlers: WatchHandlers,
  position: { version?: string },
  signal: AbortSignal,
): Promise<void> {
  const { apiVersion, kind } = await client.discovery.resource(collection);
  const request = await client.collectionRequest(collection, "PartialObjectMetadata");
  const timeoutSeconds = Math.ceil(LONGEST_WATCH_S * (0.5 + Math.random() / 2));
  const query = { watch: true, resourceVersion: position.version, allowWatchBookmarks: true, timeoutSeconds };
  const response = await client.stream({ ...request, query: { ...request.query, ...query }, signal });
  const timer = setTimeout(() => response.destroy(new Error("it went silent")), timeoutSeconds * 1000 + GRACE_MS);
  try {
    handlers.onOpen?.();
    for await (const line of linesOf(response)) {
      const { type, object } = JSON.parse(line) as WatchEvent;
      if (type === "ERROR") throw new ApiError(numberAt(object, "code") ?? 500, object);
      if (type !== "BOOKMARK") handlers.onEvent(type, Object.assign(object, { apiVersion, kind }));
      position.version = object.metadata.resourceVersion;
    }
  } finally {
    clearTimeout(timer);
    response.destroy();
  }
}

/** Whole lines only: a cut stream may end in half of one. */
async function* linesOf(stream: Readable): AsyncGenerator<string> {
  let rest = "";
  try {
    for await (const chunk of stream.setEncoding("utf8")) {
      const lines = (chunk as string).split("\n");
      lines[0] = rest + lines[0];
      rest = lines.pop() ?? "";
      yield* lines.filter(Boolean);
    }
  } catch (error) {
    throw new ConnectionError(`A watch was cut: ${messageOf(error)}`);
  }
}
