import { argoKindOf } from "../argo/kinds.ts";
import { FIELD_MANAGER } from "../kube/client.ts";
import { fieldsAt, isFields, valueAt, without } from "../kube/fields.ts";
import type { Fields, KubeObject, ManagedFieldsEntry } from "../kube/object.ts";

// An apply removes only fields that its manager alone owns. To remove another's field, millrace first takes it over.

/** Tools that deploy whole objects. `kubectl edit`, `patch` and `label` are a person's own additions. */
const DEPLOYERS =
  /^(kubectl(-client-side-apply|-create|-replace|-last-applied)?|before-first-apply|kapp.*|helm|kustomize-controller|argocd-(application-)?controller)$/;

export function otherManagers(live: KubeObject): readonly ManagedFieldsEntry[] {
  return (live.metadata.managedFields ?? []).filter((entry) => !isOwnEntry(entry));
}

/** Whether someone else has written in the spec of one of Argo's kinds, other than to suspend a schedule. */
export function hasForeignSpec(live: KubeObject): boolean {
  const writesSpec = ({ fieldsV1 = {} }: ManagedFieldsEntry): boolean =>
    ownsWholeSpec(fieldsV1) || splitSpec(live, fieldsV1).taken !== undefined;
  return argoKindOf(live) !== undefined && otherManagers(live).some(writesSpec);
}

/** The `managedFields` under which the next apply removes what git does not state, or undefined if they already do. */
export function takenOver(live: KubeObject, isAdoption: boolean): readonly ManagedFieldsEntry[] | undefined {
  const own = live.metadata.managedFields?.find(isOwnEntry);
  const parts = otherManagers(live).map((entry) => {
    const fields = entry.fieldsV1 ?? {};
    const isOwnPatch = entry.manager === FIELD_MANAGER;
    const isDeployer = isOwnPatch || (isAdoption && !entry.subresource && DEPLOYERS.test(entry.manager));
    const { taken, left } = isDeployer ? { taken: without(fields, ["f:status"]), left: {} } : splitSpec(live, fields);
    return { entry: { ...entry, fieldsV1: left }, taken };
  });
  const taken = parts.flatMap((part): Fields[] => (part.taken ? [part.taken] : []));
  if (taken.length === 0) return undefined;
  const fieldsV1 = taken.reduce(union, own?.fieldsV1 ?? {});
  return [
    { manager: FIELD_MANAGER, operation: "Apply", apiVersion: live.apiVersion, fieldsType: "FieldsV1", fieldsV1 },
    ...parts.map(({ entry }) => entry).filter((entry) => Object.keys(entry.fieldsV1).length > 0),
  ];
}

/** Whether a schedule's `suspend`, or with minimal CRDs its whole spec, was last written by someone else. */
export function othersOwnSuspend(live: KubeObject): boolean {
  return otherManagers(live).some(
    ({ fieldsV1 = {} }) => ownsWholeSpec(fieldsV1) || "f:suspend" in fieldsAt(fieldsV1, "f:spec"),
  );
}

/** `kubectl scale` also goes through the scale subresource, but is a person's edit. */
export function isScaledByController(live: KubeObject): boolean {
  return otherManagers(live).some(
    ({ manager, subresource }) => subresource === "scale" && /controller-manager|autoscaler|keda/.test(manager),
  );
}

function isOwnEntry({ manager, operation }: ManagedFieldsEntry): boolean {
  return manager === FIELD_MANAGER && operation === "Apply";
}

/** With minimal CRDs the spec is one value, which an apply replaces whole without taking it over first. */
function ownsWholeSpec(fields: Fields): boolean {
  return "f:spec" in fields && Object.keys(fieldsAt(fields, "f:spec")).length === 0;
}

function splitSpec(live: KubeObject, fields: Fields): { taken?: Fields; left: Fields } {
  const spec = valueAt(fields, "f:spec");
  if (!argoKindOf(live) || !isFields(spec) || ownsWholeSpec(fields)) return { left: fields };
  const keepsSuspend = live.kind === "CronWorkflow" && "f:suspend" in spec;
  const taken = keepsSuspend ? without(spec, ["f:suspend", "."]) : spec;
  if (keepsSuspend && Object.keys(taken).length === 0) return { left: fields };
  const left = keepsSuspend ? { ...fields, "f:spec": { "f:suspend": {} } } : without(fields, ["f:spec"]);
  return { taken: { "f:spec": taken }, left };
}

/** In a field set, an empty map owns the field itself, and "." says so where there are children too. */
function union(one: Fields, other: Fields): Fields {
  const merged = { ...one, ...other };
  for (const key of Object.keys(one).filter((name) => name in other)) {
    const sides = [fieldsAt(one, key), fieldsAt(other, key)] as const;
    const children = union(...sides);
    const isLeafOnOneSide = sides.filter((side) => Object.keys(side).length === 0).length === 1;
    merged[key] = isLeafOnOneSide ? { ".": {}, ...children } : children;
  }
  return merged;
}
