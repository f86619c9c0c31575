import { EventEmitter, once } from "node:events";
import { onAbort, sleep } from "../../lib/async.ts";
import { type Call, type Send, stream } from "../api/endpoint.ts";
import { allowedOf } from "../api/lookup.ts";
import { LIVE_EVENTS as events } from "../schemas/streams.ts";
import type { ViewChange } from "../view/cluster-view.ts";

/** Changes are batched for this long, so that a sync of thousands of objects sends one event. */
const BATCH_MS = 100;

export const eventEndpoint = stream(
  { id: "getEvents", path: "/events", summary: "Changes to the apps and runs that the caller may see", events },
  async (call) => ({ run: (send) => follow(call, send) }),
);

async function follow(call: Call, send: Send<typeof events>): Promise<never> {
  const { view, signal } = call;
  await view.loadRuns();
  // Only the newest change of each app or run is queued, which bounds a slow reader's backlog.
  const pending = new Map<string, ViewChange>();
  const arrivals = new EventEmitter();
  const listener = (change: ViewChange): void => {
    pending.set(change.run?.uid ?? `app ${change.app.id.name}`, change);
    arrivals.emit("change");
  };
  view.listeners.add(listener);
  onAbort(signal, () => view.listeners.delete(listener));
  await send("ready", {});
  for (;;) {
    if (pending.size === 0) await once(arrivals, "change", { signal });
    await sleep(BATCH_MS, signal);
    const batch = [...pending.values()];
    pending.clear();
    await sendChanges(call, batch, send);
  }
}

async function sendChanges(
  { view, rights }: Call,
  batch: readonly ViewChange[],
  send: Send<typeof events>,
): Promise<void> {
  // A sync may have added the first templates of a namespace, whose runs are not watched yet.
  await view.loadRuns(batch.flatMap(({ app, run }) => (run ? [] : app)));
  const visible = await allowedOf(batch, ({ app, run }) =>
    run ? rights.mayListRun(run) : rights.onApp("get", app.id),
  );
  for (const { app, run, isGone } of visible) {
    if (run) await send(isGone ? "run-deleted" : "run", { ...app.trace(run), deleted: isGone === true });
    else await send("app", await app.state());
  }
}
