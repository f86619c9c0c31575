import type { Fields } from "../../lib/fields.ts";
import {
  type Action,
  type Call,
  type EdgeKind,
  type Environment,
  type Inventory,
  isLaunchable,
  mergeCredentials,
  type Node,
  type Template,
  type Workflow,
} from "../model/definitions.ts";
import { ENTRYPOINT, IN_TIME_OUTPUT, KEPT_PARAMETER } from "../model/descriptor.ts";
import { slugOf } from "../model/names.ts";
import type { AwxOptions } from "../model/options.ts";
import { secretsIn } from "../model/secret-values.ts";
import { NODE_INPUTS, OMITTED_INPUT, podTemplate } from "./pod.ts";

const SECONDS = {
  inputs: { parameters: [{ name: "seconds" }] },
  suspend: { duration: "{{inputs.parameters.seconds}}" },
};
const SUSPENDS = {
  wait: SECONDS,
  approval: { suspend: {} },
  "timed-approval": { ...SECONDS, outputs: { parameters: [{ name: IN_TIME_OUTPUT, valueFrom: { supplied: {} } }] } },
  finish: { suspend: { duration: "0" } },
} as const;

export interface EmitContext {
  readonly options: AwxOptions;
  readonly inventories: ReadonlyMap<string, Inventory>;
}

/** The Argo templates of one object so far, and the inventories and pull secrets that they need. */
export interface Draft extends EmitContext {
  readonly hasPasswords: boolean;
  readonly templates: Map<string, Fields>;
  readonly usedInventories: Set<Inventory>;
  readonly pullSecrets: Set<string>;
}

/** What a call inherits from its enclosing workflows. */
interface Inherited {
  readonly path: readonly string[];
  /** The keys of the inventories that may be inherited. An undefined item means no inventory. */
  readonly offered: readonly (string | undefined)[];
  readonly secrets: readonly string[];
}

export function mutexOf({ simultaneous, key }: Template): Fields | undefined {
  return simultaneous ? undefined : { mutexes: [{ name: `awx-${key}` }] };
}

/** Adds the template that makes a call, and those that it needs. Returns its name. */
export function addCall(draft: Draft, call: Call, outer: Inherited): string {
  const { action } = call;
  if (action.kind === "wait") return addSuspend(draft, "wait");
  if (action.kind === "approval") return addSuspend(draft, action.seconds > 0 ? "timed-approval" : "approval");
  const { path } = outer;
  const name = templateName(path);
  // Reserving the name puts the caller before the templates that it calls.
  draft.templates.set(name, {});
  const context = isLaunchable(action) ? enter(call, action, outer) : { path, offered: [], secrets: [] };
  const body = action.kind === "workflow" ? dagOf(draft, action, context) : podOf(draft, call, context);
  // The outermost template's mutex is the run's, so that the whole run queues.
  const synchronization = isLaunchable(action) && path.length > 0 ? mutexOf(action) : undefined;
  draft.templates.set(name, { name, synchronization, ...body });
  return name;
}

function templateName(path: readonly string[]): string {
  const name = `node-${path.join("--")}`;
  return path.length === 0 ? ENTRYPOINT : name.length <= 63 ? name : `node-${slugOf(path.join(" then "))}`;
}

function addSuspend(draft: Draft, name: keyof typeof SUSPENDS): string {
  draft.templates.set(name, { name, ...SUSPENDS[name] });
  return name;
}

function enter(call: Call, template: Template, { path, offered, secrets }: Inherited): Inherited {
  const isAsked = template.asks.includes("inventory");
  const taken = offered.map(
    (key) => (isAsked ? key : undefined) ?? call.prompts.inventory ?? template.prompts.inventory,
  );
  return {
    path,
    offered: [...new Set(taken)],
    secrets: [...secrets, ...secretsIn([call.vars, template.vars, template.survey])],
  };
}

