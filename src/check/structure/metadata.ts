import { type Part, partOf } from "../../argo/definition.ts";
import { ARGO_API_VERSION, ARGO_GROUP, ARGO_KINDS } from "../../argo/kinds.ts";
import { hasTag } from "../../argo/tags.ts";
import { type FieldPath, type Fields, fieldsAt, valueAt } from "../../lib/fields.ts";
import { words } from "../../lib/lists.ts";
import { closest, didYouMean } from "../../lib/suggest.ts";
import { groupOf, type KubeObject } from "../../model/object.ts";
import { type Finding, quote, type Report } from "../core/finding.ts";
import type { Subject } from "../core/subject.ts";
import { DNS_ADVICE, DNS_LABEL, isLabelKey, isLabelValue, isSubdomain, LABEL_ADVICE } from "./values.ts";

const METADATA_FIELDS = words(`name generateName namespace labels annotations finalizers ownerReferences uid
  resourceVersion generation creationTimestamp deletionTimestamp deletionGracePeriodSeconds managedFields selfLink`);

export function checkMetadata({ definition, run, report }: Subject): void {
  const { object } = definition;
  const { name, generateName, namespace } = object.metadata;
  checkKnown(report, object, [], ["apiVersion", "kind", "metadata", "spec", ...(run.final ? ["status"] : [])]);
  checkKnown(report, fieldsAt(object, "metadata"), ["metadata"], METADATA_FIELDS);
  if (name) checkName(report, object.kind, "name", name);
  // The API server shortens a prefix that is too long, and adds five characters.
  else if (generateName) checkName(report, "Workflow", "generateName", `${generateName.slice(0, 58)}x`);
  if (namespace && !DNS_LABEL.test(namespace)) {
    report("invalid-name", ["metadata", "namespace"], `${quote(namespace)} cannot name a namespace. ${DNS_ADVICE}`);
  }
  checkLabels(report, { path: ["metadata"], fields: fieldsAt(object, "metadata") }, false);
  const passedOn = [
    partOf(definition, "podMetadata"),
    partOf(definition, "workflowMetadata"),
    ...definition.templates.map((template) => partOf(template, "metadata")),
    object.kind === "CronWorkflow"
      ? partOf({ path: ["spec"], fields: definition.spec }, "workflowMetadata")
      : undefined,
  ];
  for (const metadata of passedOn) if (metadata) checkLabels(report, metadata, true);
}

function checkKnown(report: Report, fields: Fields, path: FieldPath, known: readonly string[]): void {
  for (const name of Object.keys(fields).filter((each) => !known.includes(each))) {
    const advice = didYouMean(name, known) || " Remove it, or check its indentation.";
    report("unknown-field", [...path, name], `There is no field ${quote(name)} here.${advice}`, { part: "key" });
  }
}

function checkName(report: Report, kind: string, field: string, name: string): void {
  // A schedule's runs are named after it, with a timestamp added.
  const longest = kind === "CronWorkflow" ? 52 : 63;
  if (name.length > longest) {
    const message = `A ${kind}'s name may have ${longest} characters, not ${name.length}. Shorten it.`;
    report("invalid-name", ["metadata", field], message);
  } else if (!isSubdomain(name)) {
    report("invalid-name", ["metadata", field], `Kubernetes does not allow this ${field}. ${DNS_ADVICE}`);
  }
}

function checkLabels(report: Report, { path, fields }: Part, takesTags: boolean): void {
  const isFixed = (text: unknown): boolean => !takesTags || !hasTag(text);
  for (const field of ["labels", "annotations"]) {
    for (const [key, value] of Object.entries(fieldsAt(fields, field))) {
      if (isFixed(key) && !isLabelKey(field === "labels" ? key : key.toLowerCase())) {
        const message = `The key ${quote(key)} must be an optional domain and "/", then ${LABEL_ADVICE}.`;
        report("invalid-name", [...path, field, key], message, { part: "key" });
      } else if (field === "labels" && isFixed(value) && !isLabelValue(value)) {
        report("invalid-value", [...path, field, key], `The value of the label ${quote(key)} must be ${LABEL_ADVICE}.`);
      }
    }
  }
}

const CORE_KINDS = words(`ConfigMap Secret Service ServiceAccount Namespace Pod PersistentVolume PersistentVolumeClaim
  ResourceQuota LimitRange`);
const AUXILIARY_KINDS = ["WorkflowEventBinding", "WorkflowTaskSet", "WorkflowTaskResult", "WorkflowArtifactGCTask"];

/** No CRD can add to the built-in groups, so a kind that is close to one of these is a typo. */
const KINDS_BY_GROUP: ReadonlyMap<string, readonly string[]> = new Map([
  [ARGO_GROUP, [...ARGO_KINDS, ...AUXILIARY_KINDS]],
  ["", CORE_KINDS],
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
