import http, { type IncomingMessage } from "node:http";
import https from "node:https";
import { abortable, onAbort, sleep } from "../lib/async.ts";
import { messageOf } from "../lib/errors.ts";
import { pause } from "../lib/event-loop.ts";
import { FairSemaphore } from "../lib/fair-semaphore.ts";
import { textAt } from "../lib/fields.ts";
import { stringifyJson } from "../lib/json.ts";
import { backoffMs } from "../lib/retry.ts";
import type { Access, Credentials } from "./credentials.ts";
import { ApiError, ConnectionError, hasStatus, isTransient } from "./errors.ts";
import { describeServer } from "./kubeconfig.ts";
import { ServerClock } from "./server-clock.ts";

export type Query = Readonly<Record<string, string | number | boolean | undefined>>;

export interface Request {
  readonly method?: "GET" | "POST" | "PUT" | "PATCH" | "DELETE";
  readonly path: string;
  readonly query?: Query;
  readonly body?: unknown;
  readonly headers?: Readonly<Record<string, string>>;
  readonly signal?: AbortSignal;
  /** For one attempt, not counting a sign-in. A stream has this long to start. */
  readonly timeoutMs?: number;
  /** A POST is repeated only after a 429, unless this is given: an earlier attempt may have got through. */
  readonly attempts?: number;
  /**
   * Few of these are sent at once, or the writes of many apps would crowd out the renewal of their locks.
   * Requests with the same signal, such as those of one sync, get one fair share of that limit.
   */
  readonly isCostly?: boolean;
  /** Receives the text of each `Warning` header of the answer. */
  readonly onWarning?: (text: string) => void;
}

const TIMEOUT_MS = 20_000;
const ATTEMPTS = 5;
const THROTTLED_ATTEMPTS = 12;
const LONGEST_PAUSE_MS = 60_000;
const COSTLY_AT_ONCE = 32;

/** HTTP to the API server, with deadlines and retries. Bodies go out untouched; the library's own client drops fields. */
export class Transport {
  readonly #credentials: Credentials;
  readonly #costly = new FairSemaphore(COSTLY_AT_ONCE);
  readonly #clock = new ServerClock();

  constructor(credentials: Credentials) {
    this.#credentials = credentials;
  }

  /** The API server's time to about a second, so that machines whose clocks differ agree on when a lock expires. */
  now(): number {
    return this.#clock.now();
  }

