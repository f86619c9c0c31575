import type { KubeClient } from "../../kube/client.ts";
import { hasStatus } from "../../kube/errors.ts";
import { messageOf } from "../../lib/errors.ts";
import { textAt, valueAt } from "../../lib/fields.ts";
import { groupOf, type KubeObject } from "../../model/object.ts";
import { orderAnnotationsOf } from "../../plan/change-rules.ts";
import { isPrerequisite } from "../../plan/kind-order.ts";
import { isInvalid, isPolicyDenial } from "../requests/write-errors.ts";

const ADMISSION = "admissionregistration.k8s.io";

/** Returns whether another write of the same commit may fix a failed dry run. The real write then decides. */
export async function mayPassLater(
  client: KubeClient,
  error: unknown,
  object: KubeObject,
  written: readonly KubeObject[],
): Promise<boolean> {
  const message = messageOf(error);
  // A new namespace has no default account until its controller has made one.
  if (/does not support dry run|service account \S+\/default:/.test(message)) return true;
  if (isInvalid(error)) return false;
  const others = written.filter((other) => other !== object);
  if (isPolicyDenial(error)) {
    return (
      others.some((other) => mayAffectAdmission(other, object, message)) || changesParameters(client, message, others)
    );
  }
  return (
    hasStatus(error, 403, 404) &&
    others.some((other) => isPrerequisite(other) && mayResolveError(other, object, message))
  );
}

/** A policy can look at the namespace's labels, and a webhook at anything. */
function mayAffectAdmission(other: KubeObject, object: KubeObject, message: string): boolean {
  const { name } = other.metadata;
  if (other.kind === "Namespace") return name === object.metadata.namespace;
  if (groupOf(other.apiVersion) === ADMISSION)
    return other.kind.endsWith("WebhookConfiguration") || message.includes(`'${name}'`);
  if (/calling webhook/.test(message)) return other.apiVersion === "apps/v1";
  const isOrderedAfter = /admission webhook/.test(message) && orderAnnotationsOf(object) !== undefined;
  return isOrderedAfter || mentions(message, other);
}

async function changesParameters(client: KubeClient, message: string, others: readonly KubeObject[]): Promise<boolean> {
  const [, policyName, bindingName] = /AdmissionPolicy '([^']+)' with binding '([^']+)'/.exec(message) ?? [];
  if (!policyName || !bindingName) return false;
  const read = (kind: string, name: string): Promise<unknown> =>
    client.get({ group: ADMISSION, kind, name }).catch(() => undefined);
  const [policy, binding] = await Promise.all([
    read("ValidatingAdmissionPolicy", policyName),
    read("ValidatingAdmissionPolicyBinding", bindingName),
  ]);
  const isSelected = valueAt(binding, "spec", "paramRef", "selector") !== undefined;
  return others.some(
    ({ kind, metadata }) =>
      kind === textAt(policy, "spec", "paramKind", "kind") &&
      (isSelected || metadata.name === textAt(binding, "spec", "paramRef", "name")),
  );
}

function mayResolveError(prerequisite: KubeObject, object: KubeObject, message: string): boolean {
  const { kind, metadata } = prerequisite;
  if (kind === "Namespace") return metadata.name === object.metadata.namespace;
  if (metadata.namespace !== undefined && metadata.namespace !== object.metadata.namespace) return false;
  if (groupOf(prerequisite.apiVersion) === "rbac.authorization.k8s.io")
    return /cannot \w+ resource|rbac/i.test(message);
  if (kind === "ResourceQuota") return message.includes(`quota: ${metadata.name}`);
  if (kind === "LimitRange") return /usage per|ratio per|must specify/.test(message);
  if (kind === "StorageClass") return /storageclass/i.test(message);
  return mentions(message, prerequisite);
}

/** Matches kind and name together, because objects of different kinds often share a name. */
function mentions(message: string, { kind, metadata }: KubeObject): boolean {
  const cause = message.replace(/^.*? is forbidden: /, "");
  return cause.replaceAll(" ", "").toLowerCase().includes(kind.toLowerCase()) && cause.includes(metadata.name);
}
