import { fieldsAt, itemPaths, listAt, textAt, valueAt } from "../kube/fields.ts";
import type { FieldPath, KubeObject, ObjectRef } from "../kube/object.ts";
import { argoKindOf, CLUSTER_WORKFLOW_TEMPLATE, WORKFLOW_TEMPLATE, workflowSpecPath } from "./kinds.ts";
import { hasTag } from "./tags.ts";

export interface TemplateReference {
  /** A WorkflowTemplate is looked for in the caller's namespace, which is empty for a cluster template. */
  readonly target: ObjectRef;
  /** The inner template that a `templateRef` calls. Absent for a `workflowTemplateRef`. */
  readonly template?: string;
  readonly path: FieldPath;
}

/** The templates that an object calls by name. A name that a parameter fills in is unknown until the run. */
export function templateReferences(object: KubeObject): readonly TemplateReference[] {
  if (!argoKindOf(object)) return [];
  const found: TemplateReference[] = [];
  const note = (owner: unknown, path: FieldPath, field: string): void => {
    const reference = valueAt(owner, field);
    const target = targetOf(reference, object);
    if (target) found.push({ target, template: textAt(reference, "template"), path: [...path, field] });
  };
  const visitHooks = (owner: unknown, path: FieldPath): void => {
    const hooks = fieldsAt(owner, "hooks");
    for (const name of Object.keys(hooks)) note(hooks[name], [...path, "hooks", name], "templateRef");
  };
  const visitTemplate = (template: unknown, path: FieldPath): void => {
    for (const callPath of template ? callPaths(template) : []) {
      const [call, place] = [valueAt(template, ...callPath), [...path, ...callPath]];
      note(call, place, "templateRef");
      visitHooks(call, place);
      visitTemplate(valueAt(call, "inline"), [...place, "inline"]);
    }
  };
  const path = workflowSpecPath(object);
  const spec = valueAt(object, ...path);
  note(spec, path, "workflowTemplateRef");
  visitHooks(spec, path);
  visitTemplate(valueAt(spec, "templateDefaults"), [...path, "templateDefaults"]);
  for (const [index, template] of listAt(spec, "templates").entries()) {
    visitTemplate(template, [...path, "templates", index]);
  }
  return found;
}

function targetOf(reference: unknown, caller: KubeObject): ObjectRef | undefined {
  const name = textAt(reference, "name");
  if (!name || hasTag(name)) return undefined;
  return valueAt(reference, "clusterScope") === true
    ? { ...CLUSTER_WORKFLOW_TEMPLATE, namespace: "", name }
    : { ...WORKFLOW_TEMPLATE, namespace: caller.metadata.namespace ?? "", name };
}

/** Where a template's steps and tasks are. */
export function callPaths(template: unknown): FieldPath[] {
  const steps = itemPaths(template, "steps").flatMap((group) => itemPaths(template, ...group));
  return [...steps, ...itemPaths(template, "dag", "tasks")];
}
