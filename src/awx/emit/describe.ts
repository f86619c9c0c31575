import { knownValue } from "../build/variables.ts";
import type { Descriptor, NodeDescriptor } from "../descriptor.ts";
import { ENCRYPTED } from "../encoding.ts";
import { type Inventory, isLaunchable, type Node, needsInventory, type Question, type Template } from "../model.ts";

export function describeTemplate(template: Template, choices: readonly Inventory[], schedule?: string): Descriptor {
  const { kind, name, organization, description, asks, passwords, notifications } = template;
  return {
    kind,
    name,
    organization,
    description,
    schedule,
    asks,
    survey: template.survey.map(describeQuestion),
    passwords,
    inventories: choices.map(({ key, name }) => ({ key, name })),
    needsInventory: needsInventory(template),
    notifications,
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
    notifications: isLaunchable(action) && action.notifications.length > 0 ? action.notifications : undefined,
    nodes: action.kind === "workflow" ? action.nodes.map(describeNode) : undefined,
  };
}
