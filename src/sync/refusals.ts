import { ApiError, hasStatus, isSchemaMismatch, messageOf } from "../kube/errors.ts";
import { fieldsAt, isFields, valueAt, withValueAt } from "../kube/fields.ts";
import { isKind, SECRET } from "../kube/kinds.ts";
import type { FieldPath, Fields, KubeObject } from "../kube/object.ts";

// Reads the API server's refusals, which are prose for the most part.

const IMMUTABLE = /immutable|may not change|may not be changed|can ?not (be )?change|updates to statefulset spec/i;
const LEFTOVER = /may not be specified when|only allowed for/;
const LONGEST_MESSAGE = 600;

export function isImmutable(error: unknown): boolean {
  return hasStatus(error, 422) && error.causes.some(({ message }) => IMMUTABLE.test(withoutValues(message)));
}

/** The object itself is at fault, whoever sends it and wherever it goes. */
export function isInvalid(error: unknown): boolean {
  return isSchemaMismatch(error) || (hasStatus(error, 400, 413, 422) && !isPolicyDenial(error));
}

export function isPolicyDenial(error: unknown): boolean {
  return error instanceof ApiError && /admission webhook|calling webhook|AdmissionPolicy/.test(error.message);
}

export function isMissingNamespace(error: unknown): boolean {
  return hasStatus(error, 404) && error.details.kind === "namespaces";
}

/**
 * A default that nobody owns survives an apply, and may forbid what git now says, as `rollingUpdate` does
 * `type: Recreate`. This merge patch drops it along with that change.
 */
export function leftoverPatch(error: unknown, object: KubeObject): Fields | undefined {
  const clash = hasStatus(error, 422) ? error.causes.find(({ message }) => LEFTOVER.test(message)) : undefined;
  const path = clash?.field.split(".") ?? [];
  const stated = valueAt(object, ...path.slice(0, -1));
  if (path.length < 3 || !isFields(stated) || (valueAt(object, ...path) ?? null) !== null) return undefined;
  return withValueAt(withValueAt({}, path.slice(0, -1), stated), path, null);
}

/** Short, and without any value of a Secret. */
export function describeRefusal(error: unknown, object: KubeObject): string {
  let message = withoutValues(messageOf(error));
  if (isKind(object, SECRET)) {
    const encoded = Object.values(fieldsAt(object, "data")).map(String);
    const plain = encoded.map((value) => Buffer.from(value, "base64").toString());
    const quoted = plain.map((value) => JSON.stringify(value).slice(1, -1));
    const values = [...encoded, ...plain, ...quoted].filter((value) => value.length > 2);
    for (const value of values.sort((one, other) => other.length - one.length))
      message = message.replaceAll(value, "***");
  }
  if (message.length <= LONGEST_MESSAGE) return message;
  return `${message.slice(0, LONGEST_MESSAGE / 2)} ... ${message.slice(-LONGEST_MESSAGE / 2)}`;
}

export function refusedField(error: unknown): FieldPath | undefined {
  const inProse = /(?:unknown field "|: \.)([\w.[\]-]+)/.exec(messageOf(error))?.[1];
  const field = (error instanceof ApiError && error.causes[0]?.field) || inProse;
  return field
    ?.match(/\[[^\]]*\]|[^.[]+/g)
    ?.map((step) => (/^\[\d+\]$/.test(step) ? Number(step.slice(1, -1)) : step.replace(/^\[|\]$/g, "")));
}

/** A refused field is quoted whole, which for a pod template is pages of text. */
function withoutValues(message: string): string {
  return message.replace(/Invalid value: [\w.]*\{.*?\}: (?=[a-z`])/gs, "");
}
