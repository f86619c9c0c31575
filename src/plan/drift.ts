import { argoKindOf } from "../argo/kinds.ts";
import { digestOf } from "../lib/digest.ts";
import { type Fields, fieldsAt, isFields, without } from "../lib/fields.ts";
import type { KubeObject } from "../model/object.ts";
import { quantity } from "../model/quantity.ts";
import { hasForeignSpec, otherManagers } from "./field-owners.ts";
import { differsInWholeValue } from "./field-sets.ts";
import { SUSPENDED_ANNOTATION } from "./yielding.ts";

/** `unsure` may be a default or a normalised value, which only the API server can tell. */
export type Drift = "none" | "unsure";

const QUANTITY_MAPS = ["requests", "limits", "hard", "capacity"];

/** Fields that git does not state are others' business, except in the spec of Argo's kinds and in a list that is one value. */
export function driftOf(desired: KubeObject, live: KubeObject): Drift {
  if (hasForeignSpec(live) && !isWithin(statedSpec(live), desired.spec)) return "unsure";
  if (!argoKindOf(live) && differsInWholeValue(live, desired, otherManagers(live))) return "unsure";
  return isWithin(without(desired, ["status"]), live) ? "none" : "unsure";
}

/** The same for two versions of an object that differ only in status and bookkeeping. */
export function contentDigest(object: KubeObject): string {
  const metadata = without(object.metadata, ["resourceVersion", "generation", "managedFields"]);
  const annotations = without(metadata.annotations ?? {}, [SUSPENDED_ANNOTATION]);
  return digestOf({ ...without(object, ["status"]), metadata: { ...metadata, annotations } });
}

function statedSpec(live: KubeObject): Fields {
  return live.kind === "CronWorkflow" ? without(fieldsAt(live, "spec"), ["suspend"]) : fieldsAt(live, "spec");
}

function isWithin(part: unknown, whole: unknown, holdsQuantities = false): boolean {
  if (part === whole || (part === null && whole === undefined)) return true;
  if (Array.isArray(part)) {
    return Array.isArray(whole) && part.length === whole.length && part.every((item, at) => isWithin(item, whole[at]));
  }
  if (!isFields(part)) return typeof part === "bigint" ? Number(part) === whole : false;
  if (!isFields(whole)) return false;
  return Object.keys(part).every(
    (key) =>
      isWithin(part[key], whole[key], QUANTITY_MAPS.includes(key)) ||
      (holdsQuantities && quantity(part[key]) === quantity(whole[key])),
  );
}
