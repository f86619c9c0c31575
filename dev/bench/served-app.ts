import { EventEmitter, on } from "node:events";
import type { KubeObject } from "../../src/model/object.ts";
import { watch } from "../cluster/api.ts";
import type { Bench } from "./bench.ts";
import { NAMESPACE, targetOf } from "./cluster.ts";
import { gitServerTime, newRepository } from "./repository.ts";
import { type Service, withService } from "./service.ts";
import { isAt, type Workload } from "./workload.ts";

/** A workload that a service has synced from git. Times end when a watch of the API server shows the result. */
export interface ServedApp {
  readonly service: Service;
  /** Commits a change to one file. The time starts with the webhook. */
  push(): Promise<{ readonly seconds: number; readonly gitSeconds: number }>;
  /** Commits the removal of one file. The time runs from the webhook to the end of the sync. */
  remove(index: number): Promise<number>;
  /** Edits one object in the cluster. The time starts with that request. */
  drift(index: number): Promise<number>;
}

const NAME = "bench";
const PATIENCE_MS = 60_000;
/** A prime, so that pushes are spread over all files, libraries and their callers alike. */
const STRIDE = 7919;

export async function withServedApp(
  bench: Bench,
  workload: Workload,
  use: (app: ServedApp) => Promise<void>,
): Promise<void> {
  const { cluster, git } = bench;
  const repository = await newRepository(git);
  const first = await repository.push(workload.items);
  const revisions = new Map<number, number>();
  let revision = 0;
  await withService(bench, { apps: [{ name: NAME, namespace: NAMESPACE, repo: repository.url }] }, async (service) => {
    await service.synced(NAME, first);
    await cluster.require(workload.items.map(({ object }) => object));
    const watcher = await watchEditable(bench, workload);

    async function push(): ReturnType<ServedApp["push"]> {
      const index = (++revision * STRIDE) % workload.editable;
      const edited = workload.edit(index, revision);
      revisions.set(index, revision);
      const commit = await repository.push([edited]);
      let seconds = 0;
      const gitSeconds = await gitServerTime(async () => {
        seconds = await watcher.timeUntil(edited.object, [revision], () => service.callWebhook(NAME));
      });
      await service.synced(NAME, commit);
      return { seconds, gitSeconds };
    }

    async function remove(index: number): Promise<number> {
      const item = workload.edit(index, 0);
      const commit = await repository.push([], [item]);
      const started = performance.now();
      await Promise.all([service.callWebhook(NAME), service.synced(NAME, commit)]);
      const seconds = (performance.now() - started) / 1000;
      if (await cluster.find(item.object)) throw new Error(`${item.object.metadata.name} was not deleted.`);
      return seconds;
    }

    function drift(index: number): Promise<number> {
      const { object } = workload.edit(index, ++revision);
      const edit = async (): Promise<unknown> =>
        cluster.api("PATCH", await cluster.client.pathOf(targetOf(object)), object);
      return watcher.timeUntil(object, [revision, revisions.get(index) ?? 0], edit);
    }

    await use({ service, push, remove, drift }).finally(watcher.stop);
  });
}

async function watchEditable({ cluster, signal }: Bench, workload: Workload) {
  const { apiVersion, kind } = workload.edit(0, 0).object;
  const [events, stop] = [new EventEmitter(), new AbortController()];
  const path = await cluster.client.pathOf({ apiVersion, kind });
  const seen = () => on(events, "object", { signal: AbortSignal.any([signal, AbortSignal.timeout(PATIENCE_MS)]) });
  const listed = seen();
  void watch<KubeObject>(cluster.plane.access, path, (object) => events.emit("object", object), stop.signal);
  let unseen = workload.editable;
  for await (const _ of listed) if (--unseen === 0) break;
  return {
    stop: () => stop.abort(),
    /** From the start of `act` until the object has been at each of the revisions, in that order. */
    async timeUntil({ metadata }: KubeObject, revisions: number[], act: () => Promise<unknown>): Promise<number> {
      const objects = seen();
      const started = performance.now();
      await act();
      for await (const [live] of objects) {
        if (live.metadata.name === metadata.name && isAt(live, revisions[0] ?? 0)) revisions.shift();
        if (revisions.length === 0) break;
      }
      return (performance.now() - started) / 1000;
    },
  };
}
