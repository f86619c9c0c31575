import type { AppIndex } from "../../app-index/app-index.ts";
import type { Desired } from "../../app-index/desired.ts";
import { digestOf } from "../../lib/digest.ts";
import type { ObjectKey } from "../../model/object.ts";
import type { AppRecord } from "../../state/record.ts";

/** A sync applies all the objects of a commit but those that are held back. */
export interface Selection {
  readonly index: AppIndex;
  readonly heldBack: ReadonlySet<ObjectKey>;
}

/** Returns the Workflows that a sync may submit. `isConfirmed` adds the `once` runs that failed or may have run. */
export function dueRuns({ once, verified }: AppRecord, selection: Selection, isConfirmed = false): readonly Desired[] {
  let isVerified: boolean | undefined;
  const isDue = ({ strategy, digest }: Desired): boolean => {
    if (strategy.run === "verify") return !(isVerified ??= verified?.content === contentToVerify(selection));
    const state = once?.[digest]?.state;
    return state === undefined || (state !== "succeeded" && isConfirmed);
  };
  return selection.index.runs.filter((item) => !selection.heldBack.has(item.key) && isDue(item));
}

export function contentToVerify({ index, heldBack }: Selection): string {
  const selected = [...index.desired.values(), ...index.runs].filter(({ key }) => !heldBack.has(key));
  return digestOf(selected.map(({ digest }) => digest).sort());
}
