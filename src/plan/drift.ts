import { argoKindOf } from "../argo/kinds.ts";
import { digestOf } from "../lib/digest.ts";
import { type Fields, fieldsAt, isFields, without } from "../lib/fields.ts";
import type { KubeObject } from "../model/object.ts";
import { quantity } from "../model/quantity.ts";
import { hasForeignSpec, otherManagers } from "./field-owners.ts";
import { differsInAtomicValue } from "./field-sets.ts";
import { SUSPENDED_ANNOTATION } from "./live-fields.ts";

const QUANTITY_MAPS = ["requests", "limits", "hard", "capacity"];

/**
 * Checks for a difference from git. Only a dry run can tell whether it is drift, or a default or a normalised value.
 * Fields that git does not state are ignored, except in the spec of Argo's kinds and in an atomic list.
 */
export function mayHaveDrifted(desired: KubeObject, live: KubeObject): boolean {
  if (hasForeignSpec(live) && !isSubset(specWithoutSuspend(live), desired.spec)) return true;
  if (!argoKindOf(live) && differsInAtomicValue(live, desired, otherManagers(live))) return true;
  return !isSubset(without(desired, ["status"]), live);
}

/** Returns a digest that leaves out the status and the server's bookkeeping. */
export function contentDigest(object: KubeObject): string {
  const metadata = without(object.metadata, ["resourceVersion", "generation", "managedFields"]);
  const annotations = without(metadata.annotations ?? {}, [SUSPENDED_ANNOTATION]);
  return digestOf({ ...without(object, ["status"]), metadata: { ...metadata, annotations } });
}

function specWithoutSuspend(live: KubeObject): Fields {
  return live.kind === "CronWorkflow" ? without(fieldsAt(live, "spec"), ["suspend"]) : fieldsAt(live, "spec");
}

function isSubset(part: unknown, whole: unknown, holdsQuantities = false): boolean {
  if (part === whole || (part === null && whole === undefined)) return true;
  if (Array.isArray(part)) {
    return Array.isArray(whole) && part.length === whole.length && part.every((item, at) => isSubset(item, whole[at]));
  }
  if (!isFields(part)) return typeof part === "bigint" && Number(part) === whole;
  if (!isFields(whole)) return false;
  return Object.keys(part).every(
    (key) =>
      isSubset(part[key], whole[key], QUANTITY_MAPS.includes(key)) ||
      (holdsQuantities && quantity(part[key]) === quantity(whole[key])),
  );
}
