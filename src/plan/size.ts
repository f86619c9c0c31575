import type { Desired } from "../app-index/desired.ts";
import { isFields } from "../lib/fields.ts";
import { stringifyJson } from "../lib/json.ts";
import { isBuiltIn } from "../model/kinds.ts";
import type { ManifestProblem } from "../model/manifest.ts";
import { describeObject, type KubeObject } from "../model/object.ts";
import { problemAt } from "./rules.ts";

/** etcd takes 1.5 MiB unless it is set otherwise, and the object's key and the marks need a little of that. */
const MAX_OBJECT_BYTES = 1.5 * 1024 * 1024 - 1024;

/** A dry run never reaches etcd, so it passes an object that is too large to store. */
export function sizeProblems(desired: Desired, stored: KubeObject, live: KubeObject | undefined): ManifestProblem[] {
  const size = storedSize(stored);
  // A cluster that already holds so large an object has a higher limit.
  if (size <= MAX_OBJECT_BYTES || (live && storedSize(live) > MAX_OBJECT_BYTES)) return [];
  const message =
    `${describeObject(desired.object)} would take ${(size / 1024 / 1024).toFixed(2)} MiB in the cluster, and etcd stores ` +
    "at most 1.5 MiB. Split it, or turn this rule off if the cluster's limit is higher.";
  return [problemAt(desired, "too-large", message)];
}

function storedSize(object: KubeObject): number {
  if (isBuiltIn(object)) return textBytes(object);
  // Custom resources are stored as Go's JSON, which takes six bytes for each of these characters.
  const json = stringifyJson(object);
  return Buffer.byteLength(json) + 5 * (json.match(/[<>&]/g)?.length ?? 0);
}

/** Kubernetes' own kinds are stored as protobuf, which adds little to their texts. */
function textBytes(value: unknown): number {
  if (typeof value === "string") return Buffer.byteLength(value);
  const parts = isFields(value) || Array.isArray(value) ? Object.values(value) : [];
  return parts.reduce((sum: number, part) => sum + textBytes(part), 0);
}
