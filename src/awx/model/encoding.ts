import { deflateSync, inflateSync } from "node:zlib";
import { stringifyJson } from "../../lib/json.ts";

export const ENCRYPTED = "$encrypted$";

/** Matches what Argo (`{{`) or the kubelet (`$(`, `$$`) would expand, and all that is not ASCII. */
const ACTIVE = /\{(?=\{)|\$(?=[$(])|[\u007f-\uffff]/g;
const LONGEST_READABLE = 16_000;
const MOST_UNPACKED = 16_000_000;

/** Returns JSON that is escaped so that Argo and Kubernetes expand nothing in it. */
export function inertJson(value: unknown, indent?: number): string {
  return stringifyJson(value, indent).replace(
    ACTIVE,
    (found) => `\\u${found.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}

/** Returns escaped JSON, compressed if long, because a pod's whole template must fit in one environment variable. */
export function pack(value: unknown, indent?: number): string {
  const compact = inertJson(value);
  const readable = indent && compact.length <= LONGEST_READABLE ? inertJson(value, indent) : compact;
  return readable.length <= LONGEST_READABLE ? readable : deflateSync(compact).toString("base64");
}

/** Returns the JSON text that `pack` or the runner packed. Throws on anything else. */
export function unpackText(text: string): string {
  if (text.trimStart().startsWith("{")) return text;
  return inflateSync(Buffer.from(text, "base64"), { maxOutputLength: MOST_UNPACKED }).toString();
}
