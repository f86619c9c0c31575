import { type Definition, runsPod, type Template } from "../../argo/definition.ts";
import { hasTag } from "../../argo/tags.ts";
import { type FieldPath, fieldsAt, listAt, textAt } from "../../lib/fields.ts";
import { words } from "../../lib/lists.ts";
import { needOf } from "../core/finding.ts";
import { describeTemplate, type Subject, sentence } from "../core/subject.ts";
import { readManifest } from "../structure/templates.ts";
import { gcPodOf, originOf, type Pod, podOf } from "./pod.ts";
import { describeHolder, type Violation, violationKey, violationsOf } from "./standards.ts";

const POD_TEMPLATES: ReadonlyMap<string, readonly string[]> = new Map([
  ["Pod", []],
  ["CronJob", ["spec", "jobTemplate", "spec", "template"]],
  ...["Job", "Deployment", "StatefulSet", "DaemonSet", "ReplicaSet", "ReplicationController"].map(
    (kind): [string, string[]] => [kind, ["spec", "template"]],
  ),
]);

/** Checks every pod that a run could create, including those of the templates that it calls. */
export function checkPodSecurity(subject: Subject): void {
  const { definition, run } = subject;
  const { specs, possible } = run;
  for (const [template, via] of possible.templates) {
    if (runsPod(template) && (subject.policy === "restricted" || !isPlain(template, specs)))
      checkTemplate(subject, template, via);
  }
  for (const template of definition.templates) if (template.type === "resource") checkCreatedPods(subject, template);
  // The spec's settings also reach templates that cannot be seen, and the agent that runs HTTP and plug-in steps.
  const hasAgent = [...possible.templates.keys()].some(({ type }) => type === "http" || type === "plugin");
  if (!possible.complete || hasAgent)
    checkSpecPod(subject, podOf(specs, undefined, possible.complete ? "mounted" : "all"));
  if (specs.some(({ fields }) => fields.artifactGC)) checkSpecPod(subject, gcPodOf(specs));
}

/** Most pods are made of these fields alone, and then meet the baseline without being assembled. */
const PLAIN_FIELDS = new Set(
  words(`entrypoint arguments templates workflowTemplateRef onExit hooks serviceAccountName ttlStrategy podGC
    name inputs outputs retryStrategy container script nodeSelector tolerations activeDeadlineSeconds timeout
    image imagePullPolicy command args source env envFrom resources workingDir`),
);

function isPlain({ fields, owner }: Template, specs: readonly Definition[]): boolean {
  const parts = [fields, fieldsAt(fields.container ?? fields.script), ...[owner, ...specs].map((spec) => spec.fields)];
  return parts.every((part) => Object.keys(part).every((field) => PLAIN_FIELDS.has(field)));
}

function describe({ at, action, standard, advice }: Violation): string {
  return `${describeHolder(at)} ${action}, which the ${standard} standard forbids. ${advice}`;
}

function checkSpecPod({ definition, run, library, policy, report }: Subject, pod: Pod): void {
  for (const violation of violationsOf(pod.spec, policy)) {
    const origin = originOf(pod, violation.at);
    const message = sentence(describe(violation));
    if (origin?.object === definition.object) report("pod-security", origin.path, message, { text: origin.text });
    else if (run.base && !library.isInCommit(run.base))
      report("pod-security", run.basePath, message, { cause: origin });
  }
}

function checkTemplate(subject: Subject, template: Template, via: FieldPath): void {
  const { definition, run, report } = subject;
  const pod = podOf(run.specs, template);
  const violations = violationsOf(pod.spec, subject.policy);
  const isOwn = template.owner === definition;
  const inOwner = isOwn ? new Set() : ownerViolations(subject, template, violations);
  for (const violation of violations) {
    const origin = originOf(pod, violation.at);
    const need = needFor(template, violation);
    if (origin?.object === definition.object) {
      const unless = isOwn ? need : undefined;
      report("pod-security", origin.path, sentence(describe(violation)), { text: origin.text, unless });
      continue;
    }
    const message = `In ${describeTemplate(template, subject)}, ${describe(violation)}`;
    if (!inOwner.has(violationKey(violation))) report("pod-security", via, message, { cause: origin });
    else if (need) report("pod-security", via, message, { cause: origin, onlyIf: need });
  }
}

/** Without an entrypoint, an object runs only under its callers' specs, which may add the hardening that it lacks. */
function needFor({ owner, path }: Template, violation: Violation): string | undefined {
  return violation.isOmission && !owner.fields.entrypoint
    ? needOf(owner.object, path.join("."), violationKey(violation))
    : undefined;
}

/** Returns the violations that the template's own object reports, and marks those that this caller fixes. */
function ownerViolations(subject: Subject, template: Template, here: readonly Violation[]): ReadonlySet<string> {
  if (!subject.library.isInCommit(template.owner)) return new Set();
  const remaining = new Set(here.map(violationKey));
  const violations = violationsOf(podOf([template.owner], template).spec, subject.policy);
  for (const violation of violations) {
    const need = needFor(template, violation);
    if (need && !remaining.has(violationKey(violation))) subject.supply(need);
  }
  return new Set(violations.map(violationKey));
}

function checkCreatedPods({ policy, report }: Subject, { path, fields }: Template): void {
  const action = textAt(fields, "resource", "action") ?? "";
  if (!["create", "apply", "replace"].includes(action) && !hasTag(action)) return;
  const { documents } = readManifest(textAt(fields, "resource", "manifest") ?? "");
  for (const value of documents.flatMap((document) => withItems(document.value))) {
    const podPath = POD_TEMPLATES.get(textAt(value, "kind") ?? "");
    if (!podPath) continue;
    const spec = {
      ...fieldsAt(value, ...podPath, "spec"),
      annotations: fieldsAt(value, ...podPath, "metadata", "annotations"),
    };
    for (const violation of violationsOf(spec, policy)) {
      const text = violation.isOmission ? undefined : violation.at.at(-1);
      report("pod-security", [...path, "resource", "manifest"], `In this manifest, ${describe(violation)}`, { text });
    }
  }
}

function withItems(object: unknown): unknown[] {
  return [object, ...listAt(object, "items").flatMap(withItems)];
}
