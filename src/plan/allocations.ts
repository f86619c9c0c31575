import type { Desired } from "../app-index/desired.ts";
import { type FieldPath, fieldsAt, itemPaths, listAt, numberAt, textAt, valueAt } from "../lib/fields.ts";
import { CRD, isKind, SERVICE } from "../model/kinds.ts";
import type { ManifestProblem } from "../model/manifest.ts";
import { describeObject, groupOf, type KubeObject, keyOf, kindNameOf } from "../model/object.ts";
import { quantity } from "../model/quantity.ts";
import type { Write } from "./changes.ts";
import { problemAt } from "./rules.ts";

// Each dry run sees only one object, so it misses objects that ask for the same value or together exceed a quota.

/** A value that only one object in the cluster can have, such as a node port. */
interface Allocation {
  readonly what: string;
  readonly path: FieldPath;
}

export function allocationProblems(written: readonly Desired[], others: readonly KubeObject[]): ManifestProblem[] {
  const holders = new Map(others.flatMap((object) => allocationsOf(object).map(({ what }) => [what, object])));
  return written.flatMap((desired) =>
    allocationsOf(desired.object).flatMap(({ what, path }) => {
      const holder = holders.get(what) ?? desired.object;
      holders.set(what, holder);
      if (keyOf(holder) === desired.key) return [];
      const message = `${describeObject(desired.object)} and ${describeObject(holder)} cannot both have ${what}.`;
      return [problemAt(desired, "object-clash", message, path)];
    }),
  );
}

export function allocationsOf(object: KubeObject): readonly Allocation[] {
  if (isKind(object, SERVICE)) return serviceAllocations(object);
  if (isKind(object, CRD)) return nameAllocations(object);
  const isDefault = kindNameOf(object) === "PriorityClass.scheduling.k8s.io" && object.globalDefault === true;
  return isDefault ? [{ what: "globalDefault: true", path: ["globalDefault"] }] : [];
}

function serviceAllocations(service: KubeObject): Allocation[] {
  const ports = itemPaths(service, "spec", "ports").map((port) => [...port, "nodePort"]);
  const addresses = itemPaths(service, "spec", "clusterIPs");
  return [
    ...[...ports, ["spec", "healthCheckNodePort"]]
      .filter((path) => numberAt(service, ...path))
      .map((path) => ({ what: `node port ${numberAt(service, ...path)}`, path })),
    ...(addresses.length > 0 ? addresses : [["spec", "clusterIP"]])
      .filter((path) => (textAt(service, ...path) || "None") !== "None")
      .map((path) => ({ what: `cluster IP ${textAt(service, ...path)}`, path })),
  ];
}

function nameAllocations(crd: KubeObject): Allocation[] {
  const names = ["kind", "plural", "singular"].map((field) => ["spec", "names", field]);
  return [...names, ...itemPaths(crd, "spec", "names", "shortNames")]
    .filter((path) => valueAt(crd, ...path))
    .map((path) => ({ what: `the name ${valueAt(crd, ...path)} in ${textAt(crd, "spec", "group")}`, path }));
}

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
