import http, { type IncomingMessage } from "node:http";
import https from "node:https";
import { childController } from "../lib/async.ts";
import { textAt } from "../lib/fields.ts";
import { connectionOptions, InvalidProxyError } from "../lib/net/connection.ts";
import type { AppEvent } from "./event.ts";

/** An event as it is delivered: the same on every attempt. */
export interface Notice {
  readonly id: string;
  readonly time: string;
  readonly event: AppEvent;
  readonly link?: string;
}

export interface Post {
  readonly url: string;
  readonly headers?: Readonly<Record<string, string>>;
  readonly body: string;
}

export interface Failure {
  /** Holds nothing of the URL or the answer's body, as either may hold a secret. */
  readonly cause: string;
  readonly isPassing: boolean;
  readonly retryAfterMs?: number;
}

const TIMEOUT_MS = 10_000;

/** One attempt. A redirect is not followed, so credentials go only where they were meant to. */
export async function post(
  { url, headers, body }: Post,
  ca: string | undefined,
  signal: AbortSignal,
): Promise<Failure | undefined> {
  const address = URL.canParse(url) ? new URL(url) : undefined;
  if (!address || !/^https?:$/.test(address.protocol))
    return { cause: "its URL is not http or https", isPassing: false };
  const attempt = childController(signal);
  const timer = setTimeout(() => attempt.abort(), TIMEOUT_MS);
  try {
    const connection = await connectionOptions(address, { ca }, attempt.signal);
    const options = {
      ...connection,
      method: "POST",
      headers: { "Content-Type": "application/json", "User-Agent": "millrace", ...headers },
      agent: connection.agent ?? false,
      signal: attempt.signal,
    };
    const response = await new Promise<IncomingMessage>((resolve, reject) => {
      (address.protocol === "https:" ? https : http).request(address, options, resolve).on("error", reject).end(body);
    });
    response.destroy();
    return failureOf(response);
  } catch (error) {
    if (error instanceof InvalidProxyError) return { cause: error.message, isPassing: false };
    const cause = attempt.signal.aborted ? "no answer in time" : (textAt(error, "code") ?? "no connection");
    const isUntrusted = /CERT|SIGNATURE/.test(cause);
    return { cause: isUntrusted ? `its certificate is not trusted (${cause}); see ca` : cause, isPassing: true };
  } finally {
    clearTimeout(timer);
    attempt.abort();
  }
}

function failureOf({ statusCode: status = 0, headers }: IncomingMessage): Failure | undefined {
  if (status >= 200 && status < 300) return undefined;
  const after = headers["retry-after"] ?? "";
  // GitHub tells of a spent rate limit with a 403, and names the second at which it is renewed.
  const resetMs = headers["x-ratelimit-remaining"] === "0" ? Number(headers["x-ratelimit-reset"]) * 1000 : Number.NaN;
  const waitMs = /^\d+$/.test(after) ? Number(after) * 1000 : (Date.parse(after) || resetMs) - Date.now();
  // GitLab answers 409 while another status of the commit is being written.
  const isPassing = status >= 500 || [408, 409, 429].includes(status) || (status === 403 && !Number.isNaN(waitMs));
  return { cause: `HTTP ${status}`, isPassing, retryAfterMs: waitMs > 0 ? waitMs : undefined };
}
