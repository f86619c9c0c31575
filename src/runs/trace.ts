import { ARGO_API_VERSION } from "../argo/kinds.ts";
import type { KubeClient } from "../kube/client.ts";
import { ignoreStatus } from "../kube/errors.ts";
import { type ObjectRef, refKey } from "../model/object.ts";
import { type AppId, describeApp, isSameApp, ownerOf } from "../state/ownership.ts";
import type { AppRecord } from "../state/record.ts";
import { RecordStore } from "../state/store.ts";
import { countedAs, isServed, markerOf } from "./claim.ts";
import { isMarkOf } from "./mark.ts";
import { definitionsOf, type Run, type TracedRun } from "./run.ts";
import { timeMs } from "./workflow.ts";

interface Owner {
  readonly app: AppId;
  readonly record: AppRecord | undefined;
  /** The index of the first of the run's definitions that the app has. */
  readonly index?: number;
}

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

/** Returns the run as it is shown: with its app and commit, and under the template that it counts for. */
export function traceTo(
  run: Run,
  { app, record, index = -1 }: Owner,
  now: number,
): TracedRun & { readonly app: AppId } {
  const marked = isMarkOf(app, run.mark) ? run.mark.revision : undefined;
  const traced = { ...run, app, revision: marked ?? revisionAt(record, startMs(run, now)) };
  // The history keeps only the call that a run was counted under.
  const counted = run.deleted ? run.calls[0] : countedAs(run, index);
  if (!counted || !run.calls.includes(counted)) return traced;
  const templateKind = counted.kind === "WorkflowTemplate" ? counted.kind : "ClusterWorkflowTemplate";
  return { ...traced, template: counted.name, templateKind, ownTemplate: run.template };
}

/** Returns a function that finds a run's app and commit without the service, as far as the caller's rights allow. */
export function tracer(client: KubeClient): (run: Run) => Promise<TracedRun> {
  const owner = cached(refKey, async (definition: ObjectRef) => {
    const object = await client.get({ ...definition, apiVersion: ARGO_API_VERSION }).catch(ignoreStatus(403));
    return object && ownerOf(object);
  });
  const record = cached(describeApp, (app: AppId) => new RecordStore(client, app).read().catch(ignoreStatus(403)));
  const ownersOf = (run: Run): Promise<(AppId | undefined)[]> => Promise.all(definitionsOf(run).map(owner));
  const appOf = async (run: Run): Promise<AppId | undefined> => {
    const marker = markerOf(run);
    if (marker && isServed(await record(marker))) return marker;
    const owners = (await ownersOf(run)).filter((app) => app !== undefined);
    // The app of a sync's run has no record beside the run if it lives in another namespace.
    if (marker && run.purpose && (await record(marker))?.needsSearch)
      return owners.find(({ name }) => name === marker.name) ?? marker;
    for (const app of owners) if (isServed(await record(app))) return app;
    return marker ?? owners[0];
  };
  return async (run) => {
    const app = await appOf(run);
    if (!app) return run;
    const index = run.calls.length > 0 ? (await ownersOf(run)).findIndex((each) => isSameApp(each, app)) : -1;
    return traceTo(run, { app, record: await record(app), index }, client.now());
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
