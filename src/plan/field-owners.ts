import { argoKindOf } from "../argo/kinds.ts";
import { type Fields, fieldsAt } from "../lib/fields.ts";
import { FIELD_MANAGER, type KubeObject, type ManagedFieldsEntry } from "../model/object.ts";
import { hasOwnId } from "../state/ownership.ts";

/** The field managers that deploy whole objects. `kubectl edit`, `patch` and `label` are a person's own changes. */
const DEPLOY_TOOLS =
  /^(kubectl(-client-side-apply|-create|-replace|-last-applied)?|before-first-apply|kapp.*|helm|kustomize-controller|argocd-(application-)?controller)$/;
/** In these, kubectl and kapp keep a whole copy of the object as they deployed it, a Secret's values included. */
export const COPY_ANNOTATIONS = ["kubectl.kubernetes.io/last-applied-configuration", "kapp.k14s.io/original"];
/** Kubernetes gives this name to whoever set the fields that an object had before its first apply. */
const BEFORE_FIRST_APPLY = "before-first-apply";

export function otherManagers(live: KubeObject): readonly ManagedFieldsEntry[] {
  return (live.metadata.managedFields ?? []).filter((entry) => !isOwnApply(entry));
}

export function isOwnEntry({ manager }: ManagedFieldsEntry): boolean {
  return manager === FIELD_MANAGER;
}

export function isOwnApply(entry: ManagedFieldsEntry): boolean {
  return isOwnEntry(entry) && entry.operation === "Apply";
}

export function isDeployTool({ manager, subresource }: ManagedFieldsEntry): boolean {
  return !subresource && DEPLOY_TOOLS.test(manager);
}

/** Kubernetes' own controllers and the writers of a subresource fill in fields, and do not author them. */
export function isController({ manager, subresource }: ManagedFieldsEntry): boolean {
  return (
    Boolean(subresource) || /^(kube-controller-manager|kube-scheduler|k3s|clusterrole-aggregation.*)$/.test(manager)
  );
}

/** What millrace wrote before it orphaned the object counts as someone else's. */
export function managersOf(live: KubeObject): readonly ManagedFieldsEntry[] {
  const entries = live.metadata.managedFields ?? [];
  if (hasOwnId(live) || !entries.some(isOwnApply)) return entries;
  return entries.map((entry) => (isOwnApply(entry) ? { ...entry, manager: BEFORE_FIRST_APPLY } : entry));
}

/** Checks whether someone else has written in the spec of one of Argo's kinds, other than to suspend a schedule. */
export function hasForeignSpec(live: KubeObject): boolean {
  const ignored = live.kind === "CronWorkflow" ? [".", "f:suspend"] : [];
  const writesSpec = ({ fieldsV1 = {} }: ManagedFieldsEntry): boolean =>
    ownsWholeSpec(fieldsV1) || Object.keys(fieldsAt(fieldsV1, "f:spec")).some((name) => !ignored.includes(name));
  return argoKindOf(live) !== undefined && otherManagers(live).some(writesSpec);
}

/** Checks whether `suspend` was last written by hand. Before adoption, a deploy tool's value does not count. */
export function othersOwnSuspend(live: KubeObject): boolean {
  return otherManagers(live)
    .filter((entry) => !isOwnEntry(entry) && (hasOwnId(live) || !isDeployTool(entry)))
    .some(({ fieldsV1 = {} }) => ownsWholeSpec(fieldsV1) || "f:suspend" in fieldsAt(fieldsV1, "f:spec"));
}

export function ownsReplicas(live: KubeObject): boolean {
  return managersOf(live).some((entry) => isOwnEntry(entry) && "f:replicas" in fieldsAt(entry.fieldsV1, "f:spec"));
}

/** `kubectl scale` also goes through the scale subresource, but is a person's edit. */
export function isScaledByController(live: KubeObject): boolean {
  return otherManagers(live).some(
    ({ manager, subresource }) => subresource === "scale" && /controller-manager|autoscaler|keda/.test(manager),
  );
}

/** With minimal CRDs the spec is atomic. */
function ownsWholeSpec(fields: Fields): boolean {
  return "f:spec" in fields && Object.keys(fieldsAt(fields, "f:spec")).length === 0;
}
