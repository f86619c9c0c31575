import { type GroupKind, groupOf, type KubeObject } from "./object.ts";

export const CONFIG_MAP = { apiVersion: "v1", group: "", kind: "ConfigMap" } as const;
export const SECRET = { apiVersion: "v1", group: "", kind: "Secret" } as const;
export const SERVICE = { apiVersion: "v1", group: "", kind: "Service" } as const;
export const POD = { apiVersion: "v1", group: "", kind: "Pod" } as const;
export const NAMESPACE = { apiVersion: "v1", group: "", kind: "Namespace" } as const;
export const CRD = {
  apiVersion: "apiextensions.k8s.io/v1",
  group: "apiextensions.k8s.io",
  kind: "CustomResourceDefinition",
} as const;

export function isKind(subject: KubeObject | GroupKind, { group, kind }: GroupKind): boolean {
  return subject.kind === kind && ("metadata" in subject ? groupOf(subject.apiVersion) : subject.group) === group;
}

/** Whether the kind is one of Kubernetes' own, and not a custom resource. */
export function isBuiltIn({ apiVersion }: KubeObject): boolean {
  const group = groupOf(apiVersion);
  return !group.includes(".") || /^[a-z]+(\.authorization|\.apiserver)?\.k8s\.io$/.test(group);
}
