import { referencesOf } from "../app-index/references.ts";
import { startsRuns } from "../argo/kinds.ts";
import { nextRun } from "../awx/next-run.ts";
import { valueAt } from "../lib/fields.ts";
import { closure, groupBy } from "../lib/graph.ts";
import { type KubeObject, keyOf, type ObjectRef, refKey, refOf } from "../model/object.ts";

export interface Affected extends ObjectRef {
  readonly nextFiring?: string;
  readonly suspended?: boolean;
}

/** A changed object and what it affects, which `plan` prints under "Reach". */
export interface Reach extends ObjectRef {
  readonly affects: readonly Affected[];
}

/** Lists the objects that use each changed one, directly or not, and can start a run. A schedule affects itself. */
export function findAffected(changed: readonly KubeObject[], all: readonly KubeObject[], now: Date): readonly Reach[] {
  const callers = groupBy(all.filter(startsRuns), (object) => referencesOf(object).map(refKey));
  return changed.flatMap((object) => {
    const reached = [...closure([object], (called) => callers.get(keyOf(called)) ?? [])];
    const affects = reached.filter((other) => keyOf(other) !== keyOf(object) || other.kind === "CronWorkflow");
    return affects.length > 0 ? [{ ...refOf(object), affects: affects.map((other) => affected(other, now)) }] : [];
  });
}

function affected(object: KubeObject, now: Date): Affected {
  if (object.kind !== "CronWorkflow") return refOf(object);
  const suspended = valueAt(object, "spec", "suspend") === true;
  return { ...refOf(object), suspended, nextFiring: suspended ? undefined : nextRun(object, now)?.toISOString() };
}
