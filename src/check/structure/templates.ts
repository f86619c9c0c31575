import { isLeaf, namesAt, type Part, partOf, TEMPLATE_TYPES, type Template } from "../../argo/definition.ts";
import { hasTag, replaceTags } from "../../argo/tags.ts";
import { fieldsAt, listAt, textAt } from "../../lib/fields.ts";
import { suggestFrom } from "../../lib/suggest.ts";
import { readYaml, type YamlFile } from "../../yaml/read.ts";
import { asWarning, quote, type Report } from "../core/finding.ts";
import { hasUnknownPart } from "../core/schema.ts";
import { describeTemplate, type Subject, sentence } from "../core/subject.ts";
import {
  checkNames,
  checkValue,
  fieldsAmong,
  NODE_NAME,
  nonNegative,
  refuseField,
  refuseTogether,
  requireField,
} from "./values.ts";

export function checkTemplates(subject: Subject): void {
  const { definition, report } = subject;
  const named = definition.templates.filter(({ inlineOf }) => !inlineOf);
  checkNames(report, named, "template", NODE_NAME);
  for (const template of definition.templates) {
    checkType(subject, template);
    if (template.type) checkAllowedFields(report, template);
    checkValue(report, template, ["activeDeadlineSeconds"], nonNegative);
    if (template.type === "resource") checkResource(report, template);
    if (template.type === "http") requireField(report, template, ["http", "url"], "An HTTP template");
    if (template.type === "dag") requireField(report, template, ["dag", "tasks"], "A DAG");
    if (template.type === "plugin" && Object.keys(fieldsAt(template.fields, "plugin")).length !== 1) {
      const message = "A plug-in template takes exactly one key: the plug-in's name.";
      report("invalid-value", [...template.path, "plugin"], message);
    }
  }
}

function checkType(subject: Subject, template: Template): void {
  const { report } = subject;
  const { path, fields } = template;
  const [first, second] = fieldsAmong(template, TEMPLATE_TYPES);
  if (first ? !second : hasUnknownPart(fields, "templates", "[]")) return;
  const who = sentence(describeTemplate(template, subject));
  if (!second) report("template-type", path, `${who} does nothing. Add one of: ${TEMPLATE_TYPES.join(", ")}.`);
  else
    report("template-type", [...path, second], `${who} is both "${first}" and "${second}". Keep one.`, { part: "key" });
}

function checkAllowedFields(report: Report, template: Template): void {
  const { type } = template;
  if (!isLeaf(template)) {
    const advice = type === "suspend" ? "Use suspend.duration." : "Set it on the templates that it calls.";
    refuseField(report, template, "timeout", `is not allowed in a ${type} template. ${advice}`);
  }
  if (type === "steps" || type === "dag") {
    const advice = "Set it in the spec, or on the templates that it calls.";
    refuseField(report, template, "activeDeadlineSeconds", `is not allowed in a ${type} template. ${advice}`);
  } else {
    refuseField(report, template, "parallelism", "is only for steps and DAG templates. Move it to the caller.");
  }
}

const FILLED_IN = /^=|^\s*(retries\b|(inputs?|outputs|workflow|pod|node|steps|tasks|item|lastRetry)\b[^}]*$)/;

function checkResource(report: Report, template: Template): void {
  const resource = partOf(template, "resource");
  if (!resource) return;
  const { action, manifest, manifestFrom } = resource.fields;
  refuseTogether(report, resource, ["manifest", "manifestFrom"]);
  if (typeof manifest === "string") checkManifest(report, resource, manifest);
  const needsNone = action === "get" || action === "delete";
  if (!manifestFrom && !(needsNone && listAt(resource.fields, "flags").length > 0)) {
    requireField(needsNone ? asWarning(report) : report, resource, ["manifest"], "A resource template");
  }
  const artifact = textAt(manifestFrom, "artifact", "name");
  const inputs = namesAt(template.fields, "inputs", "artifacts");
  if (artifact !== undefined && !inputs.includes(artifact) && !hasTag(artifact)) {
    const message = `The template has no input artifact ${quote(artifact)}.${suggestFrom(artifact, inputs)}`;
    report("unknown-variable", [...resource.path, "manifestFrom", "artifact", "name"], message);
  }
}

/** Parses a manifest with a plain word in place of each tag that Argo fills in. */
export function readManifest(manifest: string): YamlFile {
  return readYaml(
    replaceTags(manifest, ({ body, text }) => (FILLED_IN.test(body) ? "variable" : text)),
    "manifest",
  );
}

function checkManifest(report: Report, resource: Part, manifest: string): void {
  const [problem] = readManifest(manifest).problems;
  if (!problem) return;
  // A variable on a line of its own may expand to YAML structure.
  const rule = /^[ \t]*\{\{/m.test(manifest) ? "doubtful-value" : "invalid-resource";
  const text = manifest.split("\n")[problem.line - 1]?.trim();
  report(rule, [...resource.path, "manifest"], `The manifest is not valid YAML. ${problem.message}`, { text });
}
