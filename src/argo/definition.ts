import { type FieldPath, type Fields, fieldsAt, isFields, listAt, textAt, valueAt } from "../lib/fields.ts";
import type { KubeObject } from "../model/object.ts";
import { workflowSpecPath } from "./kinds.ts";
import { hasTag, replaceTags } from "./tags.ts";

const POD_TYPES = ["container", "containerSet", "script", "resource", "data"] as const;
export const TEMPLATE_TYPES = [...POD_TYPES, "http", "plugin", "suspend", "steps", "dag"] as const;
type TemplateType = (typeof TEMPLATE_TYPES)[number];

/** A map within an object, with its path. */
export interface Part {
  readonly path: FieldPath;
  readonly fields: Fields;
}

export interface NamedPart extends Part {
  /** A missing name is empty. */
  readonly name: string;
}

/** A parsed Workflow, template or CronWorkflow. Its path and fields are those of the workflow spec. */
export interface Definition extends Part {
  readonly object: KubeObject;
  /** The object's `spec`, which in a CronWorkflow holds the workflow's. */
  readonly spec: Fields;
  /** This includes inline templates. */
  readonly templates: Template[];
  readonly named: Map<string, Template>;
}

export interface Template extends NamedPart {
  readonly owner: Definition;
  readonly type?: TemplateType;
  readonly calls: Call[];
  /** The step or task that an inline template is written in. */
  readonly inlineOf?: Call;
}

/** A step or a task. */
export interface Call extends NamedPart {
  readonly template: Template;
  /** Steps of one group run side by side. */
  readonly group: number;
  inline?: Template;
}

/** Uses `spec` in place of the object's own. */
export function definitionOf(object: KubeObject, spec: unknown): Definition {
  const path = workflowSpecPath(object);
  const owner: Definition = {
    object,
    spec: fieldsAt(spec),
    path,
    fields: fieldsAt({ spec }, ...path),
    templates: [],
    named: new Map(),
  };
  for (const part of itemsOf(owner, "templates")) {
    const template = addTemplate(owner, part);
    if (!owner.named.has(part.name)) owner.named.set(part.name, template);
  }
  return owner;
}

function addTemplate(owner: Definition, { name, path, fields }: NamedPart, inlineOf?: Call): Template {
  const type = TEMPLATE_TYPES.find((each) => isSet(fields[each]));
  const template: Template = { name, path, fields, owner, type, calls: [], inlineOf };
  owner.templates.push(template);
  const groups = type === "dag" ? [["dag", "tasks"]] : listAt(fields, "steps").map((_, index) => ["steps", index]);
  for (const [group, list] of groups.entries()) {
    for (const part of itemsOf(template, ...list)) {
      const call: Call = { name: part.name, path: part.path, fields: part.fields, template, group };
      const inline = partOf(call, "inline");
      if (inline) call.inline = addTemplate(owner, inline, call);
      template.calls.push(call);
    }
  }
  return template;
}

export function partOf(parent: Part, ...path: FieldPath): NamedPart | undefined {
  if (!parent.fields[path[0] ?? ""]) return undefined;
  const fields = valueAt(parent.fields, ...path);
  return isFields(fields) ? { name: textAt(fields, "name") ?? "", path: parent.path.concat(path), fields } : undefined;
}

export function itemsOf(parent: Part, ...list: FieldPath): NamedPart[] {
  if (!parent.fields[list[0] ?? ""]) return [];
  return listAt(parent.fields, ...list).flatMap((_, index) => partOf(parent, ...list, index) ?? []);
}

/** Returns false for an inherited part. */
export function isWrittenIn({ spec }: Definition, { path, fields }: Part): boolean {
  return valueAt({ spec }, ...path) === fields;
}

export function namesAt(fields: Fields, ...list: FieldPath): string[] {
  return listAt(fields, ...list).map((item) => textAt(item, "name") ?? "");
}

/** Each hook is named by its key. */
export function hooksOf(parent: Part): NamedPart[] {
  return Object.keys(fieldsAt(parent.fields, "hooks")).flatMap((name) => {
    const hook = partOf(parent, "hooks", name);
    return hook ? { ...hook, name } : [];
  });
}

/** Argo cannot tell null or an empty text from an absent field. */
export function isSet(value: unknown): boolean {
  return value !== undefined && value !== null && value !== "";
}

/** A map or list gives "", because the schema check reports it. */
export function asText(value: unknown): string {
  return typeof value === "object" ? "" : String(value ?? "");
}

export function isCall(caller: Part): caller is Call {
  return "group" in caller;
}

export function runsPod({ type }: Template): boolean {
  return POD_TYPES.some((each) => each === type);
}

/** Argo calls a template that does its own work a leaf. */
export function isLeaf(template: Template): boolean {
  return runsPod(template) || template.type === "http" || template.type === "plugin";
}

/** Returns the user's containers, without those that Argo adds. */
export function containersOf(template: Part): NamedPart[] {
  const main = partOf(template, "container") ?? partOf(template, "script");
  return [
    ...(main ? [{ ...main, name: "main" }] : []),
    ...itemsOf(template, "containerSet", "containers"),
    ...itemsOf(template, "sidecars"),
    ...itemsOf(template, "initContainers"),
  ];
}

/** Returns the mounts for which Argo looks up a volume. */
export function mountsOf(template: Part): NamedPart[] {
  const holders = [
    ...["container", "script", "containerSet"].flatMap((field) => partOf(template, field) ?? []),
    ...["initContainers", "sidecars"].flatMap((field) => itemsOf(template, field)),
  ];
  return holders.flatMap((holder) => itemsOf(holder, "volumeMounts"));
}

/** Fills in the workflow's parameters and keeps other tags, as Argo does before it validates. */
export function withParameters({ fields }: Definition, text: string | undefined): string | undefined {
  if (text === undefined || !hasTag(text)) return text;
  const parameters = listAt(fields, "arguments", "parameters");
  return replaceTags(text, ({ body, text: tag }) => {
    const parameter = parameters.find((each) => `workflow.parameters.${textAt(each, "name")}` === body.trim());
    return textAt(parameter, "value") ?? tag;
  });
}

export function loopsOf({ fields }: Part): string[] {
  return ["withItems", "withParam", "withSequence"].filter((field) =>
    field === "withItems" ? listAt(fields, field).length > 0 : isSet(fields[field]),
  );
}
