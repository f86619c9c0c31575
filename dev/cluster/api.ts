import { once } from "node:events";
import type { IncomingMessage } from "node:http";
import { request } from "node:https";
import { createInterface } from "node:readline";
import { text } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { type Access, tlsOptions } from "./kubeconfig.ts";

export class ApiError extends Error {
  constructor(
    readonly status: number,
    message: string,
  ) {
    super(message);
  }
}

/** One raw request. The answer is parsed if it is JSON. A PATCH is a merge patch unless a type is given. */
export type Api = <T = unknown>(method: string, path: string, body?: unknown, contentType?: string) => Promise<T>;

export function connect(access: Access, signal?: AbortSignal): Api {
  return async (method, path, body, contentType) => {
    const type = contentType ?? (method === "PATCH" ? "application/merge-patch+json" : "application/json");
    const payload = typeof body === "string" ? body : (JSON.stringify(body) ?? "");
    const response = await send(access, { method, path, type, payload, signal });
    const answer = await text(response);
    const parsed = response.headers["content-type"]?.includes("json") ? JSON.parse(answer) : answer;
    const status = response.statusCode ?? 0;
    if (status >= 300) throw new ApiError(status, `${method} ${path}: ${status} ${parsed.message ?? answer}`);
    return parsed;
  };
}

/** For `catch`: turns one status into undefined. */
export function ignore(status: number): (error: unknown) => undefined {
  return (error) => {
    if (error instanceof ApiError && error.status === status) return undefined;
    throw error;
  };
}

/** Reports every object of a collection, then each change, until aborted. A broken watch starts over. */
export async function watch<T>(
  access: Access,
  path: string,
  onEvent: (object: T, deleted: boolean) => void,
  signal: AbortSignal,
): Promise<void> {
  while (!signal.aborted) {
    try {
      const query = "?watch=true&timeoutSeconds=86400";
      const input = await send(access, { method: "GET", path: path + query, type: "", payload: "", signal });
      for await (const line of createInterface({ input })) {
        const { type, object } = JSON.parse(line);
        if (["ADDED", "MODIFIED", "DELETED"].includes(type)) onEvent(object, type === "DELETED");
      }
    } catch {
      // The next round lists again.
    }
    await sleep(200);
  }
}

interface Call {
  readonly method: string;
  readonly path: string;
  readonly type: string;
  readonly payload: string;
  readonly signal?: AbortSignal;
}

async function send(access: Access, { method, path, type, payload, signal }: Call): Promise<IncomingMessage> {
  const headers = {
    ...(access.token && { authorization: `Bearer ${access.token}` }),
    ...(payload && { "content-type": type, "content-length": Buffer.byteLength(payload) }),
    "user-agent": "test",
  };
  const outgoing = request(access.server + path, { ...tlsOptions(access), method, headers, signal });
  // Once there is a response, its reader sees any error.
  outgoing.on("error", () => {}).end(payload);
  const [response] = await once(outgoing, "response");
  return response;
}
