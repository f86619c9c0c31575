import { itemsOf, type Part, partOf } from "../../argo/definition.ts";
import { fieldsAt, listAt, textAt } from "../../lib/fields.ts";
import { quote, type Report } from "../core/finding.ts";
import type { Subject } from "../core/subject.ts";
import {
  checkValue,
  duration,
  durationOrSeconds,
  isLabelKey,
  isLabelValue,
  oneOf,
  requireField,
  wholeNumber,
} from "./values.ts";

const METRIC_TYPES = ["gauge", "counter", "histogram"];
const ACCESS_MODES = oneOf("ReadWriteOnce", "ReadOnlyMany", "ReadWriteMany", "ReadWriteOncePod");

export function checkSettings({ definition, report }: Subject): void {
  const defaults = partOf(definition, "templateDefaults");
  for (const part of [definition, ...(defaults ? [defaults] : []), ...definition.templates]) {
    if (part.fields.retryStrategy) checkRetries(report, part);
    checkLocks(report, part);
    for (const metric of itemsOf(part, "metrics", "prometheus")) checkMetric(report, metric);
  }
  checkValue(report, definition, ["shutdown"], oneOf("Stop", "Terminate"));
  checkValue(report, definition, ["dnsPolicy"], oneOf("ClusterFirst", "ClusterFirstWithHostNet", "Default", "None"));
  checkValue(report, definition, ["volumeClaimGC", "strategy"], oneOf("OnWorkflowCompletion", "OnWorkflowSuccess"));
  checkValue(report, definition, ["podGC", "deleteDelayDuration"], durationOrSeconds);
  const selector = partOf(definition, "podGC", "labelSelector");
  if (selector) checkSelector(report, selector);
  for (const claim of itemsOf(definition, "volumeClaimTemplates")) checkClaim(report, claim);
  for (const template of definition.templates) {
    checkValue(report, template, ["timeout"], duration);
    checkValue(report, template, ["memoize", "maxAge"], duration);
    checkValue(report, template, ["suspend", "duration"], durationOrSeconds);
    checkValue(report, template, ["containerSet", "retryStrategy", "duration"], duration);
  }
}

function checkRetries(report: Report, part: Part): void {
  checkValue(report, part, ["retryStrategy", "limit"], wholeNumber);
  checkValue(report, part, ["retryStrategy", "backoff", "factor"], wholeNumber);
  for (const field of ["duration", "maxDuration", "cap"]) {
    checkValue(report, part, ["retryStrategy", "backoff", field], durationOrSeconds);
  }
}

function checkLocks(report: Report, part: Part): void {
  for (const mutex of itemsOf(part, "synchronization", "mutexes")) requireField(report, mutex, ["name"], "A mutex");
  for (const semaphore of itemsOf(part, "synchronization", "semaphores")) {
    if (!semaphore.fields.database) requireField(report, semaphore, ["configMapKeyRef", "name"], "A semaphore");
  }
}

function checkMetric(report: Report, metric: Part): void {
  const types = METRIC_TYPES.filter((type) => metric.fields[type]);
  if (types.length === 0) {
    report("doubtful-value", metric.path, "This metric will never be emitted. Add a gauge, counter or histogram.");
  }
  for (const type of types) requireField(report, metric, [type, "value"], "A metric");
  requireField(report, metric, ["help"], "A metric");
  const gauge = fieldsAt(metric.fields, "gauge");
  if (gauge.realtime === true && textAt(gauge, "value")?.includes("resourcesDuration.")) {
    const message = "resourcesDuration is known only at the end, so it cannot be a realtime gauge. Remove realtime.";
    report("conflicting-fields", [...metric.path, "gauge", "realtime"], message);
  }
}

function checkSelector(report: Report, selector: Part): void {
  for (const [key, value] of Object.entries(fieldsAt(selector.fields, "matchLabels"))) {
    if (isLabelKey(key) && isLabelValue(value)) continue;
    const message = `${quote(key)} and its value do not form a valid label.`;
    report("invalid-value", [...selector.path, "matchLabels", key], message);
  }
  for (const expression of itemsOf(selector, "matchExpressions")) checkRequirement(report, expression);
}

function checkRequirement(report: Report, expression: Part): void {
  const { key, operator } = expression.fields;
  const values = listAt(expression.fields, "values");
  checkValue(report, expression, ["operator"], oneOf("In", "NotIn", "Exists", "DoesNotExist"));
  if (operator === "In" || operator === "NotIn") requireField(report, expression, ["values"], `"${operator}"`);
  if ((operator === "Exists" || operator === "DoesNotExist") && values.length > 0) {
    report("conflicting-fields", [...expression.path, "values"], `"${operator}" takes no values. Remove them.`);
  }
  if (typeof key === "string" && !(isLabelKey(key) && values.every(isLabelValue))) {
    report("invalid-value", [...expression.path, "key"], `${quote(key)} and its values do not form valid labels.`);
  }
}

function checkClaim(report: Report, claim: Part): void {
  for (const path of ["metadata.name", "spec.accessModes", "spec.resources.requests.storage"]) {
    requireField(report, claim, path.split("."), "A volume claim");
  }
  for (const index of listAt(claim.fields, "spec", "accessModes").keys()) {
    checkValue(report, claim, ["spec", "accessModes", index], ACCESS_MODES);
  }
}
