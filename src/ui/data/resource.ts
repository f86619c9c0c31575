import { useEffect, useRef, useState } from "preact/hooks";
import { sleep } from "../../lib/async.ts";
import { asRequestError, get, type RequestError } from "./api.ts";
import { type Update, updates } from "./live.ts";

export interface Resource<Data> {
  /** The last data is kept through a transient error. */
  readonly data?: Data;
  readonly failure?: RequestError;
  reload(): void;
}

/** Decides whether an update affects a resource. */
export type UpdateFilter = (update: Update) => boolean;

export const anyApp: UpdateFilter = ({ run }) => !run;
export const anyRun: UpdateFilter = ({ app }) => !app;
export const nothing: UpdateFilter = () => false;

const MIN_GAP_MS = 400;

/** Fetches an API path, and again after each update that affects it. If only the query changes, the old data stays. */
export function useResource<Data>(path: string, affectedBy: UpdateFilter): Resource<Data> {
  const [state, setState] = useState<{ data?: Data; failure?: RequestError; path?: string }>({});
  const latest = useRef({ affectedBy, reload: (): void => {} });
  latest.current.affectedBy = affectedBy;

  useEffect(() => {
    const controller = new AbortController();
    const read = async (): Promise<void> => {
      try {
        const data = await get<Data>(path, controller.signal);
        if (!controller.signal.aborted) setState({ data, path });
      } catch (error) {
        const failure = asRequestError(error);
        const isRetryable = failure.status === 0 || failure.status >= 429;
        if (!controller.signal.aborted) setState((old) => ({ ...(isRetryable && old.path === path && old), failure }));
      }
    };
    const reload = throttled(read);
    const onUpdate = (item: Update): void => void (latest.current.affectedBy(item) && reload());
    latest.current.reload = reload;
    updates.listeners.add(onUpdate);
    reload();
    return () => {
      controller.abort();
      updates.listeners.delete(onUpdate);
    };
  }, [path]);

  return { ...state, reload: () => latest.current.reload() };
}

/** Never runs `work` twice at once. Calls that arrive meanwhile cause one more run. */
function throttled(work: () => Promise<void>): () => void {
  let [isBusy, isPending] = [false, false];
  return async () => {
    isPending = true;
    if (isBusy) return;
    isBusy = true;
    while (isPending) {
      isPending = false;
      await work();
      await sleep(MIN_GAP_MS);
    }
    isBusy = false;
  };
}
