import { useEffect, useRef, useState } from "preact/hooks";
import { asFailure, type Failure, get } from "./api.ts";
import { type News, news } from "./live.ts";

export interface Resource<Data> {
  /** The last data is kept through a transient error. */
  readonly data?: Data;
  readonly failure?: Failure;
  reload(): void;
}

/** Decides whether an update affects a resource. */
export type Concern = (news: News) => boolean;

export const anyApp: Concern = ({ run }) => !run;
export const anyRun: Concern = ({ app }) => !app;
export const nothing: Concern = () => false;

const SHORTEST_GAP_MS = 400;

/** Fetches an API path, and again after each update that affects it. If only the query changes, the old data stays. */
export function useResource<Data>(path: string, concerns: Concern): Resource<Data> {
  const [state, setState] = useState<{ data?: Data; failure?: Failure; path?: string }>({});
  const latest = useRef({ concerns, reload: (): void => {} });
  latest.current.concerns = concerns;

  useEffect(() => {
    const controller = new AbortController();
    const read = async (): Promise<void> => {
      try {
        const data = await get<Data>(path, controller.signal);
        if (!controller.signal.aborted) setState({ data, path });
      } catch (error) {
        const failure = asFailure(error);
        const isPassing = failure.status === 0 || failure.status >= 429;
        if (!controller.signal.aborted) setState((old) => ({ ...(isPassing && old.path === path && old), failure }));
      }
    };
    const reload = throttled(read);
    const onNews = (item: News): void => void (latest.current.concerns(item) && reload());
    latest.current.reload = reload;
    news.listeners.add(onNews);
    reload();
    return () => {
      controller.abort();
      news.listeners.delete(onNews);
    };
  }, [path]);

  return { ...state, reload: () => latest.current.reload() };
}

/** Never runs `work` twice at once. Calls that arrive meanwhile cause one more run. */
function throttled(work: () => Promise<void>): () => void {
  let [isBusy, isOwed] = [false, false];
  return async () => {
    isOwed = true;
    if (isBusy) return;
    isBusy = true;
    while (isOwed) {
      isOwed = false;
      await work();
      await new Promise((resolve) => setTimeout(resolve, SHORTEST_GAP_MS));
    }
    isBusy = false;
  };
}
