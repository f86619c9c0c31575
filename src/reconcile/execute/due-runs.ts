import type { Desired } from "../../app-index/desired.ts";
import { digestOf } from "../../lib/digest.ts";
import type { ObjectKey } from "../../model/object.ts";
import type { AppRecord } from "../../state/record.ts";
import type { Placed } from "../context/placed.ts";

/** A sync applies all the objects of a commit but those that are held back. */
export interface Selection {
  readonly placed: Placed;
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
  return selection.placed.runs.filter((item) => !selection.heldBack.has(item.key) && isDue(item));
}

export function contentToVerify({ placed, heldBack }: Selection): string {
  const selected = [...placed.desired.values(), ...placed.runs].filter(({ key }) => !heldBack.has(key));
  return digestOf(selected.map(({ digest }) => digest).sort());
}
