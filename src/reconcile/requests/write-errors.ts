import type { Desired } from "../../app-index/desired.ts";
import { ApiError, hasStatus, isSchemaMismatch, isTooLarge, isTransient, type StatusCause } from "../../kube/errors.ts";
import { CodedError, messageOf } from "../../lib/errors.ts";
import { type FieldPath, fieldsAt } from "../../lib/fields.ts";
import { isKind, SECRET } from "../../model/kinds.ts";
import type { ManifestProblem } from "../../model/manifest.ts";
import { describeObject, type KubeObject } from "../../model/object.ts";
import { problemAt } from "../../plan/rules.ts";

// Classifies the errors of writes and dry runs, mostly by the wording of their messages.

const IMMUTABLE = /immutable|may not change|may not be changed|can ?not (be )?change|updates to statefulset spec/i;
const QUOTED = /"(?:[^"\\]|\\.)*"/g;
const MAX_MESSAGE_LENGTH = 600;

/** millrace itself refuses the write, because of this field. */
export class UnsafeWriteError extends CodedError {
  readonly path: FieldPath;

  constructor(message: string, path: FieldPath) {
    super("unsafe-write", message);
    this.path = path;
  }
}

/** The API server would accept this update, but not make the change. */
export class ImmutableError extends UnsafeWriteError {}

/** Only the server's own words count, since an error also quotes the user's values. */
export function isImmutable(error: unknown): boolean {
  const saysSo = ({ message }: StatusCause): boolean => IMMUTABLE.test(withoutValues(message).replace(QUOTED, ""));
  return error instanceof ImmutableError || (hasStatus(error, 422) && error.causes.some(saysSo));
}

/** Checks whether the same request would fail in the same way again. */
export function isPermanentError(error: unknown): boolean {
  if (error instanceof UnsafeWriteError) return true;
  return error instanceof ApiError && !isTransient(error) && !hasStatus(error, 401, 409);
}

/** The resulting object is invalid, perhaps because of a field that git does not state. */
export function isContentConflict(error: unknown): boolean {
  return hasStatus(error, 422) && !isPolicyDenial(error) && !isImmutable(error);
}

/** The request has an unknown field, a wrong type or a repeated key. A patch would let that pass in silence. */
export function isMalformed(error: unknown): boolean {
  return hasStatus(error, 500) && error.message.startsWith("failed to create typed patch object");
}

/** The server cannot merge into the live object, as when `managedFields` are of an API version with other fields. */
export function isMergeError(error: unknown): boolean {
  return isSchemaMismatch(error) && !isMalformed(error);
}

/** The object itself is invalid, whoever sends it and to whichever namespace. */
export function isInvalid(error: unknown): boolean {
  return isSchemaMismatch(error) || isTooLarge(error) || (hasStatus(error, 400, 422) && !isPolicyDenial(error));
}

export function isPolicyDenial(error: unknown): boolean {
  return error instanceof ApiError && /admission webhook|calling webhook|AdmissionPolicy/.test(error.message);
}

export function isMissingNamespace(error: unknown): boolean {
  return hasStatus(error, 404) && error.details.kind === "namespaces";
}

/** Returns the error's message, shortened and without any value of a Secret. */
export function describeWriteError(error: unknown, object: KubeObject): string {
  let message = withoutValues(messageOf(error));
  if (isKind(object, SECRET)) {
    const encoded = Object.values(fieldsAt(object, "data")).map(String);
    const plain = encoded.map((value) => Buffer.from(value, "base64").toString());
    const quoted = plain.map((value) => JSON.stringify(value).slice(1, -1));
    const values = [...encoded, ...plain, ...quoted].filter((value) => value.length > 2);
    for (const value of values.sort((one, other) => other.length - one.length))
      message = message.replaceAll(value, "***");
  }
  if (message.length <= MAX_MESSAGE_LENGTH) return message;
  return `${message.slice(0, MAX_MESSAGE_LENGTH / 2)} ... ${message.slice(-MAX_MESSAGE_LENGTH / 2)}`;
}

/** Turns a `Warning` header in the answer to a write or dry run into a problem. */
export function warningProblem(desired: Desired, text: string): ManifestProblem {
  const { object } = desired;
  const message = `The API server warns about ${describeObject(object)}: ${describeWriteError(text, object)}`;
  return problemAt(desired, "server-warning", message);
}

export function rejectedFields(error: unknown): readonly FieldPath[] {
  if (error instanceof UnsafeWriteError) return [error.path];
  const named = error instanceof ApiError ? error.causes.flatMap(({ field }) => field || []) : [];
  const inMessage = /(?:unknown field "|: \.)([\w.[\]-]+)/.exec(messageOf(error))?.slice(1) ?? [];
  return (named.length > 0 ? named : inMessage).map((field) =>
    (field.match(/\[[^\]]*\]|[^.[]+/g) ?? []).map((step) =>
      /^\[\d+\]$/.test(step) ? Number(step.slice(1, -1)) : step.replace(/^\[|\]$/g, ""),
    ),
  );
}

/** The server quotes an invalid field whole, which for a pod template is pages of text. */
function withoutValues(message: string): string {
  return message.replace(/Invalid value: [\w.]*\{.*?\}: (?=[a-z`])/gs, "");
}
