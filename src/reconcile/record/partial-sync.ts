import { describeRef, refKey, refOf } from "../../model/object.ts";
import { haveSameContent } from "../../state/contents.ts";
import { type AppRecord, type ChangeList, SAMPLE_LENGTH } from "../../state/record.ts";
import type { Change } from "../context/context.ts";
import type { Plan } from "../context/sync-plan.ts";

/** What a sync that failed half way did and did not do. */
export interface PartialSync {
  readonly applied: ChangeList;
  readonly notApplied: ChangeList;
}

type Listed = ChangeList["objects"][number];

const NAMES_SHOWN = 20;

/** Returns undefined if every write was made and pruning had not begun, as when only a wait failed. */
export function partialSync(
  record: AppRecord,
  plan: Plan,
  changes: readonly Change[],
  wasPruning: boolean,
): PartialSync | undefined {
  const done = new Set(changes.map(refKey));
  const unwritten = plan.writes.filter(({ desired, isRepair }) => !isRepair && !done.has(desired.key));
  if (unwritten.length === 0 && !wasPruning) return undefined;
  const left = [
    ...unwritten.map(({ op, desired }) => ({ op, ...refOf(desired.object) })),
    ...plan.prune.deletions.map((object) => ({ op: "delete", ...refOf(object) })),
    ...plan.prune.orphans.map((object) => ({ op: "orphan", ...refOf(object) })),
  ].filter((change) => !done.has(refKey(change)));
  // A retry plans only what is left, but the list is of the whole commit.
  const { status } = record;
  const isRetry = plan.isAlreadyLive && haveSameContent(record, status?.revision, record.revision);
  const applied = changes.filter(({ op, isRepair }) => op !== "run" && !isRepair);
  return { applied: listOf(applied, isRetry ? status?.applied : undefined), notApplied: listOf(left) };
}

export function describePartialSync({ applied, notApplied }: Partial<PartialSync>): string[] {
  if (!applied || !notApplied) return [];
  const names = ({ count, objects }: ChangeList): string => {
    const shown = objects.slice(0, NAMES_SHOWN).map((change) => `${change.op} ${describeRef(change)}`);
    return [...shown, ...(count > shown.length ? [`and ${count - shown.length} more`] : [])].join(", ") || "nothing";
  };
  return [`Applied: ${names(applied)}`, `Not applied: ${names(notApplied)}`];
}

function listOf(changes: readonly Listed[], earlier: ChangeList = { count: 0, objects: [] }): ChangeList {
  const known = new Set(earlier.objects.map(describeRef));
  const added = changes
    .filter((change) => !known.has(describeRef(change)))
    .map(({ op, kind, namespace, name }) => ({ op, kind, namespace, name }));
  const objects = [...earlier.objects, ...added].sort((one, other) => (describeRef(one) < describeRef(other) ? -1 : 1));
  return { count: earlier.count + added.length, objects: objects.slice(0, SAMPLE_LENGTH) };
}
