import {
  type Inventory,
  isLaunchable,
  type Node,
  needsInventory,
  type Question,
  type Template,
} from "../model/definitions.ts";
import type { Descriptor, NodeDescriptor, Route } from "../model/descriptor.ts";
import { ENCRYPTED } from "../model/encoding.ts";
import { knownValue } from "../model/secret-values.ts";

export function describeTemplate(template: Template, choices: readonly Inventory[]): Descriptor {
  const { kind, name, organization, description, asks, passwords } = template;
  return {
    kind,
    name,
    organization,
    description,
    asks,
    survey: template.survey.map(describeQuestion),
    passwords,
    inventories: choices.map(({ key, name }) => ({ key, name })),
    needsInventory: needsInventory(template),
    nodes: template.kind === "workflow" ? template.nodes.map(describeNode) : [],
  };
}

function describeQuestion(question: Question): Question {
  return question.default === undefined
    ? question
    : { ...question, default: knownValue(question.default) ?? ENCRYPTED };
}

function describeNode({ id, task, parents, action }: Node): NodeDescriptor {
  return {
    id,
    task,
    parents,
    kind: action.kind,
    name: action.name,
    description: action.kind === "approval" ? action.description : undefined,
    notifies: (isLaunchable(action) && action.notifications.length > 0) || undefined,
    nodes: action.kind === "workflow" ? action.nodes.map(describeNode) : undefined,
  };
}

/** Returns the notifications of a template and of the templates that its nodes run. */
export function describeRoutes(template: Template, node?: string): readonly Route[] {
  const inner = (template.kind === "workflow" ? template.nodes : []).flatMap(({ id, action }) =>
    isLaunchable(action) ? describeRoutes(action, node === undefined ? id : `${node}/${id}`) : [],
  );
  return [...template.notifications.map((notification) => ({ ...notification, node })), ...inner];
}
