import { type Reference, templateCalls } from "../../app-index/references.ts";
import { type Definition, hooksOf, type Part } from "../../argo/definition.ts";
import { argoKindOf, WORKFLOW_TEMPLATE } from "../../argo/kinds.ts";
import { hasTag } from "../../argo/tags.ts";
import { type FieldPath, listAt, textAt, valueAt } from "../../lib/fields.ts";
import type { KubeObject } from "../../model/object.ts";
import { type Finding, quote } from "../core/finding.ts";
import { type Lookup, targetOf } from "../core/lookup.ts";

/**
 * Reports the missing templates that a binding, a Sensor, a `resource` step or a parameter's value names.
 * They are only warnings, because an event or a submitter may give another name, or a step may create the template.
 */
export function indirectFindings(object: KubeObject, lookup: Lookup): readonly Finding[] {
  const calls = templateCalls(object);
  // references.ts reports a workflow's own steps, in more detail.
  return calls
    .filter((call) => !repeatsSource(call, calls))
    .filter(({ isDirect, path }) => !(isDirect && argoKindOf(object)) && !isNamedByEvent(object, path))
    .flatMap((reference) => findingOn(object, reference, lookup) ?? []);
}

/** This quick test saves listing all references for most workflows. */
export function mayNameIndirectly(definition: Definition): boolean {
  const hasVariable = ({ fields }: Part): boolean => hasTag(textAt(fields, "templateRef", "name"));
  const callsByVariable = (part: Part): boolean => hasVariable(part) || hooksOf(part).some(hasVariable);
  return (
    callsByVariable(definition) ||
    definition.templates.some(({ type, calls }) => type === "resource" || calls.some(callsByVariable))
  );
}

function findingOn(
  object: KubeObject,
  { kind, namespace, name, path }: Reference,
  lookup: Lookup,
): Finding | undefined {
  const target = targetOf(name, namespace, kind !== WORKFLOW_TEMPLATE.kind);
  const found = lookup.find(target);
  if (typeof found === "object") return undefined;
  const value = valueAt(object, ...path);
  const hint = lookup.hint(target);
  // A submitter may override a workflow parameter, so its value is reported only if there is a hint.
  if (found === "unknown" && !hint && textAt(value, "name")?.includes("workflow.parameters")) return undefined;
  const [where, advice] =
    found === "absent"
      ? ["neither in this commit nor in the cluster", " Add it, or correct the name."]
      : ["not among these files", " Make sure that the cluster has it."];
  const message = `This ${object.kind} uses the ${kind} ${quote(name)}, which is ${where}.${hint || advice}`;
  if (typeof value === "string") return { rule: "external-template", path, message, text: name };
  return { rule: "external-template", path: valueAt(value, "name") ? [...path, "name"] : path, message };
}

/** A trigger's arguments are read together with its source, so they name its template again. */
function repeatsSource({ path, name }: Reference, calls: readonly Reference[]): boolean {
  return path.includes("args") && calls.some((other) => other.name === name && other.path.includes("source"));
}

/** If a Sensor's parameter overwrites the name, the written name is only a placeholder. */
function isNamedByEvent(object: KubeObject, path: FieldPath): boolean {
  const trigger = path.indexOf("source");
  if (object.kind !== "Sensor" || trigger < 0) return false;
  const parameters = listAt(object, ...path.slice(0, trigger), "parameters");
  return parameters.some((parameter) =>
    /emplateRef\.name$|^metadata\.namespace$/.test(textAt(parameter, "dest") ?? ""),
  );
}
