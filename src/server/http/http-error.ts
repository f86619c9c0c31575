import { ApiError, ConnectionError, isTransient, UnknownKindError } from "../../kube/errors.ts";
import { NotFoundError, RefusedError } from "../../operations/app-actions.ts";
import { RunError } from "../../runs/run-error.ts";
import { GitError } from "../../source/git/errors.ts";

/** Its message is fit for the caller. */
export class HttpError extends Error {
  readonly status: number;

  constructor(status: number, message: string) {
    super(message);
    this.status = status;
  }
}

const RUN_STATUS = { "not-found": 404, invalid: 400, conflict: 409 } as const;

export function tooMany(what: string): HttpError {
  return new HttpError(429, `Too many ${what}. Try again in a moment.`);
}

/** The message of an error that nobody foresaw is for the log alone. */
export function asHttpError(error: unknown): HttpError {
  if (error instanceof HttpError) return error;
  if (error instanceof RunError) return new HttpError(RUN_STATUS[error.reason], error.message);
  if (error instanceof NotFoundError) return new HttpError(404, error.message);
  if (error instanceof RefusedError) return new HttpError(409, error.message);
  if (error instanceof URIError) return new HttpError(400, "The URL holds a broken escape.");
  if (error instanceof GitError || error instanceof UnknownKindError) return new HttpError(502, error.message);
  if (error instanceof ConnectionError || isTransient(error)) return new HttpError(503, "The cluster does not answer.");
  // A 401 or 403 from the cluster is about the service's rights, and must not read as the caller's.
  if (error instanceof ApiError) return new HttpError(502, `The cluster refused the service: ${error.message}`);
  return new HttpError(500, "The request failed. The service's log says why.");
}
