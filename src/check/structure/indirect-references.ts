import { argoKindOf, WORKFLOW_TEMPLATE } from "../../argo/kinds.ts";
import { listAt, textAt, valueAt } from "../../kube/fields.ts";
import type { FieldPath, KubeObject } from "../../kube/object.ts";
import { templateCalls } from "../../plan/template-use.ts";
import { type Finding, quote } from "../finding.ts";
import { targetOf, type World } from "../world.ts";

/**
 * Reports the missing templates that a binding, a Sensor, a `resource` step or a parameter's value names.
 * They are warnings even with a cluster: an event or a submitter may give another name, or an earlier step may create the template.
 */
export function indirectFindings(object: KubeObject, world: World): readonly Finding[] {
  return templateCalls(object).flatMap(({ kind, namespace, name, path, isDirect }): Finding[] => {
    // The rules for a workflow's own steps know more, and report those.
    if ((isDirect && argoKindOf(object)) || isNamedByEvent(object, path)) return [];
    const target = targetOf(name, namespace, kind !== WORKFLOW_TEMPLATE.kind);
    const found = world.find(target);
    if (typeof found === "object") return [];
    const [where, advice] =
      found === "absent"
        ? ["neither in this commit nor in the cluster", " Add it, or correct the name."]
        : ["not among these files", " Make sure that the cluster has it."];
    const message = `The ${object.kind} uses the ${kind} ${quote(name)}, which is ${where}.${world.hint(target) || advice}`;
    const value = valueAt(object, ...path);
    if (typeof value === "string") return [{ rule: "external-template", path, message, text: name }];
    return [{ rule: "external-template", path: valueAt(value, "name") ? [...path, "name"] : path, message }];
  });
}

/** Where a Sensor's parameter overwrites the name, what is written there is only a stand-in. */
function isNamedByEvent(object: KubeObject, path: FieldPath): boolean {
  const trigger = path.indexOf("source");
  if (object.kind !== "Sensor" || trigger < 0) return false;
  const parameters = listAt(object, ...path.slice(0, trigger), "parameters");
  return parameters.some((parameter) =>
    /emplateRef\.name$|^metadata\.namespace$/.test(textAt(parameter, "dest") ?? ""),
  );
}
