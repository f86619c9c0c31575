import { type Part, partOf } from "../../argo/definition.ts";
import { hasTag } from "../../argo/tags.ts";
import { type FieldPath, type Fields, fieldsAt } from "../../lib/fields.ts";
import { didYouMean } from "../../lib/suggest.ts";
import { quote, type Report } from "../core/finding.ts";
import type { Subject } from "../core/subject.ts";
import { DNS_ADVICE, DNS_LABEL, isLabelKey, isLabelValue, isSubdomain, LABEL_ADVICE } from "./values.ts";

const METADATA_FIELDS = [
  ..."name generateName namespace labels annotations finalizers ownerReferences uid resourceVersion".split(" "),
  ..."generation creationTimestamp deletionTimestamp deletionGracePeriodSeconds managedFields selfLink".split(" "),
];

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
    report(
      "invalid-name",
      ["metadata", field],
      `A ${kind}'s name may have ${longest} characters, not ${name.length}. Shorten it.`,
    );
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
