import { closure, groupBy } from "../lib/graph.ts";
import { type KubeObject, kindNameOf } from "../model/object.ts";
import { ID_ANNOTATION, ownerOf } from "../state/ownership.ts";

/** Controllers recreate these at any time, and copy labels and annotations into them. */
const REPLACEABLE = [
  "Pod",
  "ReplicaSet.apps",
  "ControllerRevision.apps",
  "Job.batch",
  "EndpointSlice.discovery.k8s.io",
];

export function ownerUidsOf({ metadata }: KubeObject): readonly string[] {
  return (metadata.ownerReferences ?? []).map(({ uid }) => uid);
}

/** Returns a function that gives the candidates whose owners lead to an object, directly or not. */
export function descendantsAmong(candidates: readonly KubeObject[]): (owner: KubeObject) => readonly KubeObject[] {
  const children = groupBy(candidates, ownerUidsOf);
  return (owner) =>
    [...closure([owner], ({ metadata }) => children.get(metadata.uid ?? "") ?? [])].filter(
      ({ metadata }) => metadata.uid !== owner.metadata.uid,
    );
}

/** Returns the candidates that the garbage collector deletes with these objects: those that are left with no owner. */
export function collectedWith(
  deleted: readonly KubeObject[],
  candidates: readonly KubeObject[],
): readonly KubeObject[] {
  const children = groupBy(candidates, ownerUidsOf);
  const gone = new Set(deleted.map(({ metadata }) => metadata.uid ?? ""));
  const collected: KubeObject[] = [];
  for (const uid of gone) {
    for (const child of children.get(uid) ?? []) {
      if (gone.has(child.metadata.uid ?? "") || !ownerUidsOf(child).every((owner) => gone.has(owner))) continue;
      gone.add(child.metadata.uid ?? "");
      collected.push(child);
    }
  }
  return collected;
}

/** Checks whether a dependent is only a working part of its owner, such as a pod or its ephemeral claim. */
export function isDisposable(object: KubeObject): boolean {
  const controller = object.metadata.ownerReferences?.find((owner) => owner.controller);
  return !!controller && !ownerOf(object) && (controller.kind === "Pod" || REPLACEABLE.includes(kindNameOf(object)));
}

/** Checks whether its annotations were copied from a member, and so say nothing about the object itself. */
export function hasCopiedMarks(object: KubeObject): boolean {
  return object.metadata.annotations?.[ID_ANNOTATION] !== undefined && !ownerOf(object);
}
