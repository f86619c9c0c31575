import { hasEnded } from "../argo/run-result.ts";
import type { KubeClient } from "../kube/client.ts";
import { isTransient } from "../kube/errors.ts";
import { watchOrPollObject } from "../kube/watch-or-poll.ts";
import { abortable, childController } from "../lib/async.ts";
import type { KubeObject } from "../model/object.ts";
import { type Run, summarise } from "./run.ts";
import { noSuchRun, type RunRef, runTarget } from "./workflow.ts";

/** Resolves when the run has finished, whatever its result. A lost connection is waited out. */
export async function awaitRun(
  client: KubeClient,
  ref: RunRef,
  signal: AbortSignal,
  onChange?: (workflow: KubeObject) => void,
): Promise<Run> {
  const isOver = (workflow: KubeObject): boolean => {
    onChange?.(workflow);
    return hasEnded(workflow);
  };
  return summarise(await awaitWorkflow(client, ref, isOver, signal));
}

export async function awaitWorkflow(
  client: KubeClient,
  ref: RunRef,
  isReady: (workflow: KubeObject) => boolean,
  signal: AbortSignal,
): Promise<KubeObject> {
  const watching = childController(signal);
  const ready = new Promise<KubeObject>((resolve, reject) => {
    const onChange = (workflow: KubeObject | undefined): void => {
      if (!workflow) reject(noSuchRun(ref));
      else if (isReady(workflow)) resolve(workflow);
    };
    // Without the right to watch, the run is read instead. Without the right to read it, there is nothing to wait for.
    const onReadError = (error: unknown): void => {
      if (!isTransient(error)) reject(error);
    };
    const options = { signal: watching.signal, onTrouble: () => {}, onReadError };
    void watchOrPollObject(client, runTarget(ref), { onChange }, options);
  });
  return abortable(ready, signal).finally(() => watching.abort());
}
