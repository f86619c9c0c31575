import { resultOf } from "../../argo/run-result.ts";
import { targetOf } from "../../kube/client.ts";
import { ignoreStatus } from "../../kube/errors.ts";
import { waitForObject } from "../../kube/wait.ts";
import { CodedError } from "../../lib/errors.ts";
import { textAt } from "../../lib/fields.ts";
import { describeObject, type KubeObject, keyOf, refOf } from "../../model/object.ts";
import { cleansUpAfterItself, type Health, healthOf } from "../../plan/health.ts";
import { failedStepOf } from "../../runs/failed-step.ts";
import type { Execution } from "../context/execution.ts";

/** The object failed, or did not become ready in time. The cluster itself is fine. */
export class NotReadyError extends CodedError {
  /** This is undefined after a timeout. */
  readonly reason?: "failed" | "deleted";

  constructor(message: string, reason?: "failed" | "deleted") {
    super("not-ready", message);
    this.reason = reason;
  }
}

type HealthCheck = (live: KubeObject | undefined) => Health;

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
  const check: HealthCheck = (now) => (now ? healthBeforeCleanup(now) : gone);
  await waitFor(execution, object, check, true);
}

/** A Job that has finished and is deleting itself keeps its result. */
function healthBeforeCleanup(live: KubeObject): Health {
  if (!live.metadata.deletionTimestamp || !cleansUpAfterItself(live)) return healthOf(live);
  const health = healthOf({ ...live, metadata: { ...live.metadata, deletionTimestamp: undefined } });
  return health.state === "progressing" ? healthOf(live) : health;
}

export function awaitGone(execution: Execution, object: KubeObject): Promise<void> {
  const check: HealthCheck = (live) =>
    live && live.metadata.uid === object.metadata.uid
      ? { state: "progressing", message: live.metadata.deletionTimestamp ? healthOf(live).message : "" }
      : DONE;
  return waitFor(execution, object, check, execution.members.objects.has(keyOf(object)));
}

export function awaitRunEnd(execution: Execution, run: KubeObject): Promise<void> {
  const check: HealthCheck = (live) => {
    if (!live) throw new CodedError("run-deleted", `${describeObject(run)} was deleted before its result was seen.`);
    return runHealth(live);
  };
  return waitFor(execution, run, check, false);
}

/** A failed run's own message only says that a child failed, so this names the step. */
export function runHealth(run: KubeObject): Health {
  const step = resultOf(run) === "failed" ? failedStepOf(run) : undefined;
  return step?.message ? { state: "failed", message: `step ${step.id}: ${step.message}` } : healthOf(run);
}

async function waitFor(execution: Execution, object: KubeObject, check: HealthCheck, isMember: boolean): Promise<void> {
  const { client, members, warnings, settings } = execution;
  const [subject, warningKey] = [describeObject(object), `wait ${keyOf(object)}`];
  let progress = "";
  const isDone = (live: KubeObject | undefined): boolean => {
    const { state, message } = check(live);
    if (state === "failed") throw new NotReadyError(`${subject} failed: ${message}`, live ? "failed" : "deleted");
    if (state === "progressing" && message && message !== progress) {
      progress = message;
      execution.report({ type: "waiting", subject, message });
    }
    return state === "healthy";
  };
  const onExpiry = (): never => {
    const warning = warnings.messageOf(warningKey) ?? members.watchWarningOf(refOf(object));
    const state = [progress || "no news", warning].filter(Boolean).join(". ");
    throw new NotReadyError(`Gave up on ${subject} after ${settings.timeout / 1000} s: ${state}`);
  };
  const source = isMember
    ? { informer: members.informerOf(refOf(object)) }
    : { onWatchError: (error: unknown) => warnings.setWatchError(warningKey, subject, error) };
  const options = { ...source, signal: execution.waits, timeout: { ms: settings.timeout, onExpiry } };
  await waitForObject(client, targetOf(object), isDone, options).finally(() => warnings.clear(warningKey));
  if (progress) execution.report({ type: "ready", subject });
}

/** A WaitForFirstConsumer claim stays pending until a pod mounts it. A StorageClass that may not be read counts as one. */
async function bindsWhenUsed({ client }: Execution, live: KubeObject): Promise<boolean> {
  const name = live.kind === "PersistentVolumeClaim" && textAt(live, "spec", "storageClassName");
  if (!name || textAt(live, "status", "phase") === "Lost") return false;
  const mode = await client
    .get({ group: "storage.k8s.io", kind: "StorageClass", name })
    .then((storageClass) => textAt(storageClass, "volumeBindingMode") ?? "Immediate")
    .catch(ignoreStatus(403));
  return mode !== "Immediate";
}
