import type { KubeClient } from "../../kube/client.ts";
import { Informer } from "../../kube/informer.ts";
import type { KubeObject } from "../../model/object.ts";
import { withObservedTimes } from "../progress.ts";
import { definitionsOf, type Run, summarise } from "../run.ts";
import { timeMs, WORKFLOWS } from "../workflow.ts";

export const ALL_NAMESPACES = "";

/**
 * Starts or joins the informer for a namespace's runs, which keeps only a summary of each. It includes runs that
 * belong to no app yet, because their template may be about to join one.
 */
export function watchRuns(client: KubeClient, namespace: string, signal: AbortSignal): Informer<Run> {
  const transform = (workflow: KubeObject, before: Run | undefined): Run | undefined => {
    const run = summarise(workflow);
    if (definitionsOf(run).length === 0 && !run.purpose) return undefined;
    if (before?.uid !== run.uid) return run;
    const seenMs = Math.min(client.now(), timeMs(run.finishedAt) || Number.POSITIVE_INFINITY);
    return { ...run, progress: withObservedTimes(run.progress, before.progress, seenMs) };
  };
  const collection = { ...WORKFLOWS, namespace, pageSize: 100 };
  const informer = Informer.acquire(client, { collection, view: "runs", transform, reportsFinalState: true }, signal);
  informer.start();
  return informer;
}
