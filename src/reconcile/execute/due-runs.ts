import type { Desired } from "../../app-index/desired.ts";
import { digestOf } from "../../lib/digest.ts";
import type { ObjectKey } from "../../model/object.ts";
import type { AppRecord } from "../../state/record.ts";
import type { Placed } from "../context/placed.ts";

/** What a sync puts into effect. */
export interface Effect {
  readonly placed: Placed;
  readonly heldBack: ReadonlySet<ObjectKey>;
}

/** The Workflows that a sync may submit. `isConfirmed` frees the `once` runs that failed or are in doubt. */
export function dueRuns({ once, verified }: AppRecord, effect: Effect, isConfirmed = false): readonly Desired[] {
  let isVerified: boolean | undefined;
  const isDue = ({ strategy, digest }: Desired): boolean => {
    if (strategy.run === "verify") return !(isVerified ??= verified?.content === contentToVerify(effect));
    const state = once?.[digest]?.state;
    return state === undefined || (state !== "succeeded" && isConfirmed);
  };
  return effect.placed.runs.filter((item) => !effect.heldBack.has(item.key) && isDue(item));
}

export function contentToVerify({ placed, heldBack }: Effect): string {
  const inEffect = [...placed.desired.values(), ...placed.runs].filter(({ key }) => !heldBack.has(key));
  return digestOf(inEffect.map(({ digest }) => digest).sort());
}
