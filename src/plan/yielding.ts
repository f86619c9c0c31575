import { argoKindOf } from "../argo/kinds.ts";
import { fieldsAt, numberAt, textAt, valueAt, without, withValueAt } from "../kube/fields.ts";
import type { KubeObject } from "../kube/object.ts";
import { othersOwnSuspend } from "./field-owners.ts";

/** With minimal CRDs an apply owns the whole spec, and this is all that remembers whose suspension it was. */
export const SUSPENDED_ANNOTATION = "millrace.dev/suspended-by-operator";
const KAPP_LABEL = "kapp.k14s.io/app";

/**
 * What git says, with the few live values that must survive a write: an operator's suspension, an autoscaler's
 * replica count, an aggregated role's rules, and the label that kapp put into a selector, which can never change.
 */
export function yieldTo(desired: KubeObject, live: KubeObject, isAutoscaled: boolean): KubeObject {
  let object = desired.kind === "ClusterRole" && desired.aggregationRule ? without(desired, ["rules"]) : desired;
  if (isSuspendedByOperator(live) && valueAt(desired, "spec", "suspend") !== true) {
    object = withValueAt(object, ["spec", "suspend"], true);
    object = withValueAt(object, ["metadata", "annotations", SUSPENDED_ANNOTATION], "true");
  }
  if (isAutoscaled) object = withValueAt(object, ["spec", "replicas"], numberAt(live, "spec", "replicas"));
  const kappApp = textAt(live, "spec", "selector", "matchLabels", KAPP_LABEL);
  if (kappApp && "template" in fieldsAt(desired, "spec") && "selector" in fieldsAt(desired, "spec")) {
    object = withValueAt(object, ["spec", "selector", "matchLabels", KAPP_LABEL], kappApp);
    object = withValueAt(object, ["spec", "template", "metadata", "labels", KAPP_LABEL], kappApp);
  }
  return object;
}

export function isSuspendedByOperator(live: KubeObject): boolean {
  if (argoKindOf(live) !== "CronWorkflow" || valueAt(live, "spec", "suspend") !== true) return false;
  return live.metadata.annotations?.[SUSPENDED_ANNOTATION] !== undefined || othersOwnSuspend(live);
}

/** Only then does it matter whether an autoscaler is at work. */
export function replicasDiffer(desired: KubeObject, live: KubeObject): boolean {
  const [stated, current] = [desired, live].map((object) => numberAt(object, "spec", "replicas"));
  // An autoscaler does nothing at zero, so zero on either side is a person's choice.
  return stated !== current && Boolean(stated) && Boolean(current);
}
