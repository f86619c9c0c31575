import { textAt } from "../lib/fields.ts";
import { CRD, isKind, NAMESPACE } from "../model/kinds.ts";
import { type GroupKind, type KubeObject, kindName, kindNameOf } from "../model/object.ts";

// A Namespace or CRD is a container: its objects cannot exist before it, and are deleted with it.

export function definedKind(crd: KubeObject): GroupKind {
  return { group: textAt(crd, "spec", "group") ?? "", kind: textAt(crd, "spec", "names", "kind") ?? "" };
}

/** Empty unless the object is a container. */
export function containerIds(object: KubeObject): readonly string[] {
  if (isKind(object, NAMESPACE)) return [`namespace ${object.metadata.name}`];
  return isKind(object, CRD) ? [`kind ${kindName(definedKind(object))}`] : [];
}

export function enclosingIds(object: KubeObject): readonly string[] {
  return [`kind ${kindNameOf(object)}`, `namespace ${object.metadata.namespace ?? ""}`];
}
