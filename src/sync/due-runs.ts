import type { ObjectKey } from "../kube/object.ts";
import type { Desired } from "../plan/desired.ts";
import { digestOf } from "../plan/digest.ts";
import type { AppRecord } from "../record/record.ts";
import type { Placed } from "./placing.ts";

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
