import { adoptsExactly } from "../app-index/strategy.ts";
import { argoKindOf } from "../argo/kinds.ts";
import { fieldsAt, isFields, numberAt, valueAt, without, withValueAt } from "../lib/fields.ts";
import { isBuiltIn } from "../model/kinds.ts";
import { groupOf, type KubeObject } from "../model/object.ts";
import { hasOwnId } from "../state/ownership.ts";
import { childName, counterpartAt, itemName } from "./field-names.ts";
import { othersOwnSuspend, ownsReplicas } from "./field-owners.ts";
import { readStatedFields } from "./stated-fields.ts";

/** With minimal CRDs an apply owns the whole spec, so only this shows that an operator suspended the schedule. */
export const SUSPENDED_ANNOTATION = "millrace.dev/suspended-by-operator";
const KAPP_LABELS = "kapp.k14s.io/";

// An apply replaces each of these whole, so what others put there survives only if it is sent again.
const IMMUTABLE_IN_WORKLOADS = [
  ["spec", "selector"],
  ["spec", "volumeClaimTemplates"],
];
const SELECTORS = [
  ["spec", "selector"],
  ["spec", "selector", "matchLabels"],
  ["spec", "nodeSelector"],
  ["spec", "template", "spec", "nodeSelector"],
  ["spec", "jobTemplate", "spec", "template", "spec", "nodeSelector"],
];

/**
 * Returns what git states, with the live values that a write must preserve: an operator's suspension, an autoscaler's
 * replica count, an aggregated role's rules, and what others added to a selector.
 */
export function preserveLiveFields(stated: KubeObject, live: KubeObject, isAutoscaled: boolean): KubeObject {
  let object = stated.kind === "ClusterRole" && stated.aggregationRule ? without(stated, ["rules"]) : stated;
  if (isSuspendedByOperator(live) && valueAt(stated, "spec", "suspend") !== true) {
    object = withValueAt(object, ["spec", "suspend"], true);
    object = withValueAt(object, ["metadata", "annotations", SUSPENDED_ANNOTATION], "true");
  }
  if (isAutoscaled) object = withValueAt(object, ["spec", "replicas"], numberAt(live, "spec", "replicas"));
  return isBuiltIn(object) ? keepInSelectors(keepImmutable(object, live), live) : object;
}

export function isSuspendedByOperator(live: KubeObject): boolean {
  if (argoKindOf(live) !== "CronWorkflow" || valueAt(live, "spec", "suspend") !== true) return false;
  if (live.metadata.annotations?.[SUSPENDED_ANNOTATION] !== undefined) return true;
  return othersOwnSuspend(live) && !readStatedFields(live)?.("spec.suspend");
}

/** Returns the new replica count if a write would change it. Only then does an autoscaler matter. */
export function replicasAfterWrite(stated: KubeObject, live: KubeObject): number | undefined {
  const [wanted, current] = [stated, live].map((object) => numberAt(object, "spec", "replicas"));
  if (current === undefined || wanted === current) return undefined;
  if (wanted === undefined) {
    const isRemoved = ownsReplicas(live) || readStatedFields(live)?.("spec.replicas") || adoptsExactly(stated, live);
    return isRemoved ? 1 : undefined;
  }
  // An autoscaler does nothing at zero, so zero on either side is a person's choice.
  return wanted && current ? wanted : undefined;
}

/** A workload keeps what it was created with in its immutable fields, unless git stated that and has dropped it. */
function keepImmutable(stated: KubeObject, live: KubeObject): KubeObject {
  if (groupOf(stated.apiVersion) !== "apps") return stated;
  const wasStated = readStatedFields(live);
  // Without a list of stated fields, only kapp's labels on a member are known not to be git's.
  const isKept = (name: string): boolean =>
    wasStated ? !wasStated(name) : !hasOwnId(live) || name.includes(KAPP_LABELS);
  let object = stated;
  for (const path of IMMUTABLE_IN_WORKLOADS.filter((each) => valueAt(stated, ...each))) {
    const filled = fillIn(valueAt(stated, ...path), valueAt(live, ...path), path.join("."), isKept);
    object = withValueAt(object, path, filled);
  }
  // The pods must go on matching the selector.
  const labels = ["spec", "template", "metadata", "labels"];
  const selected = (each: KubeObject) => fieldsAt(each, "spec", "selector", "matchLabels");
  const added = without(selected(object), Object.keys(selected(stated)));
  if (Object.keys(added).length === 0 || !valueAt(stated, ...labels)) return object;
  return withValueAt(object, labels, { ...added, ...fieldsAt(stated, ...labels) });
}

function fillIn(stated: unknown, live: unknown, name: string, isKept: (name: string) => boolean): unknown {
  if (Array.isArray(stated) && stated.every(itemName)) {
    return stated.map((item, at) =>
      fillIn(item, counterpartAt(stated, [at], live), `${name}[${itemName(item)}]`, isKept),
    );
  }
  if (!isFields(live) || (stated != null && !isFields(stated))) return stated ?? (isKept(name) ? live : undefined);
  const entries = Object.keys({ ...live, ...stated })
    .map((key) => [key, fillIn(valueAt(stated, key), live[key], childName(name, key), isKept)])
    .filter(([, value]) => value != null);
  return entries.length > 0 || stated ? Object.fromEntries(entries) : undefined;
}

/**
 * Keeps the keys that others added to a selector which is otherwise git's. kapp's label is removed, as new pods do not
 * get it and a Service would not find them.
 */
function keepInSelectors(stated: KubeObject, live: KubeObject): KubeObject {
  const wasStated = hasOwnId(live) ? readStatedFields(live) : () => false;
  if (!wasStated || adoptsExactly(stated, live)) return stated;
  return SELECTORS.reduce((object, path) => {
    const [wanted, current] = [fieldsAt(object, ...path), fieldsAt(live, ...path)];
    const keys = Object.keys(wanted);
    if (keys.length === 0 || keys.some((key) => wanted[key] !== current[key])) return object;
    const added = Object.entries(without(current, keys)).filter(
      ([key]) => !key.startsWith(KAPP_LABELS) && !wasStated(childName(path.join("."), key)),
    );
    return added.length > 0 ? withValueAt(object, path, { ...wanted, ...Object.fromEntries(added) }) : object;
  }, stated);
}
