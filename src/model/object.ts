import type { Fields } from "../lib/fields.ts";

export interface OwnerReference {
  readonly apiVersion: string;
  readonly kind: string;
  readonly name: string;
  readonly uid: string;
  readonly controller?: boolean;
}

export interface ManagedFieldsEntry {
  readonly manager: string;
  readonly operation: "Apply" | "Update";
  readonly apiVersion: string;
  readonly subresource?: string;
  readonly time?: string;
  readonly fieldsType?: string;
  readonly fieldsV1?: Fields;
}

export interface ObjectMeta {
  /** This is empty for a Workflow that has only `generateName`. */
  readonly name: string;
  readonly generateName?: string;
  readonly namespace?: string;
  readonly uid?: string;
  readonly resourceVersion?: string;
  readonly generation?: number;
  readonly creationTimestamp?: string;
  readonly deletionTimestamp?: string;
  readonly labels?: Readonly<Record<string, string>>;
  readonly annotations?: Readonly<Record<string, string>>;
  readonly finalizers?: readonly string[];
  readonly ownerReferences?: readonly OwnerReference[];
  readonly managedFields?: readonly ManagedFieldsEntry[];
}

export interface KubeObject extends Fields {
  readonly apiVersion: string;
  readonly kind: string;
  readonly metadata: ObjectMeta;
}

export interface GroupKind {
  readonly group: string;
  readonly kind: string;
}

export interface ObjectRef extends GroupKind {
  /** This is empty for a cluster-scoped object. */
  readonly namespace: string;
  readonly name: string;
}

/** Identifies an object in any API version, as `GROUP/KIND/NAMESPACE/NAME`. */
export type ObjectKey = string;

export function groupOf(apiVersion: string): string {
  return apiVersion.slice(0, Math.max(0, apiVersion.indexOf("/")));
}

export function refOf({ apiVersion, kind, metadata }: KubeObject): ObjectRef {
  return { group: groupOf(apiVersion), kind, namespace: metadata.namespace ?? "", name: metadata.name };
}

export function refKey({ group, kind, namespace, name }: ObjectRef): ObjectKey {
  return `${group}/${kind}/${namespace}/${name}`;
}

export function keyOf(object: KubeObject): ObjectKey {
  return refKey(refOf(object));
}

/** Returns a name such as `Deployment.apps`, or `ConfigMap` in the core group. */
export function kindName({ group, kind }: GroupKind): string {
  return group ? `${kind}.${group}` : kind;
}

export function kindNameOf(object: KubeObject): string {
  return kindName({ group: groupOf(object.apiVersion), kind: object.kind });
}

export function describeRef({ kind, namespace, name }: Omit<ObjectRef, "group">): string {
  return `${kind} ${namespace ? `${namespace}/` : ""}${name}`;
}

export function describeObject(object: KubeObject): string {
  return describeRef(refOf(object));
}

/** Compares resource versions of one kind, which count upwards. Returns false if they are not numbers. */
export function isOlder(version: string | undefined, than: string | undefined): boolean {
  return Number(version) < Number(than);
}

export const FIELD_MANAGER = "millrace";
