import { once } from "node:events";
import type { Response } from "express";
import type { z } from "zod";
import { abortable, sleep } from "../../lib/async.ts";
import { stringifyJson } from "../../lib/json.ts";
import type { HttpError } from "../http/http-error.ts";
import type { Stream } from "./endpoint.ts";

interface StreamOptions {
  readonly events: Readonly<Record<string, z.ZodType>>;
  readonly signal: AbortSignal;
  /** Throws when the stream must end, such as when the token has expired. */
  check(): Promise<void>;
  toHttpError(error: unknown): HttpError;
}

const CHECK_MS = 1000;
/** Proxies close an idle connection. */
const CHECKS_PER_HEARTBEAT = 15;

/** Sends server-sent events. The last is `end`, or `error` with the status that a new request would get. */
export async function serveStream(response: Response, stream: Stream, options: StreamOptions): Promise<void> {
  const { events, signal, check, toHttpError } = options;
  const write = (kind: string, data: unknown): boolean =>
    response.writableEnded || response.write(`event: ${kind}\ndata: ${stringifyJson(data)}\n\n`);
  let drained: Promise<unknown> | undefined;
  const send = async (kind: string, data: unknown): Promise<void> => {
    if (write(kind, events[kind]?.parse(data))) return;
    // A slow reader blocks its own stream instead of filling the service's memory.
    drained ??= once(response, "drain", { signal }).finally(() => (drained = undefined));
    await drained;
  };
  const keepChecking = async (): Promise<never> => {
    for (let count = 1; ; count++) {
      await sleep(CHECK_MS, signal);
      await check();
      await stream.check?.();
      if (count % CHECKS_PER_HEARTBEAT === 0 && !response.writableEnded) response.write(":\n\n");
    }
  };

  response.status(200).set({ "Content-Type": "text/event-stream", "X-Accel-Buffering": "no" }).flushHeaders();
  try {
    await abortable(Promise.race([stream.run(send), keepChecking()]), signal);
    write("end", {});
  } catch (error) {
    const { status, message } = toHttpError(error);
    write("error", { status, error: message });
  }
  // The last event would never reach a caller who has stopped reading.
  if (drained) response.destroy();
  else response.end();
}
