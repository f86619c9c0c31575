import { hash } from "node:crypto";
import { argoKindOf } from "../argo/kinds.ts";
import { valueAt, without } from "../lib/fields.ts";
import type { KubeObject } from "../model/object.ts";
import { FIELDS_ANNOTATION, hasOwnId } from "../state/ownership.ts";
import { namedFields } from "./field-names.ts";

// An edit by hand takes a field out of millrace's entry in `managedFields`. The field must still be removed when git
// drops it, so each member has an annotation with short hashes of the names of the fields that git stated.

/** Annotations may take 256 kB in all, and this keeps the list to 8 kB. `managedFields` alone covers deeper fields. */
const MAX_FIELDS = 1000;
const HASH_LENGTH = 8;

type WasStated = (fieldName: string | undefined) => boolean;

/** Returns the annotation's value, if there is anything to list. The hashes are stored, so they must never change. */
export function listStatedFields(object: KubeObject): string | undefined {
  // The spec of Argo's kinds is always exactly git's, so only a schedule's suspension needs listing.
  const suspension = valueAt(object, "spec", "suspend") === true ? { spec: { suspend: true } } : {};
  const content = argoKindOf(object) ? suspension : without(object, ["apiVersion", "kind", "status"]);
  const { labels, annotations } = object.metadata;
  let list = "";
  for (const { name, value } of namedFields({ ...content, metadata: { labels, annotations } }, "left out")) {
    // An empty text is how manifests leave a field for a controller to fill in.
    if (name !== "metadata" && value !== "") list += hashOf(name);
    if (list.length >= MAX_FIELDS * HASH_LENGTH) break;
  }
  return list || undefined;
}

/** Returns a test of whether git stated a field at the last write, or undefined if the object has no list. */
export function readStatedFields(live: KubeObject): WasStated | undefined {
  const list = hasOwnId(live) ? live.metadata.annotations?.[FIELDS_ANNOTATION] : undefined;
  return list === undefined ? undefined : lookUpIn(list);
}

/** Returns a test of whether git stated a field at the last write and no longer does. */
export function droppedSince(live: KubeObject, stated: KubeObject): WasStated {
  const before = readStatedFields(live);
  const now = lookUpIn((before && listStatedFields(stated)) ?? "");
  return (name) => before?.(name) === true && !now(name);
}

function lookUpIn(list: string): WasStated {
  const hashes = new Set(list.match(new RegExp(`.{${HASH_LENGTH}}`, "g")));
  return (name) => name !== undefined && hashes.has(hashOf(name));
}

function hashOf(name: string): string {
  return hash("sha256", name, "base64url").slice(0, HASH_LENGTH);
}
