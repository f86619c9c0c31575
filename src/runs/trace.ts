import { ARGO_API_VERSION } from "../argo/kinds.ts";
import type { KubeClient } from "../kube/client.ts";
import { ignoreStatus } from "../kube/errors.ts";
import { type ObjectRef, refKey } from "../model/object.ts";
import { type AppId, describeApp, ownerOf } from "../state/ownership.ts";
import type { AppRecord } from "../state/record.ts";
import { RecordStore } from "../state/store.ts";
import { originsOf, type Run, type TracedRun } from "./run.ts";
import { timeMs } from "./workflow.ts";

/** Returns the revision that was live at a time, or undefined if the record's history does not go back so far. */
export function revisionAt(record: AppRecord | undefined, time: number): string | undefined {
  const periods = [{ revision: record?.revision, liveAt: record?.revisionSince }, ...(record?.history ?? [])];
  const begun = periods.filter(({ liveAt }) => liveAt && timeMs(liveAt) <= time);
  return begun.sort((one, other) => timeMs(other.liveAt) - timeMs(one.liveAt))[0]?.revision;
}

/** Estimates when Argo first read the run's template. Timestamps give the second, and `now` may narrow that down. */
export function startMs({ createdAt, startedAt, progress }: Run, now: number): number {
  const starts = [timeMs(startedAt), progress.reachedMs ?? 0].filter(Boolean);
  const second = Math.max(timeMs(createdAt), starts.length > 0 ? Math.min(...starts) : 0);
  return Math.max(second, Math.min(now, second + 999));
}

/** Returns a function that finds a run's app and commit without the service, as far as the caller's rights allow. */
export function tracer(client: KubeClient): (run: Run) => Promise<TracedRun> {
  const owner = cached(refKey, async (origin: ObjectRef) => {
    const object = await client.get({ ...origin, apiVersion: ARGO_API_VERSION }).catch(ignoreStatus(403));
    return object && ownerOf(object);
  });
  const record = cached(describeApp, (app: AppId) => new RecordStore(client, app).read().catch(ignoreStatus(403)));
  const appOf = async (run: Run): Promise<AppId | undefined> => {
    if (run.mark) return { namespace: run.mark.namespace ?? run.namespace, name: run.mark.app };
    return (await Promise.all(originsOf(run).map(owner))).find(Boolean);
  };
  return async (run) => {
    const app = await appOf(run);
    const revision = run.mark?.revision ?? (app && revisionAt(await record(app), startMs(run, client.now())));
    return { ...run, app, revision };
  };
}

function cached<A, R>(keyOf: (argument: A) => string, read: (argument: A) => Promise<R>): (argument: A) => Promise<R> {
  const reads = new Map<string, Promise<R>>();
  return (argument) => {
    const result = reads.get(keyOf(argument)) ?? read(argument);
    reads.set(keyOf(argument), result);
    return result;
  };
}
