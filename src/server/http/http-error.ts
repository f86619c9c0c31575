import type { Logger } from "pino";
import { ApiError, isTransient, UnknownKindError } from "../../kube/errors.ts";
import { debugError } from "../../lib/debug.ts";
import { CodedError, messageOf } from "../../lib/errors.ts";
import { NotFoundError, RefusedError } from "../../operations/app-actions.ts";
import { RunError } from "../../runs/workflow.ts";
import { GitError } from "../../source/git/errors.ts";

/** An error whose message may be shown to the caller. */
export class HttpError extends CodedError {
  readonly status: number;

  constructor(status: number, message: string, options?: ErrorOptions) {
    super(`http-${status}`, message, options);
    this.status = status;
  }
}

const RUN_STATUS = { "not-found": 404, invalid: 400, conflict: 409 } as const;

export function tooMany(what: string): HttpError {
  return new HttpError(429, `Too many ${what}. Try again in a moment.`);
}

/** An unexpected error becomes status 500, and its own message is not shown to the caller. */
export function asHttpError(error: unknown): HttpError {
  return error instanceof HttpError ? error : new HttpError(...statusAndMessage(error), { cause: error });
}

export function logFailedRequest(log: Logger, error: unknown): void {
  log.error({ cause: messageOf(error) }, "a request failed");
  debugError("the causes of the failed request", error);
}

function statusAndMessage(error: unknown): [number, string] {
  if (error instanceof RunError) return [RUN_STATUS[error.code], error.message];
  if (error instanceof NotFoundError) return [404, error.message];
  if (error instanceof RefusedError) return [409, error.message];
  if (error instanceof URIError) return [400, "The URL holds a broken escape."];
  if (error instanceof GitError || error instanceof UnknownKindError) return [502, error.message];
  if (isTransient(error)) return [503, "The cluster does not answer."];
  // A 401 or 403 from the cluster is about the service's rights, and must not read as the caller's.
  if (error instanceof ApiError) return [502, `The cluster refused the service: ${error.message}`];
  return [500, "The request failed. The service's log says why."];
}
