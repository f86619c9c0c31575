import {
  asText,
  containersOf,
  itemsOf,
  type NamedPart,
  partOf,
  runsPod,
  type Template,
} from "../../argo/definition.ts";
import { hasTag } from "../../argo/tags.ts";
import { fieldsAt, listAt, textAt, valueAt } from "../../lib/fields.ts";
import { suggestFrom } from "../../lib/suggest.ts";
import { asWarning, quote, type Report } from "../core/finding.ts";
import type { Subject } from "../core/subject.ts";
import { checkCycles, dependenciesOf } from "./calls.ts";
import { CONTAINER_NAME, checkNames, checkValue, oneOf, refuseTogether, requireField } from "./values.ts";

const PULL_POLICIES = oneOf("Always", "IfNotPresent", "Never");
const UNITS = ["n", "u", "m", "", "k", "M", "G", "T", "P", "E"];

export function checkContainers(subject: Subject): void {
  const { definition, report } = subject;
  for (const template of definition.templates) {
    if (!runsPod(template)) {
      checkNames(report, itemsOf(template, "initContainers"), "container", CONTAINER_NAME);
      continue;
    }
    const containers = containersOf(template);
    checkNames(report, containers, "container", CONTAINER_NAME);
    for (const container of containers) {
      checkImage(subject, template, container);
      checkContainer(report, container);
    }
    if (template.type === "container") {
      const mounts = [...itemsOf(template, "container", "volumeMounts"), ...itemsOf(template, "inputs", "artifacts")];
      checkMountPaths(report, template, mounts);
    }
    if (template.type === "containerSet") checkContainerSet(report, template);
    const hasSource =
      textAt(template.fields, "script", "source") || valueAt(definition.fields, "templateDefaults", "script", "source");
    if (template.type === "script" && !hasSource) {
      const message = "The script has no source, so it runs an empty file. Add one.";
      report("doubtful-value", [...template.path, "script", "source"], message);
    }
  }
}

function checkImage({ definition, run, report }: Subject, template: Template, container: NamedPart): void {
  const image = textAt(container.fields, "image");
  if (image && !hasTag(image) && /\s/.test(image)) {
    report("invalid-value", [...container.path, "image"], "An image's name cannot hold white space. Remove it.");
  }
  if (image) return;
  const defaults = fieldsAt(definition.fields, "templateDefaults");
  const field = container.path[template.path.length] ?? "";
  if (field === template.type && field !== "containerSet") {
    if (!textAt(defaults, field, "image")) requireField(report, container, ["image"], `A ${field} template`);
    return;
  }
  const isPatched = [template.fields, definition.fields, defaults].some(({ podSpecPatch }) => podSpecPatch);
  if (!isPatched && !defaults[field])
    requireField(run.final ? report : asWarning(report), container, ["image"], "A container");
}

function checkContainer(report: Report, container: NamedPart): void {
  if (container.name === "wait" || container.name === "init") {
    const message = `Argo adds a container named "${container.name}" itself. Choose another name.`;
    report("duplicate-name", [...container.path, "name"], message);
  }
  checkValue(report, container, ["imagePullPolicy"], PULL_POLICIES);
  for (const variable of itemsOf(container, "env")) {
    refuseTogether(report, variable, ["value", "valueFrom"]);
    for (const source of ["secretKeyRef", "configMapKeyRef"]) {
      const reference = partOf(variable, "valueFrom", source);
      if (reference) requireField(report, reference, ["name"], `A ${source}`);
    }
  }
  for (const [name, limit] of Object.entries(fieldsAt(container.fields, "resources", "limits"))) {
    if (amountOf(valueAt(container.fields, "resources", "requests", name)) > amountOf(limit) * (1 + 1e-9)) {
      const message = `The request for ${quote(name)} is above its limit, so Kubernetes refuses the pod unless a patch corrects it.`;
      report("doubtful-value", [...container.path, "resources", "requests", name], message);
    }
  }
}

/** Returns NaN for anything but a plain quantity. */
function amountOf(quantity: unknown): number {
  const [, digits, unit = "", binary] = /^([\d.]+)([numkKMGTPE]?)(i?)$/.exec(asText(quantity)) ?? [];
  return Number(digits) * (binary ? 1024 : 1000) ** (UNITS.indexOf(unit.replace("K", "k")) - UNITS.indexOf(""));
}

function checkMountPaths(report: Report, template: Template, mounts: readonly NamedPart[]): void {
  const taken = new Map<string, string>();
  for (const { name, path, fields } of mounts) {
    const field = path[template.path.length] === "inputs" ? "path" : "mountPath";
    const mountPath = textAt(fields, field);
    if (!mountPath) continue;
    const earlier = taken.get(mountPath);
    if (earlier !== undefined) {
      const message = `${quote(earlier)} is already mounted at ${quote(mountPath)}. Choose another path.`;
      report("duplicate-name", [...path, field], message);
    }
    taken.set(mountPath, name);
  }
}

function checkContainerSet(report: Report, template: Template): void {
  const containers = itemsOf(template, "containerSet", "containers");
  const names = new Set(containers.map(({ name }) => name));
  requireField(report, template, ["containerSet", "containers"], "A container set");
  checkMountPaths(report, template, itemsOf(template, "containerSet", "volumeMounts"));
  for (const container of names.has("") ? [] : containers) {
    for (const [index, name] of dependenciesOf(container).entries()) {
      if (names.has(name)) continue;
      const message = `The set has no container ${quote(name)}.${suggestFrom(name, names)}`;
      report("unknown-task", [...container.path, "dependencies", index], message);
    }
  }
  checkCycles(report, containers, dependenciesOf);
  const needsMain = ["inputs.artifacts", "outputs.parameters", "outputs.artifacts"].some(
    (path) => listAt(template.fields, ...path.split(".")).length > 0,
  );
  if (needsMain && containers.length > 0 && !names.has("main") && !names.has("")) {
    const message = 'Artifacts and outputs belong to the container named "main", and this set has none. Rename one.';
    report("missing-field", [...template.path, "containerSet", "containers"], message, { part: "key" });
  }
}
