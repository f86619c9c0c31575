import { startsRuns } from "../argo/kinds.ts";
import { memoize } from "../kube/memo.ts";
import { type KubeObject, type ObjectKey, refKey } from "../kube/object.ts";
import { findReferences, isWorkedOut, type Reference } from "./references.ts";

/** Returns each place where an object names a template, also by a parameter's known value or in a manifest that it submits. */
export const templateCalls = memoize((object: KubeObject): readonly Reference[] =>
  startsRuns(object) ? findReferences(object, { templatesOnly: true }).filter(isWorkedOut) : [],
);

export const calledTemplates = memoize((object: KubeObject): readonly ObjectKey[] => [
  ...new Set(templateCalls(object).map(refKey)),
]);
