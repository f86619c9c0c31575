import { fieldsAt, listAt, textAt, valueAt } from "../lib/fields.ts";
import { isKind, SERVICE } from "../model/kinds.ts";
import type { ManifestProblem } from "../model/manifest.ts";
import { describeObject, groupOf, type KubeObject, kindNameOf } from "../model/object.ts";
import { quantity } from "../model/quantity.ts";
import type { Write } from "./changes.ts";
import { problemAt } from "./rules.ts";

type Usage = Readonly<Record<string, number>>;

/** Finds the first write that a quota would refuse after those before it. `plurals` has each kind's resource name. */
export function quotaProblems(
  quota: KubeObject,
  writes: readonly Write[],
  plurals: ReadonlyMap<string, string>,
): ManifestProblem[] {
  // A quota with scopes counts only some of the objects.
  if (valueAt(quota, "spec", "scopes") || valueAt(quota, "spec", "scopeSelector")) return [];
  const changes = writes.map(({ desired, live }) => {
    const plural = plurals.get(kindNameOf(desired.object)) ?? "";
    return { desired, before: live ? usageOf(live, plural) : {}, after: usageOf(desired.object, plural) };
  });
  return Object.entries(fieldsAt(quota, "spec", "hard")).flatMap(([resource, limit]) => {
    let used = quantity(valueAt(quota, "status", "used", resource) ?? 0);
    const refused = changes.find(({ before, after }) => {
      // What a write frees is counted only later, by the quota's controller.
      const added = Math.max(0, (after[resource] ?? 0) - (before[resource] ?? 0));
      used += added;
      return added > 0 && used > quantity(limit) * (1 + 1e-12);
    });
    if (!refused) return [];
    const message =
      `${describeObject(refused.desired.object)} and the commit's other objects together exceed ` +
      `${describeObject(quota)}, which limits ${resource} to ${limit}. Objects that left git are pruned only afterwards.`;
    return [problemAt(refused.desired, "object-clash", message)];
  });
}

function usageOf(object: KubeObject, plural: string): Usage {
  const group = groupOf(object.apiVersion);
  if (group) return { [`count/${plural}.${group}`]: 1 };
  const counts = { [`count/${plural}`]: 1, [plural]: 1 };
  if (isKind(object, SERVICE)) return { ...counts, ...serviceUsage(object) };
  if (object.kind === "PersistentVolumeClaim") return { ...counts, ...claimUsage(object) };
  return object.kind === "Pod" ? { ...counts, ...podUsage(object) } : counts;
}

function serviceUsage(service: KubeObject): Usage {
  const type = textAt(service, "spec", "type");
  const isBalanced = type === "LoadBalancer";
  const hasNodePorts =
    type === "NodePort" || (isBalanced && valueAt(service, "spec", "allocateLoadBalancerNodePorts") !== false);
  return {
    "services.loadbalancers": Number(isBalanced),
    "services.nodeports": hasNodePorts ? listAt(service, "spec", "ports").length : 0,
  };
}

function claimUsage(claim: KubeObject): Usage {
  const storage = quantity(valueAt(claim, "spec", "resources", "requests", "storage")) || 0;
  const ofClass = `${textAt(claim, "spec", "storageClassName")}.storageclass.storage.k8s.io`;
  return {
    "requests.storage": storage,
    [`${ofClass}/requests.storage`]: storage,
    [`${ofClass}/persistentvolumeclaims`]: 1,
  };
}

function podUsage(pod: KubeObject): Usage {
  const total = (side: string, resource: string): number =>
    listAt(pod, "spec", "containers")
      .map((container) => quantity(valueAt(container, "resources", side, resource)) || 0)
      .reduce((sum, amount) => sum + amount, 0);
  return Object.fromEntries(
    ["cpu", "memory"].flatMap((resource) => [
      [resource, total("requests", resource)],
      [`requests.${resource}`, total("requests", resource)],
      [`limits.${resource}`, total("limits", resource)],
    ]),
  );
}
