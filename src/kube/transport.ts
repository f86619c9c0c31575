import http, { type IncomingMessage } from "node:http";
import https from "node:https";
import type { Access, Credentials } from "./credentials.ts";
import { ApiError, ConnectionError, hasStatus, isTransient, messageOf } from "./errors.ts";
import { textAt } from "./fields.ts";
import { stringifyJson } from "./json.ts";
import { pause } from "./pause.ts";
import { newTurnstile } from "./turnstile.ts";
import { abortable, backoffMs, onAbort, sleep } from "./waiting.ts";

export type Query = Readonly<Record<string, string | number | boolean | undefined>>;

export interface Request {
  readonly method?: "GET" | "POST" | "PUT" | "PATCH" | "DELETE";
  readonly path: string;
  readonly query?: Query;
  readonly body?: unknown;
  readonly headers?: Readonly<Record<string, string>>;
  readonly signal?: AbortSignal;
  /** For one attempt. A stream has this long to start. */
  readonly timeoutMs?: number;
  /** A POST is repeated only after a 429, unless this is given: an earlier attempt may have got through. */
  readonly attempts?: number;
  /** Few of these are sent at once, or the applies of many apps would crowd out the renewal of their locks. */
  readonly isCostly?: boolean;
  /** Receives the text of each `Warning` header of the answer. */
  readonly onWarning?: (text: string) => void;
}

const TIMEOUT_MS = 20_000;
const ATTEMPTS = 5;
const THROTTLED_ATTEMPTS = 12;
const LONGEST_PAUSE_MS = 60_000;
const COSTLY_AT_ONCE = 32;
const COSTLY_PATIENCE_MS = 3000;

/** HTTP to the API server, with deadlines and retries. Bodies go out untouched; the library's own client drops fields. */
export class Transport {
  readonly #credentials: Credentials;
  readonly #costly = newTurnstile(COSTLY_AT_ONCE, COSTLY_PATIENCE_MS);
  #clockOffsetMs = 0;

  constructor(credentials: Credentials) {
    this.#credentials = credentials;
  }

  /** The API server's time to about a second, so that machines whose clocks differ agree on when a lock expires. */
  now(): number {
    return Date.now() + this.#clockOffsetMs;
  }

  request(request: Request): Promise<unknown> {
    const read = async (response: IncomingMessage): Promise<unknown> => {
      const body = await readJson(response);
      if (body === undefined) throw new Error("its answer is not JSON");
      return body;
    };
    // Hundreds of answers can arrive together, and each sets more work going.
    const send = (): Promise<unknown> => this.#retry(request, read).finally(() => pause("answers"));
    return request.isCostly ? this.#costly(send, request.signal) : send();
  }

  /** Destroy the response, or abort the signal, to end it. */
  stream(request: Request): Promise<IncomingMessage> {
    return this.#retry(request, async (response) => response);
  }

  async #retry<T>(request: Request, read: (response: IncomingMessage) => Promise<T>): Promise<T> {
    for (let attempt = 1; ; attempt++) {
      try {
        return await this.#attempt(request, read);
      } catch (error) {
        request.signal?.throwIfAborted();
        if (hasStatus(error, 401) && attempt === 1) this.#credentials.forget();
        else if (attempt < allowedAttempts(request, error)) await sleep(pauseMs(error, attempt), request.signal);
        else throw error;
      }
    }
  }

  async #attempt<T>(request: Request, read: (response: IncomingMessage) => Promise<T>): Promise<T> {
    const { server } = this.#credentials.context;
    const timeoutMs = request.timeoutMs ?? TIMEOUT_MS;
    let timer: NodeJS.Timeout | undefined;
    let outgoing: http.ClientRequest | undefined;
    const deadline = new Promise<never>((_, reject) => {
      timer = setTimeout(() => reject(new Error(`no answer within ${timeoutMs / 1000} s`)), timeoutMs);
    });
    const access = await abortable(Promise.race([this.#credentials.get(), deadline]), request.signal).catch((error) => {
      clearTimeout(timer);
      throw error;
    });
    const exchange = async (): Promise<T> => {
      const response = await new Promise<IncomingMessage>((resolve, reject) => {
        outgoing = send(server, access, request).on("response", resolve).on("error", reject);
      });
      this.#noteClock(response);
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
      throw new ConnectionError(`Cannot reach the cluster at ${server}: ${messageOf(error) || textAt(error, "code")}`);
    } finally {
      clearTimeout(timer);
    }
  }

  #noteClock(response: IncomingMessage): void {
    const offset = Date.parse(response.headers.date ?? "") + 500 - Date.now();
    if (!Number.isNaN(offset)) this.#clockOffsetMs = Math.abs(offset) < 2000 ? 0 : offset;
  }
}

function send(server: string, { agent, options }: Access, request: Request): http.ClientRequest {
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
