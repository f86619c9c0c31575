import { resultOf } from "../argo/run-result.ts";
import { listAt, numberAt, textAt, valueAt } from "../lib/fields.ts";
import { memoize } from "../lib/memoize.ts";
import { type KubeObject, kindNameOf } from "../model/object.ts";

export interface Health {
  readonly state: "healthy" | "progressing" | "failed";
  readonly message: string;
}

interface Condition {
  readonly status: string | undefined;
  readonly message: string;
}

const healthy = (message = ""): Health => ({ state: "healthy", message });
const progressing = (message: string): Health => ({ state: "progressing", message });
const failed = (message: string): Health => ({ state: "failed", message });

/**
 * To give a kind its own health check, add a function here under `Kind.group`, and a row to the table in
 * docs/syncing.md. Any other kind is judged by `standardConditions`.
 */
const HEALTH_CHECKS: Readonly<Record<string, (object: KubeObject) => Health>> = {
  "Deployment.apps": deployment,
  "StatefulSet.apps": statefulSet,
  "DaemonSet.apps": daemonSet,
  "ReplicaSet.apps": replicaSet,
  ReplicationController: replicaSet,
  "Job.batch": job,
  Pod: pod,
  Service: service,
  PersistentVolumeClaim: claim,
  "CustomResourceDefinition.apiextensions.k8s.io": crd,
  "APIService.apiregistration.k8s.io": (object) => requireCondition(object, "Available"),
  "CronWorkflow.argoproj.io": cronWorkflow,
  "Workflow.argoproj.io": workflow,
};

export const healthOf = memoize((object: KubeObject): Health => {
  const { deletionTimestamp, finalizers } = object.metadata;
  const kind = kindNameOf(object);
  // A run keeps its result while Argo deletes it.
  if (deletionTimestamp && kind !== "Workflow.argoproj.io") {
    return progressing(`being deleted${finalizers ? `, held by ${finalizers.join(", ")}` : ""}`);
  }
  return ((Object.hasOwn(HEALTH_CHECKS, kind) && HEALTH_CHECKS[kind]) || standardConditions)(object);
});

/** Returns whether a Job deletes itself when it has finished, in which case its absence is not drift. */
export function cleansUpAfterItself(object: KubeObject): boolean {
  return valueAt(object, "spec", "ttlSecondsAfterFinished") !== undefined;
}

function deployment(object: KubeObject): Health {
  if (!isObserved(object)) return progressing("waiting for its controller");
  if (valueAt(object, "spec", "paused") === true) return healthy("paused");
  const progress = conditionOf(object, "Progressing");
  if (progress.status === "False") return failed(progress.message);
  const wanted = wantedReplicas(object);
  const refusal = conditionOf(object, "ReplicaFailure");
  const old = count(object, "replicas") - count(object, "updatedReplicas");
  return (
    (refusal.status === "True" ? progressing(refusal.message) : undefined) ??
    waitingFor(object, "updatedReplicas", wanted, "replicas updated") ??
    waitingFor(object, "availableReplicas", wanted, "replicas available") ??
    (old > 0 ? progressing(`old replicas still running: ${old}`) : healthy())
  );
}

function statefulSet(object: KubeObject): Health {
  if (!isObserved(object)) return progressing("waiting for its controller");
  const wanted = wantedReplicas(object);
  const partition = numberAt(object, "spec", "updateStrategy", "rollingUpdate", "partition") ?? 0;
  return (
    waitingFor(object, "updatedReplicas", updatesOnDelete(object) ? 0 : wanted - partition, "replicas updated") ??
    waitingFor(object, "readyReplicas", wanted, "replicas ready") ??
    healthy()
  );
}

function daemonSet(object: KubeObject): Health {
  if (!isObserved(object)) return progressing("waiting for its controller");
  const wanted = count(object, "desiredNumberScheduled");
  return (
    waitingFor(object, "updatedNumberScheduled", updatesOnDelete(object) ? 0 : wanted, "pods updated") ??
    waitingFor(object, "numberAvailable", wanted, "pods available") ??
    healthy()
  );
}

function replicaSet(object: KubeObject): Health {
  if (!isObserved(object)) return progressing("waiting for its controller");
  return waitingFor(object, "availableReplicas", wantedReplicas(object), "replicas available") ?? healthy();
}

