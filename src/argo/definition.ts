import { type FieldPath, type Fields, fieldsAt, isFields, listAt, textAt, valueAt } from "../lib/fields.ts";
import type { KubeObject } from "../model/object.ts";
import { workflowSpecPath } from "./kinds.ts";
import { hasTag, replaceTags } from "./tags.ts";

const POD_TYPES = ["container", "containerSet", "script", "resource", "data"] as const;
export const TEMPLATE_TYPES = [...POD_TYPES, "http", "plugin", "suspend", "steps", "dag"] as const;
type TemplateType = (typeof TEMPLATE_TYPES)[number];

/** A map within an object. */
export interface Part {
  readonly path: FieldPath;
  readonly fields: Fields;
}

export interface NamedPart extends Part {
  /** Empty if it has none. */
  readonly name: string;
}

/** A Workflow, template or CronWorkflow, laid out for questions. Its path and fields are the workflow's spec. */
export interface Definition extends Part {
  readonly object: KubeObject;
  /** The object's `spec`, which in a CronWorkflow holds the workflow's. */
  readonly spec: Fields;
  /** Inline ones too. */
  readonly templates: Template[];
  readonly named: Map<string, Template>;
}

export interface Template extends NamedPart {
  readonly owner: Definition;
  readonly type?: TemplateType;
  /** Its steps or tasks. */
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

/** `spec` stands in for the object's own. */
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
  return isFields(fields) ? { name: nameOf(fields), path: parent.path.concat(path), fields } : undefined;
}

/** The maps in a list. */
export function itemsOf(parent: Part, ...list: FieldPath): NamedPart[] {
  const parts: NamedPart[] = [];
  if (!parent.fields[list[0] ?? ""]) return parts;
  listAt(parent.fields, ...list).forEach((fields, index) => {
    if (isFields(fields)) parts.push({ name: nameOf(fields), path: parent.path.concat(list, index), fields });
  });
  return parts;
}

function nameOf({ name }: Fields): string {
  return typeof name === "string" ? name : "";
}

/** False for a part that the object only inherits. */
export function isWrittenIn({ spec }: Definition, { path, fields }: Part): boolean {
  return valueAt({ spec }, ...path) === fields;
}

export function namesAt(fields: Fields, ...list: FieldPath): string[] {
  return listAt(fields, ...list).map((item) => textAt(item, "name") ?? "");
}

/** The hooks of a spec, step or task, each named by its key. */
export function hooksOf(parent: Part): NamedPart[] {
  if (!parent.fields.hooks) return [];
  return Object.keys(fieldsAt(parent.fields, "hooks")).flatMap((name) => {
    const hook = partOf(parent, "hooks", name);
    return hook ? { ...hook, name } : [];
  });
}

/** Argo cannot tell null or an empty text from an absent field. */
export function isSet(value: unknown): boolean {
  return value !== undefined && value !== null && value !== "";
}

/** Empty for a map or a list, which the schema reports. */
export function asText(value: unknown): string {
  return typeof value === "object" ? "" : String(value ?? "");
}

export function isCall(caller: Part): caller is Call {
  return "group" in caller;
}

export function runsPod({ type }: Template): boolean {
  return POD_TYPES.some((each) => each === type);
}

/** Argo's term for a template that does work of its own. */
export function isLeaf(template: Template): boolean {
  return runsPod(template) || template.type === "http" || template.type === "plugin";
}

/** The containers that a template's author wrote. */
export function containersOf(template: Part): NamedPart[] {
  const main = partOf(template, "container") ?? partOf(template, "script");
  return [
    ...(main ? [{ ...main, name: "main" }] : []),
    ...itemsOf(template, "containerSet", "containers"),
    ...itemsOf(template, "sidecars"),
    ...itemsOf(template, "initContainers"),
  ];
}

/** A text as Argo validates it: with the values that the spec gives its parameters. Other tags stay. */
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