function dagOf(draft: Draft, { nodes }: Workflow, context: Inherited): Fields {
  const tasks = nodes.map((node) => {
    const path = [...context.path, node.task];
    const inherited = context.path.length > 0 ? `{{inputs.parameters.${OMITTED_INPUT}}}` : undefined;
    const omitted = [inherited, omittedBefore(node, nodes, context.path)].filter(Boolean).join(",");
    return {
      name: node.task,
      template: addCall(draft, node, { ...context, path }),
      depends: dependsOf(node),
      when: `{{='${path.join("_")}' not in split(workflow.parameters.${KEPT_PARAMETER}, ',')}}`,
      arguments: argumentsOf(node, omitted),
    };
  });
  // This name cannot clash, because no node's task has two dashes in a row.
  const last = { name: "awx--finish", template: addSuspend(draft, "finish"), depends: finishDepends(nodes) };
  return { inputs: context.path.length > 0 ? NODE_INPUTS : undefined, dag: { tasks: [...tasks, last] } };
}

function argumentsOf({ action }: Node, omitted: string): Fields | undefined {
  if (action.kind === "wait" || action.kind === "approval") {
    const isTimed = action.kind === "wait" || action.seconds > 0;
    return isTimed ? { parameters: [{ name: "seconds", value: String(action.seconds) }] } : undefined;
  }
  return omitted ? { parameters: [{ name: OMITTED_INPUT, value: omitted }] } : undefined;
}

function podOf(draft: Draft, call: Call, { path, offered, secrets }: Inherited): Fields {
  const { action } = call;
  const inventories = offered.flatMap((key) => draft.inventories.get(key ?? "") ?? []);
  for (const inventory of inventories) draft.usedInventories.add(inventory);
  const environment = call.environment ?? environmentOf(action);
  if (environment?.pullSecret) draft.pullSecrets.add(environment.pullSecret);
  const isJob = action.kind === "job";
  const parts = isJob ? [action.project, mergeCredentials(action.credentials, call.credentials), inventories] : action;
  return podTemplate(draft.options, {
    path,
    environment,
    secrets: [...new Set([...secrets, ...secretsIn(parts)])],
    hasPasswords: draft.hasPasswords,
    labels: isJob ? [...action.labels, ...call.labels] : [],
  });
}

function environmentOf(action: Action): Environment | undefined {
  if (action.kind === "job") return action.environment;
  if (action.kind === "project-update") return action.project.environment;
  return action.kind === "inventory-update" ? action.source.environment : undefined;
}

// A task is Skipped only when a relaunch keeps its success. One that AWX would not run is Omitted.
const RESULTS: Readonly<Record<EdgeKind, readonly string[]>> = {
  success: ["Succeeded", "Skipped"],
  failure: ["Failed", "Errored"],
  always: ["Succeeded", "Skipped", "Failed", "Errored"],
};

function anyResult(task: string, results: readonly string[]): string {
  return `(${results.map((result) => `${task}.${result}`).join(" || ")})`;
}

/** Argo, like AWX, waits for every parent before it decides. */
function dependsOf({ parents, convergeAll }: Node): string | undefined {
  return parents.map(({ task, on }) => anyResult(task, RESULTS[on])).join(convergeAll ? " && " : " || ") || undefined;
}

/**
 * Returns `depends` for the last task, which decides the DAG's result. It runs unless a node failed that has no failure
 * or always edge.
 */
function finishDepends(nodes: readonly Node[]): string | undefined {
  const handled = new Set(
    nodes.flatMap(({ parents }) => parents.filter(({ on }) => on !== "success").map(({ task }) => task)),
  );
  const isAcceptable = ({ task }: Node): string =>
    anyResult(task, [...RESULTS[handled.has(task) ? "always" : "success"], "Omitted"]);
  return nodes.map(isAcceptable).join(" && ") || undefined;
}

/**
 * Returns an expression for the ancestors that did not run, because artifacts do not pass through them. They can exist
 * only if some node needs just one of several parents.
 */
function omittedBefore(
  { parents: [parent] }: Node,
  nodes: readonly Node[],
  path: readonly string[],
): string | undefined {
  if (!parent || !nodes.some(({ parents, convergeAll }) => parents.length > 1 && !convergeAll)) return undefined;
  const omitted = "filter(keys(tasks), get(get(tasks, #), 'status') == 'Omitted')";
  // Argo tries the expression once before `tasks` holds the ancestors. Reading a parent makes that try fail.
  return `{{=tasks['${parent.task}'].status == '' ? '' : join(map(${omitted}, '${[...path, ""].join("_")}' + #), ',')}}`;
}
