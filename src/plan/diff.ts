import { structuredPatch } from "diff";
import { type FieldPath, type Fields, fieldsAt, isFields, isSameData, mapValues, without } from "../lib/fields.ts";
import { isKind, SECRET, SERVICE } from "../model/kinds.ts";
import type { KubeObject } from "../model/object.ts";
import { APP_LABEL, MARK_ANNOTATIONS } from "../state/ownership.ts";
import { writeYaml } from "../yaml/write.ts";
import type { Write } from "./changes.ts";
import { counterpartAt } from "./field-names.ts";
import { COPY_ANNOTATIONS } from "./field-owners.ts";

const SERVER_METADATA = ["uid", "resourceVersion", "generation", "creationTimestamp", "managedFields"];
const MARKS = [APP_LABEL, ...MARK_ANNOTATIONS];
const ALLOCATED = ["clusterIP", "clusterIPs", "nodePort", "healthCheckNodePort"];
const NOT_YET_KNOWN = "(set by the cluster)";
const LEADING_KEYS = ["apiVersion", "kind", "metadata", "name"];
const CONTEXT_LINES = 3;

/** A write that had no dry run is shown as git states it. */
export function diffOfWrite({ op, desired, live, predicted }: Write): readonly string[] {
  const after = predicted && withoutAllocations(predicted, desired.object, op === "update" ? live : undefined);
  return diffLines(op === "create" ? undefined : live, after ?? desired.object);
}

/** The real write gets other addresses, ports and UIDs than its dry run did. */
function withoutAllocations(predicted: KubeObject, stated: KubeObject, live: KubeObject | undefined): KubeObject {
  const newUid = live ? undefined : predicted.metadata.uid;
  const visit = (value: unknown, path: FieldPath): unknown => {
    const isAllocated = isKind(predicted, SERVICE) && path[0] === "spec" && ALLOCATED.includes(String(path.at(-1)));
    const isKnown = (object: unknown): boolean => isSameData(counterpartAt(predicted, path, object), value);
    if (isAllocated) return isKnown(stated) || isKnown(live) || String(value) === "None" ? value : NOT_YET_KNOWN;
    if (Array.isArray(value)) return value.map((item, at) => visit(item, [...path, at]));
    if (!isFields(value)) return newUid && value === newUid ? NOT_YET_KNOWN : value;
    return mapValues(value, (item, key) => visit(item, [...path, key]));
  };
  return visit(predicted, []) as KubeObject;
}

/** Returns the lines of a unified diff, with a Secret's values masked. */
export function diffLines(before: KubeObject | undefined, after: KubeObject | undefined): readonly string[] {
  const text = (object: KubeObject | undefined, other: KubeObject | undefined, side: string): string =>
    object ? writeYaml(sortKeys(masked(withoutServerFields(object), other, side))) : "";
  const [old, now] = [text(before, after, "before"), text(after, before, "after")];
  const patch = structuredPatch("", "", old, now, "", "", { context: CONTEXT_LINES, maxEditLength: 20_000 });
  if (!patch) return ["@@ too many changes to show @@"];
  return patch.hunks.flatMap(({ oldStart, oldLines, newStart, newLines, lines }) => [
    `@@ -${oldStart},${oldLines} +${newStart},${newLines} @@`,
    ...lines,
  ]);
}

function withoutServerFields(object: KubeObject): KubeObject {
  const visible = (map: Fields = {}): Fields | undefined => {
    const shown = mapValues(without(map, MARKS), (value, key) => (COPY_ANNOTATIONS.includes(key) ? "(hidden)" : value));
    return Object.keys(shown).length > 0 ? shown : undefined;
  };
  const { labels, annotations } = object.metadata;
  const metadata = {
    ...without(object.metadata, SERVER_METADATA),
    labels: visible(labels),
    annotations: visible(annotations),
  };
  return { ...without(object, ["status"]), metadata } as KubeObject;
}

function masked(object: KubeObject, other: KubeObject | undefined, side: string): KubeObject {
  if (!isKind(object, SECRET)) return object;
  const others = fieldsAt(other, "data");
  const data = mapValues(fieldsAt(object, "data"), (value, key) =>
    key in others && others[key] !== value ? `(hidden, ${side})` : "(hidden)",
  );
  // Some tools keep copies of the values in annotations.
  const mask = (value: string, key: string): string =>
    /^\s*[{[]|secret|token|password/i.test(`${value} ${key}`) ? "(hidden)" : value;
  const annotations = object.metadata.annotations && mapValues(object.metadata.annotations, mask);
  return { ...without(object, ["stringData"]), metadata: { ...object.metadata, annotations }, data };
}

function sortKeys(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(sortKeys);
  if (!isFields(value)) return value;
  const rank = (key: string): string => `${LEADING_KEYS.includes(key) ? LEADING_KEYS.indexOf(key) : "z"}${key}`;
  const entries = Object.entries(value).sort(([one], [other]) => (rank(one) < rank(other) ? -1 : 1));
  return Object.fromEntries(entries.map(([key, item]) => [key, sortKeys(item)]));
}
