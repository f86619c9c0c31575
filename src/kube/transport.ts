import type { ClientRequest, IncomingMessage, OutgoingHttpHeaders } from "node:http";
import { abortable, onAbort } from "../lib/async.ts";
import { traced } from "../lib/debug.ts";
import { CodedError, messageOf, systemCodeOf } from "../lib/errors.ts";
import { yieldIfBusy } from "../lib/event-loop.ts";
import { FairSemaphore } from "../lib/fair-semaphore.ts";
import { parseJson, stringifyJson } from "../lib/json.ts";
import { onProxyRefusal, startRequest } from "../lib/net/connection.ts";
import { backoffMs, retry } from "../lib/retry.ts";
import type { Access, Credentials } from "./credentials.ts";
import { ApiError, ConnectionError, hasStatus, isTransient } from "./errors.ts";
import { describeServer } from "./kubeconfig.ts";

export type Query = Readonly<Record<string, string | number | boolean | undefined>>;

export interface Request {
  readonly method?: "GET" | "POST" | "PUT" | "PATCH" | "DELETE";
  readonly path: string;
  readonly query?: Query;
  readonly body?: unknown;
  readonly headers?: Readonly<Record<string, string>>;
  readonly signal?: AbortSignal;
  /** The time limit of one attempt, not counting a sign-in. A stream has this long to start. */
  readonly timeoutMs?: number;
  /** A POST is repeated only after a 429, unless this is given: an earlier attempt may have got through. */
  readonly attempts?: number;
  /**
   * Limits how many such requests are sent at once, so that many apps' writes cannot delay the renewal of their locks.
   * Requests with the same signal, such as those of one sync, get one fair share of that limit.
   */
  readonly isCostly?: boolean;
  /** Receives the text of each `Warning` header of the answer. */
  readonly onWarning?: (text: string) => void;
}

const TIMEOUT_MS = 20_000;
const ATTEMPTS = 5;
const THROTTLED_ATTEMPTS = 12;
const MAX_RETRY_AFTER_MS = 60_000;
const MAX_COSTLY_REQUESTS = 32;

/** Estimates the API server's time from the `Date` headers of its responses. */
export class ServerClock {
  #offsetMs = 0;

  now(): number {
    return Date.now() + this.#offsetMs;
  }

  /**
   * The header gives a whole second at some moment of the request, which bounds the offset on both sides. The offset
   * moves only as far as those bounds demand, so neither a correct clock nor a slow response changes it.
   */
  observe(dateHeader: string | undefined, roundTripMs: number): void {
    const minOffset = Date.parse(dateHeader ?? "") - Date.now();
    if (!Number.isNaN(minOffset))
      this.#offsetMs = Math.min(Math.max(this.#offsetMs, minOffset), minOffset + 1000 + Math.ceil(roundTripMs));
  }
}

/** Sends requests with deadlines and retries. Bodies go out untouched, whereas the client library drops fields. */
export class Transport {
  readonly #credentials: Credentials;
  readonly #costly = new FairSemaphore(MAX_COSTLY_REQUESTS);
  readonly #clock = new ServerClock();

  constructor(credentials: Credentials) {
    this.#credentials = credentials;
  }

  /** Returns the API server's time, to about a second, so that all machines agree on when a lock expires. */
  now(): number {
    return this.#clock.now();
  }

  request(request: Request): Promise<unknown> {
    const read = async (response: IncomingMessage): Promise<unknown> => {
      const body = await readJson(response);
      if (body === undefined) throw new CodedError("not-json", "its answer is not JSON");
      return body;
    };
    // Yields afterwards, because hundreds of responses can arrive together and each starts more work.
    const attempt = (): Promise<unknown> => this.#attempt(request, read).finally(() => yieldIfBusy("responses"));
    const { isCostly, signal } = request;
    return withRetries(request, isCostly ? () => this.#costly.run(signal, attempt, signal) : attempt);
  }

  /** Opens a response for streaming. To end it, destroy the response or abort the signal. */
  stream(request: Request): Promise<IncomingMessage> {
    return withRetries(request, () => this.#attempt(request, async (response) => response));
  }

  async #attempt<T>(request: Request, read: (response: IncomingMessage) => Promise<T>): Promise<T> {
    const access = await abortable(this.#credentials.get(), request.signal);
    const url = describeServer(this.#credentials.context) + pathWithQuery(request);
    return traced("Kubernetes request", { method: request.method ?? "GET", url }, (outcome) =>
      this.#exchange(request, access, async (response) => {
        const status = response.statusCode ?? 0;
        const result = await (status < 300 ? read(response) : readJson(response));
        outcome.status = status;
        if (status < 300) return result as T;
        const error = new ApiError(status, result, retryAfterMs(response));
        // A refusal may quote any value that was sent.
        error.mayQuoteSecret = request.body !== undefined && /\/(secrets|tokenreviews)(\/|$)/.test(request.path);
        throw error;
      }),
    );
  }

  async #exchange<T>(request: Request, access: Access, read: (response: IncomingMessage) => Promise<T>): Promise<T> {
    const { context } = this.#credentials;
    const timeoutMs = request.timeoutMs ?? TIMEOUT_MS;
    let timer: NodeJS.Timeout | undefined;
    let outgoing: ClientRequest | undefined;
    const deadline = new Promise<never>((_, reject) => {
      timer = setTimeout(() => reject(new CodedError("timeout", `no answer within ${timeoutMs / 1000} s`)), timeoutMs);
    });
    const exchange = async (): Promise<T> => {
      const sentAt = performance.now();
      const response = await new Promise<IncomingMessage>((resolve, reject) => {
        outgoing = send(context.server, access, request).on("response", resolve).on("error", reject);
        onProxyRefusal(outgoing, reject);
      });
      this.#clock.observe(response.headers.date, performance.now() - sentAt);
      if (response.statusCode === 401) this.#credentials.forget(access);
      for (const text of warningsOf(response)) request.onWarning?.(text);
      return read(response);
    };
    try {
      request.signal?.throwIfAborted();
      return await Promise.race([exchange(), deadline]);
    } catch (error) {
      if (error instanceof ApiError) throw error;
      outgoing?.destroy();
      const reason = messageOf(error) || systemCodeOf(error);
      throw new ConnectionError(`Cannot reach the cluster at ${describeServer(context)}: ${reason}`, { cause: error });
    } finally {
      clearTimeout(timer);
    }
  }
}

