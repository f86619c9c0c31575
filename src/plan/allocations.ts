import type { Desired } from "../app-index/desired.ts";
import { type FieldPath, itemPaths, numberAt, textAt, valueAt } from "../lib/fields.ts";
import { CRD, isKind, SERVICE } from "../model/kinds.ts";
import type { ManifestProblem } from "../model/manifest.ts";
import { describeObject, type KubeObject, keyOf, kindNameOf } from "../model/object.ts";
import { problemAt } from "./rules.ts";

/** A value that only one object in the cluster can have, such as a node port. */
interface Allocation {
  readonly what: string;
  readonly path: FieldPath;
}

/** Finds objects that ask for the same thing. Each dry run sees only one object, so both would pass. */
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
