import type { Desired } from "../app-index/desired.ts";
import { adoptsExactly } from "../app-index/strategy.ts";
import { argoKindOf } from "../argo/kinds.ts";
import { isSameData, startsWith, textAt, valueAt, withValueAt } from "../lib/fields.ts";
import { isBuiltIn, isKind, SERVICE } from "../model/kinds.ts";
import type { KubeObject, ManagedFieldsEntry } from "../model/object.ts";
import { hasOwnId, isPartial } from "../state/ownership.ts";
import { nameAt } from "./field-names.ts";
import { COPY_ANNOTATIONS, isController, isDeployTool, isOwnEntry } from "./field-owners.ts";
import { type UnstatedField, unstatedFields, withoutFields } from "./field-sets.ts";
import { droppedSince } from "./stated-fields.ts";

// A write keeps the live fields that git does not state. This file decides the exceptions.

export interface Update {
  readonly desired: Desired;
  readonly live: KubeObject;
  /** The object to send, as `bodyFor` returns it. */
  readonly body: KubeObject;
  /** The field managers before the write. */
  readonly managers: readonly ManagedFieldsEntry[];
}

interface Removals {
  readonly certain: readonly UnstatedField[];
  /** The fields that others own within a map that git dropped. Each is removed only if it is a default. */
  readonly ifDefault: readonly UnstatedField[];
}

/** The server fills each of these in from the other. */
const ALIASES: Readonly<Record<string, string>> = {
  serviceAccountName: "serviceAccount",
  serviceAccount: "serviceAccountName",
};
/** Many controllers set these fields, on objects that are otherwise wholly git's. */
const CONTROLLER_FIELDS = ["caBundle", "replicas"];

/** `object` is the live object with git's values in it. */
export function removalsFrom(object: KubeObject, update: Update): Removals {
  const { desired, live, body, managers } = update;
  const fields = unstatedFields(object, body, managers);
  const wasDropped = droppedSince(live, desired.object);
  const isExact = adoptsExactly(desired.object, live);
  const isDropped = (field: UnstatedField): boolean =>
    field.owners.some(isOwnEntry) || (!isSetByController(field) && wasDropped(nameAt(object, field.path)));
  const isTakenOver = ({ owners }: UnstatedField): boolean =>
    isExact && owners.length > 0 && owners.every(isDeployTool);
  const dropped = fields.filter((field) => !isScaled(field) && (isDropped(field) || isTakenOver(field)));
  const leftovers = fields.filter((field) => {
    const outermost = field.path.slice(0, field.statedSteps + 1);
    if (dropped.includes(field) || outermost.length === field.path.length || field.path[0] === "metadata") return false;
    return wasDropped(nameAt(object, outermost)) || dropped.some(({ path }) => startsWith(path, outermost));
  });
  return {
    certain: [
      ...dropped,
      ...leftovers.filter(({ owners }) => owners.length === 0),
      ...(dropped.length > 0 && hasOwnId(live) && !isPartial(live) ? fields.filter(isCopy) : []),
      ...fields.filter((field) => isStaleAlias(field, object, body, dropped)),
    ],
    ifDefault: leftovers.filter(({ owners }) => owners.length > 0),
  };
}

/** The spec of Argo's kinds becomes exactly git's, whatever `removed` lists. */
export function withRemovals(object: KubeObject, removed: readonly UnstatedField[], body: KubeObject): KubeObject {
  const rest = withoutFields(object, removed);
  if (argoKindOf(object) && body.spec) return isSameData(object.spec, body.spec) ? rest : { ...rest, spec: body.spec };
  // A Service keeps its earlier policy if an update names none.
  const dropsPolicy = isKind(object, SERVICE) && removed.some(({ path }) => path[1] === "ipFamilyPolicy");
  const hasAddress = textAt(object, "spec", "type") !== "ExternalName";
  return dropsPolicy && hasAddress ? withValueAt(rest, ["spec", "ipFamilyPolicy"], "SingleStack") : rest;
}

/** No update gives a headless Service an address: the server answers with success, and keeps `None`. */
export function staysHeadless(result: KubeObject, removed: readonly UnstatedField[], body: KubeObject): boolean {
  const isHeadless = (object: KubeObject): boolean =>
    [valueAt(object, "spec", "clusterIP"), valueAt(object, "spec", "clusterIPs", 0)].includes("None");
  const dropsAddress = removed.some(({ path }) => path[1] === "clusterIP" || path[1] === "clusterIPs");
  return isKind(result, SERVICE) && dropsAddress && isHeadless(result) && !isHeadless(body);
}

/** Returns what others wrote and git does not state, including defaults but not labels or annotations. */
export function foreignFields(object: KubeObject, stated: KubeObject): readonly UnstatedField[] {
  return unstatedFields(object, stated, object.metadata.managedFields ?? []).filter(
    (field) =>
      !field.path.includes("metadata") && !isSetByController(field) && field.owners.some((owner) => !isOwnEntry(owner)),
  );
}

/** An earlier tool's copy would keep what git has dropped, such as a Secret's old key. */
function isCopy({ path }: UnstatedField): boolean {
  return path[0] === "metadata" && COPY_ANNOTATIONS.includes(String(path[2]));
}

function isSetByController({ path, owners }: UnstatedField): boolean {
  return CONTROLLER_FIELDS.includes(String(path.at(-1))) || (owners.length > 0 && owners.every(isController));
}

/** Whoever scales a workload has taken its count over, and removing the count would scale it to one. */
function isScaled({ owners }: UnstatedField): boolean {
  return owners.some(({ subresource }) => subresource === "scale");
}

function isStaleAlias(
  { path }: UnstatedField,
  object: KubeObject,
  body: KubeObject,
  dropped: readonly UnstatedField[],
): boolean {
  const name = String(path.at(-1));
  if (!Object.hasOwn(ALIASES, name) || path.at(-2) !== "spec" || !isBuiltIn(object)) return false;
  const other = [...path.slice(0, -1), ALIASES[name] ?? ""];
  const stated = valueAt(body, ...other);
  if (typeof stated === "string") return stated !== valueAt(object, ...path);
  return dropped.some((field) => startsWith(field.path, other));
}
