import type { IncomingMessage } from "node:http";
import { childController } from "../lib/async.ts";
import { traced } from "../lib/debug.ts";
import { CodedError, hasCode, systemCodeOf } from "../lib/errors.ts";
import { sendRequest } from "../lib/net/connection.ts";
import type { AppEvent } from "./event.ts";

/** What tells an app from those of the same name in other clusters. */
export interface Sender {
  /** The setting `clusterName`. */
  readonly cluster?: string;
  readonly recordUid?: string;
  /** The app's commit statuses once named no cluster. */
  readonly hadPlainContext?: boolean;
}

/** An event with the id and time that stay the same on every attempt to deliver it. */
export interface Notice {
  readonly id: string;
  readonly time: string;
  readonly event: AppEvent;
  readonly link?: string;
  readonly sender?: Sender;
}

export interface Post {
  readonly url: string;
  /** Debug lines show a URL's path only if this is set, because the path of a webhook is often its secret. */
  readonly isUrlPublic?: boolean;
  readonly headers?: Readonly<Record<string, string>>;
  readonly body: string;
}

/** A failure that may pass. Its message holds nothing of the URL or the response's body, as either may be secret. */
export class RetryableDeliveryError extends CodedError {
  readonly retryAfterMs?: number;

  constructor(message: string, options: ErrorOptions & { readonly retryAfterMs?: number }) {
    super("delivery-failed", message, options);
    this.retryAfterMs = options.retryAfterMs;
  }
}

const TIMEOUT_MS = 10_000;

/** Makes one attempt. A redirect is not followed, so credentials go only where they were meant to. */
export async function post(request: Post, ca: string | undefined, signal: AbortSignal): Promise<void> {
  const url = URL.canParse(request.url) ? new URL(request.url) : undefined;
  if (!url || !/^https?:$/.test(url.protocol)) throw new CodedError("invalid-url", "its URL is not http or https");
  const logged = { method: "POST", url: url.origin + (request.isUrlPublic ? url.pathname : "/***") };
  await traced("notification request", logged, async (outcome) => {
    const response = await send(url, request, ca, signal);
    outcome.status = response.statusCode;
    requireSuccess(response);
  });
}

async function send(url: URL, request: Post, ca: string | undefined, signal: AbortSignal): Promise<IncomingMessage> {
  const attempt = childController(signal);
  const timer = setTimeout(() => attempt.abort(), TIMEOUT_MS);
  const headers = { "Content-Type": "application/json", "User-Agent": "millrace", ...request.headers };
  try {
    const options = { method: "POST", headers, agent: false, signal: attempt.signal };
    return (await sendRequest(url, { ca }, options, request.body)).destroy();
  } catch (cause) {
    if (hasCode(cause, "invalid-proxy")) throw cause;
    const reason = attempt.signal.aborted ? "no answer in time" : (systemCodeOf(cause) ?? "no connection");
    const message = /CERT|SIGNATURE/.test(reason) ? `its certificate is not trusted (${reason}); see ca` : reason;
    throw new RetryableDeliveryError(message, { cause });
  } finally {
    clearTimeout(timer);
    attempt.abort();
  }
}

function requireSuccess({ statusCode: status = 0, headers }: IncomingMessage): void {
  if (status >= 200 && status < 300) return;
  const after = headers["retry-after"] ?? "";
  // GitHub reports an exhausted rate limit with a 403, and names the second at which it resets.
  const resetMs = headers["x-ratelimit-remaining"] === "0" ? Number(headers["x-ratelimit-reset"]) * 1000 : Number.NaN;
  const waitMs = /^\d+$/.test(after) ? Number(after) * 1000 : (Date.parse(after) || resetMs) - Date.now();
  // GitLab answers 409 while another status of the commit is being written.
  const isRetryable = status >= 500 || [408, 409, 429].includes(status) || (status === 403 && !Number.isNaN(waitMs));
  if (!isRetryable) throw new CodedError("delivery-refused", `HTTP ${status}`);
  throw new RetryableDeliveryError(`HTTP ${status}`, { retryAfterMs: waitMs > 0 ? waitMs : undefined });
}
