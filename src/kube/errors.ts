import { CodedError } from "../lib/errors.ts";
import { type Fields, fieldsAt, listAt, textAt } from "../lib/fields.ts";

export interface StatusCause {
  readonly field: string;
  readonly message: string;
}

/** The API server answered with an error status. */
export class ApiError extends CodedError {
  readonly status: number;
  /** The reason in the Status, such as `AlreadyExists`, `Conflict` or `Invalid`. */
  readonly reason: string;
  readonly details: Fields;
  readonly causes: readonly StatusCause[];
  readonly retryAfterMs: number | undefined;

  constructor(status: number, body: unknown, retryAfterMs?: number) {
    super(`http-${status}`, textAt(body, "message") ?? `The API server answered with status ${status}`);
    this.status = status;
    this.reason = textAt(body, "reason") ?? "";
    this.details = fieldsAt(body, "details");
    this.causes = listAt(body, "details", "causes").map((cause) => ({
      field: textAt(cause, "field") ?? "",
      message: textAt(cause, "message") ?? "",
    }));
    this.retryAfterMs = retryAfterMs;
  }
}

/** No complete response arrived, so a write may or may not have happened. */
export class ConnectionError extends CodedError {
  constructor(message: string, options?: ErrorOptions) {
    super("cluster-unreachable", message, options);
  }
}

/** The cluster confirmed that it serves no such kind. A group that fails to answer never causes this. */
export class UnknownKindError extends CodedError {
  constructor(message: string) {
    super("unknown-kind", message);
  }
}

export function hasStatus(error: unknown, ...statuses: readonly number[]): error is ApiError {
  return error instanceof ApiError && statuses.includes(error.status);
}

/** Returns a `.catch` handler that turns these statuses into undefined, and rethrows any other error. */
export function ignoreStatus(...statuses: readonly number[]): (error: unknown) => undefined {
  return (error) => {
    if (hasStatus(error, ...statuses)) return undefined;
    throw error;
  };
}

/** A `.catch` handler that turns a kind that the cluster does not serve into undefined. */
export function ignoreUnknownKind(error: unknown): undefined {
  if (error instanceof UnknownKindError) return undefined;
  throw error;
}

/** The wording is that of apimachinery's `managedfields` package and of structured-merge-diff. */
const FIELD_MANAGEMENT_ERROR = new RegExp(
  `^(Internal error occurred: )?failed to (${[
    "convert",
    "create typed (patch|live) object",
    "create manager for existing fields",
    "merge config",
    "prune fields",
    "compare objects",
    "get field set",
    "update ManagedFields",
    "(decode|encode) managed fields",
  ].join("|")})\\b`,
);

/** Server-side apply answers with status 500 when the sent or the live object does not fit its schema. */
export function isSchemaMismatch(error: unknown): boolean {
  // A conversion webhook that is down fails in the same places, but it may come back.
  return (
    hasStatus(error, 500) &&
    (FIELD_MANAGEMENT_ERROR.test(error.message) || /field not declared in schema/.test(error.message)) &&
    !/conversion webhook/.test(error.message)
  );
}

/** The API server refuses a large request with status 413, but passes on etcd's lower limits with status 500. */
export function isTooLarge(error: unknown): boolean {
  if (hasStatus(error, 500)) return /request is too large|trying to send message larger than max/.test(error.message);
  return hasStatus(error, 413);
}

export function isTransient(error: unknown): boolean {
  if (isSchemaMismatch(error) || isTooLarge(error)) return false;
  return error instanceof ConnectionError || hasStatus(error, 429, 500, 502, 503, 504);
}
