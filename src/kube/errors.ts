import { fieldsAt, listAt, textAt } from "./fields.ts";
import type { Fields } from "./object.ts";

export interface StatusCause {
  readonly field: string;
  readonly message: string;
}

/** The API server answered, and said no. */
export class ApiError extends Error {
  readonly status: number;
  /** Such as `AlreadyExists`, `Conflict` or `Invalid`. */
  readonly reason: string;
  readonly details: Fields;
  readonly causes: readonly StatusCause[];
  readonly retryAfterMs: number | undefined;

  constructor(status: number, body: unknown, retryAfterMs?: number) {
    super(textAt(body, "message") ?? `The API server answered with status ${status}`);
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

/** No whole answer came, so a write may or may not have happened. */
export class ConnectionError extends Error {}

/** The cluster confirmed that it serves no such kind. A group that fails to answer never gives this. */
export class UnknownKindError extends Error {}

export function hasStatus(error: unknown, ...statuses: readonly number[]): error is ApiError {
  return error instanceof ApiError && statuses.includes(error.status);
}

/** For `.catch`: these answers mean "nothing there", and anything else is thrown on. */
export function ignoreStatus(...statuses: readonly number[]): (error: unknown) => undefined {
  return (error) => {
    if (hasStatus(error, ...statuses)) return undefined;
    throw error;
  };
}

/** For `.catch`: a kind that the cluster does not serve has no objects. */
export function ignoreUnknownKind(error: unknown): undefined {
  if (error instanceof UnknownKindError) return undefined;
  throw error;
}

/** Server-side apply reports an object that does not fit its schema with status 500. */
export function isSchemaMismatch(error: unknown): boolean {
  return hasStatus(error, 500) && /^failed to create (typed patch object|manager for existing)/.test(error.message);
}

export function isTransient(error: unknown): boolean {
  return error instanceof ConnectionError || (hasStatus(error, 429, 500, 502, 503, 504) && !isSchemaMismatch(error));
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}
