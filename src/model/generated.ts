import { type FieldPath, textAt, withValueAt } from "../lib/fields.ts";
import { isKind, SECRET } from "./kinds.ts";
import type { KubeObject } from "./object.ts";

/** Text that a chart generates at each build. It may be binary, so these strings hold one byte per character. */
export interface GeneratedValue {
  readonly path: FieldPath;
  readonly text: string;
  /** The text around it on its line. Both are empty if the whole value is random. */
  readonly before: string;
  readonly after: string;
  /** Whether it is a pod template's annotation, which gets a checksum in place of the random text. */
  readonly restartsPods: boolean;
}

/** Returns the text at a path, with one byte per character. A Secret's `data` is decoded. */
export function bytesAt(object: KubeObject, path: FieldPath): string | undefined {
  const text = textAt(object, ...path);
  return text === undefined ? undefined : toBytes(object, path, text);
}

export function toBytes(object: KubeObject, path: FieldPath, text: string): string {
  return Buffer.from(text, encodingAt(object, path)).toString("latin1");
}

/** Replaces each generated value for which `replacement` returns text. */
export function replaceGenerated(
  object: KubeObject,
  values: readonly GeneratedValue[],
  replacement: (value: GeneratedValue) => string | undefined,
): KubeObject {
  return values.reduce((changed, value) => {
    const [{ path, text, before, after }, other] = [value, replacement(value)];
    if (other === undefined) return changed;
    const whole = before ? bytesAt(changed, path)?.replace(before + text + after, () => before + other + after) : other;
    return withValueAt(changed, path, Buffer.from(whole ?? "", "latin1").toString(encodingAt(object, path)));
  }, object);
}

function encodingAt(object: KubeObject, path: FieldPath): BufferEncoding {
  return isKind(object, SECRET) && path[0] === "data" ? "base64" : "utf8";
}
