import pLimit, { type LimitFunction } from "p-limit";
import { tooMany } from "../http/http-error.ts";

export interface QueueLimits {
  readonly atOnce: number;
  readonly waiting: number;
  /** The same two, for one asker. */
  readonly eachAtOnce: number;
  readonly eachWaiting: number;
}

export type Queue = <Result>(asker: string, work: () => Promise<Result>) => Promise<Result>;

/** Whoever asks for much waits behind their own work, and not in front of everyone else's. */
export function fairQueue({ atOnce, waiting, eachAtOnce, eachWaiting }: QueueLimits): Queue {
  const shared = pLimit(atOnce);
  const lanes = new Map<string, { readonly limit: LimitFunction; size: number }>();
  let total = 0;
  return async (asker, work) => {
    const lane = lanes.get(asker) ?? { limit: pLimit(eachAtOnce), size: 0 };
    // A full queue still takes the first piece of work from each asker.
    if (lane.size >= eachWaiting || (lane.size > 0 && total >= waiting)) throw tooMany("requests");
    lanes.set(asker, lane);
    lane.size++;
    total++;
    try {
      return await lane.limit(() => shared(work));
    } finally {
      total--;
      if (--lane.size === 0) lanes.delete(asker);
    }
  };
}