function withRetries<T>(request: Request, send: () => Promise<T>): Promise<T> {
  const { signal } = request;
  let unauthorized = 0;
  const isRetryable = (error: unknown, attempt: number): boolean => {
    signal?.throwIfAborted();
    // After a 401 the next attempt has new credentials, so it is made once, and without a delay.
    return hasStatus(error, 401) ? ++unauthorized === 1 : attempt < allowedAttempts(request, error);
  };
  return retry(send, { attempts: Infinity, isRetryable, delayMs, signal });
}

function pathWithQuery({ path, query = {} }: Request): string {
  const search = new URLSearchParams();
  for (const [name, value] of Object.entries(query)) if (value !== undefined) search.set(name, String(value));
  return search.size > 0 ? `${path}?${search}` : path;
}

function send(server: string, { agent, options, impersonation }: Access, request: Request): ClientRequest {
  const body = request.body === undefined ? undefined : Buffer.from(stringifyJson(request.body));
  const headers = {
    Accept: "application/json",
    "User-Agent": "millrace",
    ...(body && { "Content-Type": "application/json", "Content-Length": body.length }),
    ...options.headers,
    // An app's account must get none of the groups, UID or extras of the user that the kubeconfig acts as.
    ...(request.headers?.["Impersonate-User"] === undefined && impersonation),
    ...request.headers,
  } as OutgoingHttpHeaders;
  const method = request.method ?? "GET";
  const outgoing = startRequest(new URL(server + pathWithQuery(request)), { ...options, agent, method, headers });
  if (request.signal) {
    const stopListening = onAbort(request.signal, () => outgoing.destroy());
    outgoing.on("close", stopListening);
  }
  return outgoing.end(body);
}

/** Returns undefined for a body that is not JSON, such as a proxy's error page. */
async function readJson(response: IncomingMessage): Promise<unknown> {
  const chunks: Buffer[] = [];
  await new Promise((resolve, reject) => {
    response.on("error", reject).on("end", resolve);
    response.on("data", (chunk: Buffer) => chunks.push(chunk));
  });
  return parseJson(Buffer.concat(chunks).toString());
}

/** The API server writes each warning as `299 - "TEXT"`, and a proxy may join several into one header. */
function warningsOf({ headers }: IncomingMessage): string[] {
  const header = Buffer.from(headers.warning ?? "", "latin1").toString();
  return [...header.matchAll(/\b299 \S+ "((?:[^"\\]|\\.)*)"/g)].map(([, text = ""]) => text.replace(/\\(.)/g, "$1"));
}

function retryAfterMs(response: IncomingMessage): number | undefined {
  const header = response.headers["retry-after"] ?? "";
  const ms = /^\d+$/.test(header) ? Number(header) * 1000 : Date.parse(header) - Date.now();
  return ms > 0 ? Math.min(ms, MAX_RETRY_AFTER_MS) : undefined;
}

function allowedAttempts({ method, attempts }: Request, error: unknown): number {
  if (!isTransient(error)) return 1;
  if (hasStatus(error, 429)) return attempts ?? THROTTLED_ATTEMPTS;
  return attempts ?? (method === "POST" ? 1 : ATTEMPTS);
}

function delayMs(attempt: number, error: unknown): number {
  if (hasStatus(error, 401)) return 0;
  return (error instanceof ApiError && error.retryAfterMs) || backoffMs(attempt, 100, 5000);
}
