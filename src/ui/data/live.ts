import { useEffect } from "preact/hooks";
import { sleep } from "../../lib/async.ts";
import { stream } from "./api.ts";
import type { ServerEvent } from "./events.ts";
import { newStore } from "./store.ts";
import type { Named } from "./urls.ts";

/** The app or run that changed. If neither is set, anything may have changed. */
export interface Update {
  readonly app?: Named;
  readonly run?: Named & { readonly app: Named; readonly schedule?: string };
}

export const updates = newStore<Update>({});
export const connection = newStore<"connecting" | "live" | "lost">("connecting");

/** Some changes raise no event, such as a new permission or a missed firing. */
const REFRESH_MS = 30_000;
/** A run that is deleted as soon as it ends reaches the history a moment later, and that raises no event. */
const HISTORY_DELAY_MS = 3000;

/** Follows the service's events while the tab is visible: a browser opens only six connections to a host. */
export function useLiveEvents(): void {
  useEffect(() => {
    let following = new AbortController();
    const restart = (): void => {
      following.abort();
      following = new AbortController();
      if (!document.hidden) void follow(following.signal);
    };
    const timer = setInterval(() => document.hidden || updates.set({}), REFRESH_MS);
    document.addEventListener("visibilitychange", restart);
    restart();
    return () => {
      clearInterval(timer);
      document.removeEventListener("visibilitychange", restart);
      following.abort();
    };
  }, []);
}

async function follow(signal: AbortSignal): Promise<void> {
  for (let failures = 0; !signal.aborted; failures++) {
    const onEvent = ({ kind, data }: ServerEvent): void => {
      failures = 0;
      if (kind === "ready") connection.set("live");
      updates.set(kind === "ready" ? {} : { [kind === "app" ? "app" : "run"]: data });
      if (kind === "run-deleted") setTimeout(() => updates.set({ run: data as Update["run"] }), HISTORY_DELAY_MS);
    };
    await stream("/events", onEvent, signal).catch(() => signal.aborted || connection.set("lost"));
    await sleep(Math.min(5000, 300 * 2 ** failures));
  }
}
