import { isKind } from "../model/kinds.ts";
import type { GroupKind, KubeObject } from "../model/object.ts";

export const ARGO_GROUP = "argoproj.io";
export const ARGO_API_VERSION = "argoproj.io/v1alpha1";

export const WORKFLOW: GroupKind = { group: ARGO_GROUP, kind: "Workflow" };
export const WORKFLOW_TEMPLATE: GroupKind = { group: ARGO_GROUP, kind: "WorkflowTemplate" };
export const CLUSTER_WORKFLOW_TEMPLATE: GroupKind = { group: ARGO_GROUP, kind: "ClusterWorkflowTemplate" };
export const CRON_WORKFLOW: GroupKind = { group: ARGO_GROUP, kind: "CronWorkflow" };
export const EVENT_BINDING: GroupKind = { group: ARGO_GROUP, kind: "WorkflowEventBinding" };
export const SENSOR: GroupKind = { group: ARGO_GROUP, kind: "Sensor" };

export const ARGO_KINDS = ["Workflow", "WorkflowTemplate", "ClusterWorkflowTemplate", "CronWorkflow"] as const;
type ArgoKind = (typeof ARGO_KINDS)[number];

/** Returns undefined for the kinds of Argo CD and Argo Events, which share the API group. */
export function argoKindOf(object: KubeObject): ArgoKind | undefined {
  return object.apiVersion.startsWith("argoproj.io/") ? ARGO_KINDS.find((kind) => kind === object.kind) : undefined;
}

export function isTemplate(object: KubeObject): boolean {
  return isKind(object, WORKFLOW_TEMPLATE) || isKind(object, CLUSTER_WORKFLOW_TEMPLATE);
}

export function workflowSpecPath(object: KubeObject): readonly string[] {
  return object.kind === "CronWorkflow" ? ["spec", "workflowSpec"] : ["spec"];
}

export function isTemplateKind({ group, kind }: GroupKind): boolean {
  return group === ARGO_GROUP && (kind === WORKFLOW_TEMPLATE.kind || kind === CLUSTER_WORKFLOW_TEMPLATE.kind);
}

export function startsRuns(object: KubeObject): boolean {
  return argoKindOf(object) !== undefined || isKind(object, EVENT_BINDING) || isKind(object, SENSOR);
}
