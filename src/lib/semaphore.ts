import pLimit from "p-limit";
import { abortable } from "./async.ts";

/** Work may give up its place early. */
type Work<Result> = (leave: () => void) => Promise<Result>;

export type Turnstile = <Result>(work: Work<Result>, signal?: AbortSignal) => Promise<Result>;

/** Lets so many in at once. Work that outlasts the patience may be stuck: it goes on, but gives up its place. */
export function newTurnstile(places: number, patienceMs: number): Turnstile {
  const limit = pLimit(places);
  return <Result>(work: Work<Result>, signal?: AbortSignal): Promise<Result> => {
    const result = new Promise<Result>((resolve, reject) => {
      const occupy = (leave: () => void): void => {
        const timer = setTimeout(leave, patienceMs);
        work(leave)
          .then(resolve, reject)
          .finally(() => {
            clearTimeout(timer);
            leave();
          });
      };
      void limit(() => (signal?.aborted ? undefined : new Promise<void>(occupy)));
    });
    return abortable(result, signal);
  };
}