  request(request: Request): Promise<unknown> {
    const read = async (response: IncomingMessage): Promise<unknown> => {
      const body = await readJson(response);
      if (body === undefined) throw new Error("its answer is not JSON");
      return body;
    };
    // Hundreds of answers can arrive together, and each sets more work going.
    const attempt = (): Promise<unknown> => this.#attempt(request, read).finally(() => pause("answers"));
    const { isCostly, signal } = request;
    return withRetries(request, isCostly ? () => this.#costly.run(signal, attempt, signal) : attempt);
  }

  /** Destroy the response, or abort the signal, to end it. */
  stream(request: Request): Promise<IncomingMessage> {
    return withRetries(request, () => this.#attempt(request, async (response) => response));
  }

  async #attempt<T>(request: Request, read: (response: IncomingMessage) => Promise<T>): Promise<T> {
    const { context } = this.#credentials;
    const access = await abortable(this.#credentials.get(), request.signal);
    const timeoutMs = request.timeoutMs ?? TIMEOUT_MS;
    let timer: NodeJS.Timeout | undefined;
    let outgoing: http.ClientRequest | undefined;
    const deadline = new Promise<never>((_, reject) => {
      timer = setTimeout(() => reject(new Error(`no answer within ${timeoutMs / 1000} s`)), timeoutMs);
    });
    const exchange = async (): Promise<T> => {
      const sentAt = performance.now();
      const response = await new Promise<IncomingMessage>((resolve, reject) => {
        outgoing = send(context.server, access, request).on("response", resolve).on("error", reject);
        // The agent would pass a proxy's refusal on as the API server's answer.
        outgoing.on("proxyConnect", ({ statusCode }: { statusCode: number }) => {
          if (statusCode !== 200) reject(new Error(`the proxy answered with status ${statusCode}`));
        });
      });
      this.#clock.observe(response.headers.date, performance.now() - sentAt);
      if (response.statusCode === 401) this.#credentials.forget(access);
      for (const text of warningsOf(response)) request.onWarning?.(text);
      if ((response.statusCode ?? 0) < 300) return read(response);
      throw new ApiError(response.statusCode ?? 0, await readJson(response), retryAfterMs(response));
    };
    try {
      request.signal?.throwIfAborted();
      return await Promise.race([exchange(), deadline]);
    } catch (error) {
      if (error instanceof ApiError) throw error;
      outgoing?.destroy();
      const cause = messageOf(error) || textAt(error, "code");
      throw new ConnectionError(`Cannot reach the cluster at ${describeServer(context)}: ${cause}`);
    } finally {
      clearTimeout(timer);
    }
  }
}

async function withRetries<T>(request: Request, send: () => Promise<T>): Promise<T> {
  let wasUnauthorized = false;
  for (let attempt = 1; ; attempt++) {
    try {
      return await send();
    } catch (error) {
      request.signal?.throwIfAborted();
      // The next attempt has new credentials.
      if (hasStatus(error, 401) && !wasUnauthorized) wasUnauthorized = true;
      else if (attempt < allowedAttempts(request, error)) await sleep(pauseMs(error, attempt), request.signal);
      else throw error;
    }
  }
}

function send(server: string, { agent, options, impersonation }: Access, request: Request): http.ClientRequest {
  const url = new URL(server + request.path);
  for (const [name, value] of Object.entries(request.query ?? {})) {
    if (value !== undefined) url.searchParams.set(name, String(value));
  }
  const body = request.body === undefined ? undefined : Buffer.from(stringifyJson(request.body));
  const headers = {
    Accept: "application/json",
    "User-Agent": "millrace",
    ...(body && { "Content-Type": "application/json", "Content-Length": body.length }),
    ...options.headers,
    // An app's account must get none of the groups, UID or extras of the user that the kubeconfig acts as.
    ...(request.headers?.["Impersonate-User"] === undefined && impersonation),
    ...request.headers,
  } as http.OutgoingHttpHeaders;
  const method = request.method ?? "GET";
  const outgoing = (url.protocol === "https:" ? https : http).request(url, { ...options, agent, method, headers });
  if (request.signal) {
    const stopListening = onAbort(request.signal, () => outgoing.destroy());
    outgoing.on("close", stopListening);
  }
  return outgoing.end(body);
}

/** Undefined for a body that is no JSON, such as a proxy's error page. */
async function readJson(response: IncomingMessage): Promise<unknown> {
  const chunks: Buffer[] = [];
  await new Promise((resolve, reject) => {
    response.on("error", reject).on("end", resolve);
    response.on("data", (chunk: Buffer) => chunks.push(chunk));
  });
  try {
    return JSON.parse(Buffer.concat(chunks).toString());
  } catch {
    return undefined;
  }
}

/** The API server writes each as `299 - "TEXT"`, and a proxy may join several into one header. */
function warningsOf({ headers }: IncomingMessage): string[] {
  const header = Buffer.from(headers.warning ?? "", "latin1").toString();
  return [...header.matchAll(/\b299 \S+ "((?:[^"\\]|\\.)*)"/g)].map(([, text = ""]) => text.replace(/\\(.)/g, "$1"));
}

function retryAfterMs(response: IncomingMessage): number | undefined {
  const header = response.headers["retry-after"] ?? "";
  const ms = /^\d+$/.test(header) ? Number(header) * 1000 : Date.parse(header) - Date.now();
  return ms > 0 ? Math.min(ms, LONGEST_PAUSE_MS) : undefined;
}

function allowedAttempts({ method, attempts }: Request, error: unknown): number {
  if (!isTransient(error)) return 1;
  if (hasStatus(error, 429)) return attempts ?? THROTTLED_ATTEMPTS;
  return attempts ?? (method === "POST" ? 1 : ATTEMPTS);
}

function pauseMs(error: unknown, attempt: number): number {
  return (error instanceof ApiError && error.retryAfterMs) || backoffMs(attempt, 100, 5000);
}
