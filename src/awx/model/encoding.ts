import { deflateSync, inflateSync } from "node:zlib";
import { type Fields, fieldsAt } from "../../lib/fields.ts";
import { stringifyJson } from "../../lib/json.ts";

export const ENCRYPTED = "$encrypted$";

/** Matches what Argo (`{{`) or the kubelet (`$(`, `$$`) would expand, and all that is not ASCII. */
const TO_ESCAPE = /\{(?=\{)|\$(?=[$(])|[\u007f-\uffff]/g;
const MAX_READABLE = 16_000;
const MAX_UNPACKED = 16_000_000;

/** Returns JSON that is escaped so that Argo and Kubernetes expand nothing in it. */
export function escapedJson(value: unknown, indent?: number): string {
  return stringifyJson(value, indent).replace(
    TO_ESCAPE,
    (found) => `\\u${found.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}

/** Returns escaped JSON, compressed if long, because a pod's whole template must fit in one environment variable. */
export function pack(value: unknown, indent?: number): string {
  const compact = escapedJson(value);
  const readable = indent && compact.length <= MAX_READABLE ? escapedJson(value, indent) : compact;
  return readable.length <= MAX_READABLE ? readable : deflateSync(compact).toString("base64");
}

/** Returns the map that `pack` or the runner packed, or an empty one for any other text. */
export function unpack(text = "{}"): Fields {
  try {
    if (text.trimStart().startsWith("{")) return JSON.parse(text);
    return fieldsAt(JSON.parse(inflateSync(Buffer.from(text, "base64"), { maxOutputLength: MAX_UNPACKED }).toString()));
  } catch {
    return {};
  }
}