function job(object: KubeObject): Health {
  const failure = conditionOf(object, "Failed");
  if (failure.status === "True") return failed(failure.message);
  if (conditionOf(object, "Complete").status === "True") return healthy("complete");
  if (valueAt(object, "spec", "suspend") === true) return healthy("suspended");
  return progressing(`${count(object, "succeeded")} of ${numberAt(object, "spec", "completions") ?? 1} pods complete`);
}

function pod(object: KubeObject): Health {
  const phase = textAt(object, "status", "phase") ?? "Pending";
  if (phase === "Succeeded") return healthy("complete");
  if (phase === "Failed") return failed(textAt(object, "status", "message") ?? "a container failed");
  if (conditionOf(object, "Ready").status === "True") return healthy();
  const reasons = listAt(object, "status", "containerStatuses").map((item) =>
    textAt(item, "state", "waiting", "reason"),
  );
  return progressing(reasons.find(Boolean) ?? `${phase}, not ready`);
}

function service(object: KubeObject): Health {
  const type = textAt(object, "spec", "type");
  if (type !== "ExternalName" && !textAt(object, "spec", "clusterIP")) return progressing("no cluster IP yet");
  const lacksAddress = type === "LoadBalancer" && listAt(object, "status", "loadBalancer", "ingress").length === 0;
  return lacksAddress ? progressing("no load balancer address yet") : healthy();
}

function claim(object: KubeObject): Health {
  const phase = textAt(object, "status", "phase");
  if (phase === "Lost") return failed("its volume is lost");
  return phase === "Bound" ? healthy() : progressing("not bound to a volume yet");
}

function crd(object: KubeObject): Health {
  const names = conditionOf(object, "NamesAccepted");
  return names.status === "False" ? failed(names.message) : requireCondition(object, "Established");
}

function cronWorkflow(object: KubeObject): Health {
  const errors = ["SpecError", "SubmissionError"].map((type) => conditionOf(object, type));
  const error = errors.find(({ status }) => status === "True");
  if (error) return failed(error.message);
  if (textAt(object, "status", "phase") === "Stopped") return healthy("stopped by its stopStrategy");
  return healthy(valueAt(object, "spec", "suspend") === true ? "suspended" : "");
}

function workflow(object: KubeObject): Health {
  const phase = textAt(object, "status", "phase") || "Pending";
  const [result, message] = [resultOf(object), textAt(object, "status", "message")];
  if (!result) return progressing(phase.toLowerCase());
  if (result === "successful") return healthy("succeeded");
  if (result === "failed") return failed(message ?? phase);
  return failed(message ? `it was canceled: ${message}` : "it was canceled");
}

function standardConditions(object: KubeObject): Health {
  const reportsGeneration = numberAt(object, "status", "observedGeneration") !== undefined;
  if (reportsGeneration && !isObserved(object)) return progressing("waiting for its controller");
  const stalled = conditionOf(object, "Stalled");
  if (stalled.status === "True") return failed(stalled.message);
  const reconciling = conditionOf(object, "Reconciling");
  if (reconciling.status === "True") return progressing(reconciling.message);
  const type = ["Ready", "Available"].find((name) => conditionOf(object, name).status !== undefined);
  return type ? requireCondition(object, type) : healthy();
}

function requireCondition(object: KubeObject, type: string): Health {
  const { status, message } = conditionOf(object, type);
  return status === "True" ? healthy() : progressing(message === type ? `not ${type} yet` : `not ${type}: ${message}`);
}

/** A condition that was set for an earlier generation says nothing about this one. */
function conditionOf(object: KubeObject, type: string): Condition {
  const found = listAt(object, "status", "conditions").find((item) => textAt(item, "type") === type);
  const isStale = (numberAt(found, "observedGeneration") || Infinity) < (object.metadata.generation ?? 0);
  if (isStale) return { status: "Unknown", message: type };
  return { status: textAt(found, "status"), message: textAt(found, "message") || textAt(found, "reason") || type };
}

function isObserved(object: KubeObject): boolean {
  return count(object, "observedGeneration") >= (object.metadata.generation ?? 0);
}

function updatesOnDelete(object: KubeObject): boolean {
  return textAt(object, "spec", "updateStrategy", "type") === "OnDelete";
}

function wantedReplicas(object: KubeObject): number {
  return numberAt(object, "spec", "replicas") ?? 1;
}

function count(object: KubeObject, field: string): number {
  return numberAt(object, "status", field) ?? 0;
}

function waitingFor(object: KubeObject, field: string, wanted: number, what: string): Health | undefined {
  return count(object, field) < wanted ? progressing(`${count(object, field)} of ${wanted} ${what}`) : undefined;
}
