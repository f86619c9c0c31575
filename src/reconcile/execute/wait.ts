import { targetOf } from "../../kube/client.ts";
import { ignoreStatus } from "../../kube/errors.ts";
import { watchOrPollObject } from "../../kube/watch-or-poll.ts";
import { childController, onAbort } from "../../lib/async.ts";
import { textAt } from "../../lib/fields.ts";
import { describeObject, type KubeObject, keyOf, refOf } from "../../model/object.ts";
import { cleansUpAfterItself, type Health, healthOf } from "../../plan/health.ts";
import type { Execution } from "../context/execution.ts";

/** The object failed, or did not get there in time. The cluster itself is fine. */
export class NotReadyError extends Error {
  /** Undefined if the time ran out. */
  readonly reason?: "failed" | "deleted";

  constructor(message: string, reason?: "failed" | "deleted") {
    super(message);
    this.reason = reason;
  }
}

type Judge = (live: KubeObject | undefined) => Health;
type Subscribe = (onChange: (live: KubeObject | undefined) => void, signal: AbortSignal) => void;

const DONE: Health = { state: "healthy", message: "" };

export async function awaitHealthy(execution: Execution, object: KubeObject, before?: KubeObject): Promise<void> {
  const live = execution.members.objects.get(keyOf(object));
  if (live && healthOf(live).state === "healthy") return;
  if (live && (await bindsWhenUsed(execution, live))) return;
  // Argo clears a schedule's error only when it next fires, so one from before the write proves nothing.
  if (live?.kind === "CronWorkflow" && before && healthOf(before).message === healthOf(live).message) {
    const message = `${describeObject(object)} still shows an earlier error: ${healthOf(live).message}`;
    return execution.report({ type: "warning", message });
  }
  // A Job that cleans up after itself can be gone before anyone looks.
  const gone: Health = cleansUpAfterItself(object) && !live ? DONE : { state: "failed", message: "it was deleted" };
  const judge: Judge = (now) => (now ? healthBeforeCleanup(now) : gone);
  await waitFor(execution, object, judge, asMember(execution, object));
}

/** A Job that has finished and is deleting itself keeps its result. */
function healthBeforeCleanup(live: KubeObject): Health {
  if (!live.metadata.deletionTimestamp || !cleansUpAfterItself(live)) return healthOf(live);
  const health = healthOf({ ...live, metadata: { ...live.metadata, deletionTimestamp: undefined } });
  return health.state === "progressing" ? healthOf(live) : health;
}

export function awaitGone(execution: Execution, object: KubeObject): Promise<void> {
  const judge: Judge = (live) =>
    live && live.metadata.uid === object.metadata.uid
      ? { state: "progressing", message: live.metadata.deletionTimestamp ? healthOf(live).message : "" }
      : DONE;
  const isMember = execution.members.objects.has(keyOf(object));
  return waitFor(execution, object, judge, (isMember ? asMember : byItself)(execution, object));
}

export function awaitRunEnd(execution: Execution, run: KubeObject): Promise<void> {
  const judge: Judge = (live) => {
    if (!live) throw new Error(`${describeObject(run)} was deleted before its result was seen.`);
    return healthOf(live);
  };
  return waitFor(execution, run, judge, byItself(execution, run));
}

function asMember({ members }: Execution, object: KubeObject): Subscribe {
  const key = keyOf(object);
  return (onChange, signal) => {
    onAbort(
      signal,
      members.onChange((change) => change.key === key && onChange(change.after)),
    );
    onChange(members.objects.get(key));
    members.follow(refOf(object));
  };
}

function byItself({ client, warnings }: Execution, object: KubeObject): Subscribe {
  const key = `wait ${keyOf(object)}`;
  const onTrouble = (error: unknown): void => warnings.setWatchTrouble(key, describeObject(object), error);
  return (onChange, signal) => {
    onAbort(signal, () => warnings.clear(key));
    void watchOrPollObject(client, targetOf(object), { onChange }, { signal, onTrouble });
  };
}

async function waitFor(execution: Execution, object: KubeObject, judge: Judge, subscribe: Subscribe): Promise<void> {
  const subject = describeObject(object);
  const { timeout } = execution.settings;
  const waiting = childController();
  let awaited = "";
  let timer: NodeJS.Timeout | undefined;
  const failure = (live: KubeObject | undefined, message: string): Error =>
    new NotReadyError(`${subject} failed: ${message}`, live ? "failed" : "deleted");
  await new Promise<void>((resolve, reject) => {
    const onChange = (live: KubeObject | undefined): void => {
      try {
        const { state, message } = judge(live);
        if (state === "failed") throw failure(live, message);
        if (state === "healthy") resolve();
        else if (message && message !== awaited)
          execution.report({ type: "waiting", subject, message: (awaited = message) });
      } catch (error) {
        reject(error);
      }
    };
    subscribe(onChange, waiting.signal);
    const late = (): Error => {
      const trouble =
        execution.warnings.messageOf(`wait ${keyOf(object)}`) ?? execution.members.troubleOf(refOf(object));
      const state = [awaited || "no news", trouble].filter(Boolean).join(". ");
      return new NotReadyError(`Gave up on ${subject} after ${timeout / 1000} s: ${state}`);
    };
    timer = setTimeout(() => reject(late()), Math.min(timeout, 2 ** 31 - 1));
    onAbort(
      waiting.signal,
      onAbort(execution.waits, () => reject(execution.waits.reason)),
    );
  }).finally(() => {
    clearTimeout(timer);
    waiting.abort();
  });
  if (awaited) execution.report({ type: "ready", subject });
}

/** Such a claim stays pending until a pod mounts it. A class that may not be read gets the benefit of the doubt. */
async function bindsWhenUsed({ client }: Execution, live: KubeObject): Promise<boolean> {
  const name = live.kind === "PersistentVolumeClaim" && textAt(live, "spec", "storageClassName");
  if (!name || textAt(live, "status", "phase") === "Lost") return false;
  const mode = await client
    .get({ group: "storage.k8s.io", kind: "StorageClass", name })
    .then((storageClass) => textAt(storageClass, "volumeBindingMode") ?? "Immediate")
    .catch(ignoreStatus(403));
  return mode !== "Immediate";
}
