import { type Definition, runsPod, type Template } from "../../argo/definition.ts";
import { cleanerPodOf, originOf, type Pod, podOf } from "../../argo/pod.ts";
import { hasTag } from "../../argo/tags.ts";
import { type FieldPath, fieldsAt, listAt, textAt } from "../../lib/fields.ts";
import { needOf } from "../core/finding.ts";
import { describeTemplate, type Subject, sentence } from "../core/subject.ts";
import { readManifest } from "../structure/templates.ts";
import { patchValueOf as readPatch } from "./patches.ts";
import { describeHolder, identify, type Violation, violationsOf } from "./standards.ts";

const POD_TEMPLATES: ReadonlyMap<string, readonly string[]> = new Map<string, readonly string[]>([
  ["Pod", []],
  ["CronJob", ["spec", "jobTemplate", "spec", "template"]],
  ...["Job", "Deployment", "StatefulSet", "DaemonSet", "ReplicaSet", "ReplicationController"].map(
    (kind) => [kind, ["spec", "template"]] as const,
  ),
]);

/** Judges every pod that a run of the object could create, those of the templates that it calls included. */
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
  if (!possible.complete || hasAgent) checkShare(subject, podOf({ specs, readPatch, allVolumes: !possible.complete }));
  if (specs.some(({ fields }) => fields.artifactGC)) checkShare(subject, cleanerPodOf({ specs, readPatch }));
}

/** Most pods are made of these fields alone, and then meet the baseline without being assembled. */
const PLAIN_FIELDS = new Set(
  [
    "entrypoint arguments templates workflowTemplateRef onExit hooks serviceAccountName ttlStrategy podGC",
    "name inputs outputs retryStrategy container script nodeSelector tolerations activeDeadlineSeconds timeout",
    "image imagePullPolicy command args source env envFrom resources workingDir",
  ].flatMap((line) => line.split(" ")),
);

function isPlain({ fields, owner }: Template, specs: readonly Definition[]): boolean {
  const parts = [
    fields,
    fieldsAt(fields.container ?? fields.script),
    owner.fields,
    ...specs.map((spec) => spec.fields),
  ];
  return parts.every((part) => Object.keys(part).every((field) => PLAIN_FIELDS.has(field)));
}

function judge({ policy = "baseline" }: Subject, pod: Pod): Violation[] {
  return violationsOf(pod.spec, policy);
}

function describe({ at, deed, standard, advice }: Violation): string {
  return `${describeHolder(at)} ${deed}, which the ${standard} standard forbids. ${advice}`;
}

function checkShare(subject: Subject, pod: Pod): void {
  const { definition, run, library, report } = subject;
  for (const violation of judge(subject, pod)) {
    const origin = originOf(pod, violation.at);
    const message = sentence(describe(violation));
    if (origin?.object === definition.object) report("pod-security", origin.path, message, { text: origin.text });
    else if (run.base && !library.isInCommit(run.base))
      report("pod-security", run.basePath, message, { cause: origin });
  }
}

function checkTemplate(subject: Subject, template: Template, via: FieldPath): void {
  const { definition, run, report } = subject;
  const pod = podOf({ template, specs: run.specs, readPatch });
  const violations = judge(subject, pod);
  const isOwn = template.owner === definition;
  const atHome = isOwn ? new Set() : violationsAtHome(subject, template, violations);
  for (const violation of violations) {
    const origin = originOf(pod, violation.at);
    const need = needFor(template, violation);
    if (origin?.object === definition.object) {
      report("pod-security", origin.path, sentence(describe(violation)), {
        text: origin.text,
        unless: isOwn ? need : undefined,
      });
      continue;
    }
    const message = `In ${describeTemplate(template, subject)}, ${describe(violation)}`;
    if (!atHome.has(identify(violation))) report("pod-security", via, message, { cause: origin });
    else if (need) report("pod-security", via, message, { cause: origin, onlyIf: need });
  }
}

/** Without an entrypoint, an object runs only under its callers' specs, which may add the hardening that it lacks. */
function needFor({ owner, path }: Template, violation: Violation): string | undefined {
  return violation.isOmission && !owner.fields.entrypoint
    ? needOf(owner.object, path.join("."), identify(violation))
    : undefined;
}

/** What the check of the template's own object reports. Vouches for whatever of that this caller cures. */
function violationsAtHome(subject: Subject, template: Template, here: readonly Violation[]): ReadonlySet<string> {
  if (!subject.library.isInCommit(template.owner)) return new Set();
  const remaining = new Set(here.map(identify));
  const violations = judge(subject, podOf({ template, specs: [template.owner], readPatch }));
  for (const violation of violations) {
    const need = needFor(template, violation);
    if (need && !remaining.has(identify(violation))) subject.vouch(need);
  }
  return new Set(violations.map(identify));
}

function checkCreatedPods({ policy = "baseline", report }: Subject, { path, fields }: Template): void {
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

/** An object, and those that it holds if it is a list. */
function withItems(object: unknown): unknown[] {
  return [object, ...listAt(object, "items").flatMap(withItems)];
}
