import { isFields, isSameData } from "../kube/fields.ts";
import type { Fields } from "../kube/object.ts";

/** The JSON merge patch that turns one into the other. It names only what differs. */
export function mergePatch(before: Fields, after: Fields): Fields {
  const changed = Object.keys({ ...before, ...after }).filter((key) => !isSameData(before[key], after[key]));
  const patchOf = (old: unknown, now: unknown): unknown =>
    isFields(old) && isFields(now) ? mergePatch(old, now) : (now ?? null);
  const own = (fields: Fields, key: string): unknown => (Object.hasOwn(fields, key) ? fields[key] : undefined);
  return Object.fromEntries(changed.map((key) => [key, patchOf(own(before, key), own(after, key))]));
}
