import type { KubeClient } from "../../kube/client.ts";
import { Informer } from "../../kube/informer.ts";
import { type KubeObject, type ObjectKey, refKey } from "../../model/object.ts";
import { originsOf, type Run, summarise } from "../run.ts";
import { timeMs, WORKFLOWS } from "../workflow.ts";

export const ALL_NAMESPACES = "";

export interface ObservedRun {
  readonly run: Run;
  readonly origins: readonly ObjectKey[];
  /** When the status was seen to change, by `performance.now()`. It is absent if that was before the watch began. */
  readonly changedAt?: number;
}

/**
 * Starts or joins the informer for a namespace's runs, which keeps only a summary of each. It includes runs that
 * belong to no app yet, because their template may be about to join one.
 */
export function watchRuns(client: KubeClient, namespace: string, signal: AbortSignal): Informer<ObservedRun> {
  const collection = { ...WORKFLOWS, namespace, pageSize: 100 };
  const spec = { collection, view: "runs", transform: observerSince(client.now()), reportsFinalState: true };
  const informer = Informer.acquire(client, spec, signal);
  informer.start();
  return informer;
}

function observerSince(startMs: number) {
  return (workflow: KubeObject, before: ObservedRun | undefined, hasListed: boolean): ObservedRun | undefined => {
    const run = summarise(workflow);
    const origins = originsOf(run).map(refKey);
    if (origins.length === 0 && !run.purpose) return undefined;
    const isSameStatus = before?.run.uid === run.uid && before.run.status === run.status;
    const isOld = !before && !hasListed && timeMs(run.createdAt) < startMs;
    return { run, origins, changedAt: isSameStatus || isOld ? before?.changedAt : performance.now() };
  };
}
