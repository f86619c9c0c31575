import { isBuiltIn } from "../model/kinds.ts";
import { type KubeObject, kindNameOf } from "../model/object.ts";

const CRD = "CustomResourceDefinition.apiextensions.k8s.io";
const ROLES = ["Role.rbac.authorization.k8s.io", "ClusterRole.rbac.authorization.k8s.io"];
const BINDINGS = ["RoleBinding.rbac.authorization.k8s.io", "ClusterRoleBinding.rbac.authorization.k8s.io"];
const SETTINGS = [
  "ServiceAccount",
  "ConfigMap",
  "ResourceQuota",
  "LimitRange",
  "NetworkPolicy.networking.k8s.io",
  "IngressClass.networking.k8s.io",
  "PriorityClass.scheduling.k8s.io",
  "RuntimeClass.node.k8s.io",
  "StorageClass.storage.k8s.io",
  "PodDisruptionBudget.policy",
];
// A token's Secret is deleted at once if its account is missing.
const SECRETS_AND_STORAGE = ["Secret", "PersistentVolume", "PersistentVolumeClaim"];
// A webhook that is registered before its server exists blocks the writes that would start the server.
const WEBHOOKS = [
  "MutatingWebhookConfiguration.admissionregistration.k8s.io",
  "ValidatingWebhookConfiguration.admissionregistration.k8s.io",
];

const REST = ["*"];
const CUSTOM_RESOURCES = ["custom"];

const UPSERT_ORDER = [
  ["Namespace", CRD],
  [...ROLES, ...SETTINGS],
  [...BINDINGS, ...SECRETS_AND_STORAGE],
  REST,
  WEBHOOKS,
];

// Custom resources are deleted while their operator, its RBAC and its conversion webhook still exist.
const DELETE_ORDER = [
  CUSTOM_RESOURCES,
  [CRD, ...WEBHOOKS],
  REST,
  [...BINDINGS, ...SECRETS_AND_STORAGE],
  [...ROLES, ...SETTINGS],
  ["Namespace"],
];

/** Lower positions go first, unless a change rule or a sync wave says otherwise. */
export function upsertPosition(object: KubeObject): number {
  return positionIn(UPSERT_ORDER, object, REST);
}

export function deletePosition(object: KubeObject): number {
  return positionIn(DELETE_ORDER, object, isBuiltIn(object) ? REST : CUSTOM_RESOURCES);
}

/** Other objects need these in place: namespaces, CRDs, RBAC, settings and storage. */
export function isPrerequisite(object: KubeObject): boolean {
  return upsertPosition(object) < UPSERT_ORDER.indexOf(REST);
}

function positionIn(order: readonly string[][], object: KubeObject, otherwise: string[]): number {
  const kind = kindNameOf(object);
  return order.indexOf(order.find((kinds) => kinds.includes(kind)) ?? otherwise);
}
