import { fieldsAt, itemPaths, textAt, valueAt } from "../kube/fields.ts";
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
  const spec = workflowSpecPath(object);
  const paths = [
    [...spec, "workflowTemplateRef"],
    ...hookPaths(object, spec),
    ...templatePaths(object, [...spec, "templateDefaults"]),
    ...itemPaths(object, ...spec, "templates").flatMap((path) => templatePaths(object, path)),
  ];
  return paths.flatMap((path) => referenceAt(object, path));
}

function referenceAt(object: KubeObject, path: FieldPath): TemplateReference[] {
  const reference = valueAt(object, ...path);
  const name = textAt(reference, "name");
  if (!name || hasTag(name)) return [];
  const target =
    valueAt(reference, "clusterScope") === true
      ? { ...CLUSTER_WORKFLOW_TEMPLATE, namespace: "", name }
      : { ...WORKFLOW_TEMPLATE, namespace: object.metadata.namespace ?? "", name };
  return [{ target, template: textAt(reference, "template"), path }];
}

function templatePaths(object: KubeObject, template: FieldPath): FieldPath[] {
  return callPaths(object, template).flatMap((call) => [
    [...call, "templateRef"],
    ...hookPaths(object, call),
    ...(valueAt(object, ...call, "inline") ? templatePaths(object, [...call, "inline"]) : []),
  ]);
}

/** Where a template's steps and tasks are. */
export function callPaths(root: unknown, template: FieldPath = []): FieldPath[] {
  const steps = itemPaths(root, ...template, "steps").flatMap((group) => itemPaths(root, ...group));
  return [...steps, ...itemPaths(root, ...template, "dag", "tasks")];
}

function hookPaths(object: KubeObject, owner: FieldPath): FieldPath[] {
  return Object.keys(fieldsAt(object, ...owner, "hooks")).map((hook) => [...owner, "hooks", hook, "templateRef"]);
}
