import { textAt } from "../lib/fields.ts";
import { CRD, isKind, NAMESPACE } from "../model/kinds.ts";
import { type GroupKind, type KubeObject, keyOf, kindName, kindNameOf } from "../model/object.ts";
import { ownerOf } from "../state/ownership.ts";
import type { Objects } from "./changes.ts";
import { descendantsAmong } from "./dependents.ts";

// A Namespace or CRD defines a scope. The objects in the scope cannot exist before it, and are deleted with it.

/** Kubernetes puts these into every namespace. */
const DEFAULT_OBJECTS = ["ServiceAccount default", "ConfigMap kube-root-ca.crt"];
/** These outlive the object that made them, so they count even if their owner is deleted. */
const INDEPENDENT_KINDS = ["Workflow.argoproj.io", "PersistentVolumeClaim"];

export function definedKind(crd: KubeObject): GroupKind {
  return { group: textAt(crd, "spec", "group") ?? "", kind: textAt(crd, "spec", "names", "kind") ?? "" };
}

export function scopesDefinedBy(object: KubeObject): readonly string[] {
  if (isKind(object, NAMESPACE)) return [`namespace ${object.metadata.name}`];
  return isKind(object, CRD) ? [`kind ${kindName(definedKind(object))}`] : [];
}

export function scopesOf(object: KubeObject): readonly string[] {
  return [`kind ${kindNameOf(object)}`, `namespace ${object.metadata.namespace ?? ""}`];
}

/** Returns the objects of a scope that are not being pruned, and that the cluster did not make by itself. */
export function foreignContents(contents: readonly KubeObject[], toDelete: Objects): readonly KubeObject[] {
  const descendantsOf = descendantsAmong(
    contents.filter((object) => !INDEPENDENT_KINDS.includes(kindNameOf(object)) && !ownerOf(object)),
  );
  const deleted = [...toDelete.values()].flatMap((object) => [object, ...descendantsOf(object)]);
  const deletedUids = new Set(deleted.map(({ metadata }) => metadata.uid ?? ""));
  return contents.filter((object) => {
    const { uid = "", name } = object.metadata;
    const goesWithService = object.kind === "Endpoints" && toDelete.has(keyOf({ ...object, kind: "Service" }));
    const isDefault = DEFAULT_OBJECTS.includes(`${kindNameOf(object)} ${name}`) && !ownerOf(object);
    return !deletedUids.has(uid) && !goesWithService && !isDefault;
  });
}
