import { ARGO_API_VERSION, ARGO_GROUP, ARGO_KINDS } from "../../argo/kinds.ts";
import { valueAt } from "../../lib/fields.ts";
import { closest } from "../../lib/suggest.ts";
import { groupOf, type KubeObject } from "../../model/object.ts";
import { type Finding, quote } from "../core/finding.ts";

const AUXILIARY_KINDS = ["WorkflowEventBinding", "WorkflowTaskSet", "WorkflowTaskResult", "WorkflowArtifactGCTask"];

/** No CRD can add to the built-in groups, so a kind that is nearly one of these is a slip. */
const KINDS_BY_GROUP: ReadonlyMap<string, readonly string[]> = new Map([
  [ARGO_GROUP, [...ARGO_KINDS, ...AUXILIARY_KINDS]],
  [
    "",
    "ConfigMap Secret Service ServiceAccount Namespace Pod PersistentVolume PersistentVolumeClaim ResourceQuota LimitRange".split(
      " ",
    ),
  ],
  ["apps", ["Deployment", "StatefulSet", "DaemonSet", "ReplicaSet"]],
  ["batch", ["Job", "CronJob"]],
  ["rbac.authorization.k8s.io", ["Role", "RoleBinding", "ClusterRole", "ClusterRoleBinding"]],
]);

export function kindFinding(object: KubeObject): Finding | undefined {
  const { apiVersion, kind } = object;
  const group = groupOf(apiVersion);
  if (ARGO_KINDS.some((each) => each === kind)) {
    if (apiVersion === ARGO_API_VERSION || !isMeantForArgo(group)) return undefined;
    const message = `There is no ${kind} in ${quote(apiVersion)}. Did you mean "${ARGO_API_VERSION}"?`;
    return { rule: "unknown-kind", path: ["apiVersion"], message };
  }
  const kinds = KINDS_BY_GROUP.get(group);
  if (!kinds || kinds.includes(kind)) return undefined;
  const meant = closest(kind, kinds) ?? (group === ARGO_GROUP ? kindByContent(object) : undefined);
  if (!meant) return undefined;
  const message = `There is no kind ${quote(kind)} in ${quote(apiVersion)}. Did you mean "${meant}"?`;
  return { rule: "unknown-kind", path: ["kind"], message };
}

/** Other projects have a kind called Workflow too. */
function isMeantForArgo(group: string): boolean {
  return !group.includes(".") || group.endsWith(ARGO_GROUP) || closest(group, [ARGO_GROUP]) !== undefined;
}

function kindByContent(object: KubeObject): string | undefined {
  if (valueAt(object, "spec", "workflowSpec")) return "CronWorkflow";
  return valueAt(object, "spec", "entrypoint") || /workflow/i.test(object.kind) ? "WorkflowTemplate" : undefined;
}
