import { isLeaf, isSet, TEMPLATE_TYPES, type Template } from "../../argo/definition.ts";
import { fieldsAt } from "../../lib/fields.ts";
import type { Report } from "../core/finding.ts";
import { hasUnknownPart } from "../core/schema.ts";
import { describeTemplate, type Subject, sentence } from "../core/subject.ts";
import { checkNames, NODE_NAME } from "./names.ts";
import { checkResource } from "./resources.ts";
import { checkValue, refuseField, requireField, wholeNumber } from "./values.ts";

export function checkTemplates(subject: Subject): void {
  const { definition, report } = subject;
  checkNames(
    report,
    definition.templates.filter(({ inlineOf }) => !inlineOf),
    "template",
    NODE_NAME,
  );
  for (const template of definition.templates) {
    checkType(subject, template);
    if (template.type) checkPlacement(report, template);
    checkValue(
      report,
      template,
      ["activeDeadlineSeconds"],
      (text) => wholeNumber(text) ?? (Number(text) < 0 ? " It must not be negative." : undefined),
    );
    if (template.type === "resource") checkResource(report, template);
    if (template.type === "http") requireField(report, template, ["http", "url"], "An HTTP template");
    if (template.type === "dag") requireField(report, template, ["dag", "tasks"], "A DAG");
    if (template.type === "plugin" && Object.keys(fieldsAt(template.fields, "plugin")).length !== 1) {
      report(
        "invalid-value",
        [...template.path, "plugin"],
        "A plug-in template takes exactly one key: the plug-in's name.",
      );
    }
  }
}

function checkType(subject: Subject, template: Template): void {
  const [first, second] = Object.keys(template.fields).filter(
    (name) => TEMPLATE_TYPES.some((type) => type === name) && isSet(template.fields[name]),
  );
  if (first ? !second : hasUnknownPart(template.fields, "templates", "[]")) return;
  const who = sentence(describeTemplate(template, subject));
  if (!second)
    subject.report("template-type", template.path, `${who} does nothing. Add one of: ${TEMPLATE_TYPES.join(", ")}.`);
  else
    subject.report(
      "template-type",
      [...template.path, second],
      `${who} is both "${first}" and "${second}". Keep one.`,
      { part: "key" },
    );
}

function checkPlacement(report: Report, template: Template): void {
  const { type } = template;
  if (!isLeaf(template)) {
    const advice = type === "suspend" ? "Use suspend.duration." : "Set it on the templates that it calls.";
    refuseField(report, template, "timeout", `is not allowed in a ${type} template. ${advice}`);
  }
  if (type === "steps" || type === "dag") {
    refuseField(
      report,
      template,
      "activeDeadlineSeconds",
      `is not allowed in a ${type} template. Set it in the spec, or on the templates that it calls.`,
    );
  } else {
    refuseField(report, template, "parallelism", "is only for steps and DAG templates. Move it to the caller.");
  }
}
