import { PassThrough } from "node:stream";
import { expect, onTestFinished, test } from "vitest";
import { ApiError } from "../../../src/kube/errors.ts";
import { RunIndex } from "../../../src/server/view/run-index.ts";

test("the list is whole, and runs are told again, once a refused watch is let back in", async () => {
  const [stop, events, told] = [new AbortController(), new PassThrough(), []];
  onTestFinished(() => stop.abort());
  let isRefused = true;
  const client = {
    pages: () => ReadableStream.from([{ items: [], resourceVersion: "1" }]),
    discovery: { resource: async (kind) => kind },
    collectionRequest: async () => ({}),
    stream: async () => (isRefused ? Promise.reject(new ApiError(403, {})) : events),
  };
  const index = new RunIndex(client, "home", ({ name }) => told.push(name), stop.signal);
  await index.tried;
  await expect.poll(() => index.isWhole).toBe(false);

  isRefused = false;
  await expect.poll(() => index.isWhole, { timeout: 20_000 }).toBe(true);
  const object = { metadata: { name: "late", uid: "1", resourceVersion: "2" } };
  events.write(`${JSON.stringify({ type: "ADDED", object })}\n`);
  await expect.poll(() => index.runs().length, { timeout: 20_000 }).toBe(1);
  expect([told, index.isWhole]).toEqual([["late"], true]);
});
