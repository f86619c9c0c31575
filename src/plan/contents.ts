import { closure, groupBy } from "../lib/graph.ts";
import { type KubeObject, keyOf, kindNameOf } from "../model/object.ts";
import { ownerOf } from "../state/ownership.ts";
import type { Objects } from "./changes.ts";

/** Kubernetes puts these into every namespace. */
const FURNITURE = ["ServiceAccount default", "ConfigMap kube-root-ca.crt"];
/** These outlive the object that made them, so they are never just its children. */
const LASTING = ["Workflow.argoproj.io", "PersistentVolumeClaim"];

/** The contents of a Namespace or CRD that are neither being pruned, nor made by the cluster from what is. */
export function othersAmong(contents: readonly KubeObject[], doomed: Objects): readonly KubeObject[] {
  const children = groupBy(
    contents.filter((object) => !LASTING.includes(kindNameOf(object)) && !ownerOf(object)),
    ({ metadata }) => (metadata.ownerReferences ?? []).map(({ uid }) => uid),
  );
  const childrenOf = (uid: string): string[] => (children.get(uid) ?? []).map(({ metadata }) => metadata.uid ?? "");
  const going = closure(
    [...doomed.values()].map(({ metadata }) => metadata.uid ?? ""),
    childrenOf,
  );
  return contents.filter((object) => {
    const { uid = "", name } = object.metadata;
    const isServiceShadow = object.kind === "Endpoints" && doomed.has(keyOf({ ...object, kind: "Service" }));
    const isFurniture = FURNITURE.includes(`${kindNameOf(object)} ${name}`) && !ownerOf(object);
    return !going.has(uid) && !isServiceShadow && !isFurniture;
  });
}
