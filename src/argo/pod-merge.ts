import { isFields, textAt } from "../kube/fields.ts";
import type { Fields } from "../kube/object.ts";

/** The lists of a pod that merge entry by entry, with the field that identifies an entry. Others are replaced. */
export const MERGE_KEYS: ReadonlyMap<string, string> = new Map([
  ["containers", "name"],
  ["initContainers", "name"],
  ["ephemeralContainers", "name"],
  ["volumes", "name"],
  ["env", "name"],
  ["ports", "containerPort"],
  ["volumeMounts", "mountPath"],
]);

/** Kubernetes' strategic merge. Only in a patch does null delete a field, and `$patch` direct the merge. */
export function mergePod(base: unknown, change: unknown, isPatch: boolean, field = ""): unknown {
  const key = MERGE_KEYS.get(field);
  if (key && Array.isArray(change)) return mergeList(Array.isArray(base) ? base : [], change, isPatch, key);
  return isFields(change) && (isPatch || base !== undefined) ? mergeMap(base, change, isPatch) : change;
}

function mergeMap(base: unknown, change: Fields, isPatch: boolean): Fields {
  const directive = isPatch ? change.$patch : undefined;
  if (directive === "delete") return {};
  const merged = new Map(isFields(base) && directive !== "replace" ? Object.entries(base) : []);
  for (const [name, value] of Object.entries(change)) {
    if (value !== null) merged.set(name, mergePod(merged.get(name), value, isPatch, name));
    else if (isPatch) merged.delete(name);
  }
  merged.delete("$patch");
  return Object.fromEntries(merged);
}

function mergeList(base: readonly unknown[], changes: readonly unknown[], isPatch: boolean, key: string): unknown[] {
  const directiveOf = (entry: unknown): string | undefined => (isPatch ? textAt(entry, "$patch") : undefined);
  const kept = changes.some((entry) => directiveOf(entry) === "replace") ? [] : base.filter(isFields);
  const entries = changes.filter(isFields);
  const deleted = new Set(entries.filter((entry) => directiveOf(entry) === "delete").map((entry) => entry[key]));
  const merged: Fields[] = kept.filter((entry) => !deleted.has(entry[key]));
  const positions = new Map(merged.map((entry, index) => [entry[key], index] as const).reverse());
  for (const entry of entries.filter((each) => !directiveOf(each))) {
    const position = positions.get(entry[key]) ?? merged.length;
    merged[position] = mergePod(merged[position], entry, isPatch) as Fields;
    // Entries that a template lists twice are both in the pod.
    if (isPatch) positions.set(entry[key], position);
  }
  return merged;
}
