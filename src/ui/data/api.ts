import { CodedError } from "../../lib/errors.ts";
import { readEvents, type ServerEvent } from "./events.ts";
import { endSession, session } from "./session.ts";
import { type Named, runPath } from "./urls.ts";

export class RequestError extends CodedError {
  /** The HTTP status, or 0 if there was no response. */
  readonly status: number;

  constructor(status: number, message: string, options?: ErrorOptions) {
    super("request-failed", message, options);
    this.status = status;
  }
}

const UNREACHABLE = "The service cannot be reached.";

export async function get<Answer>(path: string, signal: AbortSignal): Promise<Answer> {
  return (await call(path, { signal })).json();
}

export async function post<Answer>(path: string, body: object = {}): Promise<Answer> {
  return (await call(path, { method: "POST", body: JSON.stringify(body) })).json();
}

/** Launches or relaunches a run, opens its page, and returns a message for the user. */
export async function startRun(path: string, body: object): Promise<string> {
  const run = await post<Named>(path, body);
  location.hash = runPath(run);
  return `Started ${run.name}.`;
}

/** Resolves when the server sends `end`, and throws if the stream stops in any other way. */
export async function stream(path: string, onEvent: (event: ServerEvent) => void, signal: AbortSignal): Promise<void> {
  const { token } = session.get();
  const { body } = await call(path, { signal });
  for await (const event of body ? readEvents(body) : []) {
    if (event.kind === "end") return;
    if (event.kind === "error") throw responseError(event.data as { status: number; error: string }, token);
    onEvent(event);
  }
  throw new RequestError(0, "The connection was cut.");
}

export function asRequestError(error: unknown): RequestError {
  return error instanceof RequestError ? error : new RequestError(0, UNREACHABLE, { cause: error });
}

async function call(path: string, init: RequestInit): Promise<Response> {
  const { token } = session.get();
  if (!token || /[^!-~]/.test(token)) throw responseError({ status: 401, error: "That is not a token." }, token);
  const response = await fetch(`api/v1${path}`, { ...init, headers: { Authorization: `Bearer ${token}` } });
  if (response.ok) return response;
  const { error = UNREACHABLE } = await response.json().catch(() => ({}));
  throw responseError({ status: response.status, error }, token);
}

function responseError({ status, error }: { status: number; error: string }, token: string | undefined): RequestError {
  if (status === 401 && token && token === session.get().token) endSession(error);
  return new RequestError(status, error);
}
