import { EventEmitter, once } from "node:events";
import { onAbort, sleep } from "../../lib/async.ts";
import { type Call, type Send, streaming } from "../api/endpoint.ts";
import { allowedOf } from "../api/lookup.ts";
import { LIVE_EVENTS as events } from "../schemas/streams.ts";
import type { News } from "../view/cluster-view.ts";

/** A sync changes objects by the thousand, and they are worth one event. */
const GATHER_MS = 100;

export const eventEndpoint = streaming(
  { id: "getEvents", path: "/events", summary: "Changes to the apps and runs that the caller may see", events },
  async (call) => ({ run: (send) => follow(call, send) }),
);

async function follow(call: Call, send: Send<typeof events>): Promise<never> {
  const { view, signal } = call;
  await view.loadRuns();
  // Only the newest state of each thing waits, so a slow reader's backlog has a bound.
  const waiting = new Map<string, News>();
  const arrivals = new EventEmitter();
  const listener = (news: News): void => {
    waiting.set(news.run?.uid ?? `app ${news.app.id.name}`, news);
    arrivals.emit("news");
  };
  view.listeners.add(listener);
  onAbort(signal, () => view.listeners.delete(listener));
  await send("ready", {});
  for (;;) {
    if (waiting.size === 0) await once(arrivals, "news", { signal });
    await sleep(GATHER_MS, signal);
    const batch = [...waiting.values()];
    waiting.clear();
    await tell(call, batch, send);
  }
}

async function tell({ view, rights }: Call, batch: readonly News[], send: Send<typeof events>): Promise<void> {
  // A sync may have brought the first templates of some namespace.
  await view.loadRuns(batch.flatMap(({ app, run }) => (run ? [] : app)));
  const visible = await allowedOf(batch, ({ app, run }) => (run ? rights.listsRun(run) : rights.onApp("get", app.id)));
  for (const { app, run, isGone } of visible) {
    if (run) await send(isGone ? "run-deleted" : "run", app.trace(run));
    else await send("app", await app.state());
  }
}
