import { parseGoDuration } from "../../argo/duration.ts";
import { depthFirst, groupBy } from "../../lib/graph.ts";
import { didYouMean } from "../../lib/suggest.ts";
import {
  type Action,
  type EdgeKind,
  isLaunchable,
  type Node,
  needsInventory,
  type Workflow,
} from "../model/definitions.ts";
import { distinctSlugs, slugOf } from "../model/names.ts";
import { nestedEntries } from "../read/catalogue.ts";
import { Definition, type Entry } from "../read/definition.ts";
import { evaluate } from "../read/jinja.ts";
import { Report } from "../read/report.ts";
import { child, type Source } from "../read/source.ts";
import { displayText, flagOf, integerOf, listOf, mapOf, referenceOf, textOf } from "../read/values.ts";
import type { Builder } from "./builder.ts";
import { callOf, targetOf } from "./call.ts";
import { makeInventorySource } from "./inventory.ts";
import { makeProject } from "./project.ts";
import { launchableOf, makeJobTemplate } from "./template.ts";

/** Argo allows 200 templates in an object and 200 tasks in a DAG, and a few of each are millrace's own. */
const MAX_NODES = 195;
const MAX_SECONDS = 10 * 365 * 86_400;
const NODE = "workflow_job_template_node";
/** Argo reads `depends` as an expression, where these are numbers or keywords. */
const RESERVED_TASK = /^(?:\d|(?:and|or|not|in|if|else|let|nil|true|false|matches|contains)$)/;
const NODE_LISTS = ["simplified_workflow_nodes", "workflow_nodes", "schema"];
const DESTROY_FLAGS = ["destroy_current_nodes", "destroy_current_schema"];

export function makeWorkflow(builder: Builder, definition: Definition): Workflow | undefined {
  const { entry, report } = definition;
  const tooLarge = (): undefined =>
    definition.problem("awx-unsupported", `"${entry.name}" has more than ${MAX_NODES} nodes, nested ones included.`);
  const entries = nodeEntries(builder, definition);
  if (entries.length > MAX_NODES || builder.stack.length > MAX_NODES) return tooLarge();
  const nodes = nodesOf(builder, entry, entries);
  const passwords = nodes.flatMap(({ action }) => (isLaunchable(action) ? action.passwords : []));
  const launchable = launchableOf(builder, definition, entry.organization, passwords);
  definition.finish("schedules", ...DESTROY_FLAGS);
  const offersInventory = launchable.prompts.inventory !== undefined || launchable.asks.includes("inventory");
  for (const { id, action, prompts } of offersInventory || definition.at("inventory") ? [] : nodes) {
    if (action.kind !== "job" || !needsInventory(action) || prompts.inventory) continue;
    const message = `"${action.name}" asks for an inventory, and neither this node nor its workflow gives one.`;
    report.add("awx-invalid", entries.find(({ name }) => name === id)?.mentions[0] ?? definition.source, message);
  }
  const size = nodes.reduce((sum, { action }) => sum + 1 + (action.kind === "workflow" ? action.size : 0), 0);
  return size > MAX_NODES ? tooLarge() : { kind: "workflow", ...launchable, nodes, size };
}

function nodeEntries(builder: Builder, workflow: Definition): readonly Entry[] {
  const { entry, report } = workflow;
  workflow.at(...NODE_LISTS);
  const start = entry.mentions.findLastIndex(destroysEarlierNodes);
  const current = new Definition({ ...entry, mentions: entry.mentions.slice(Math.max(0, start)) as [Source] }, report);
  const inside = NODE_LISTS.flatMap((name) => current.every(name)).flatMap((list) => listOf(report, list));
  const outside = builder.within(entry, NODE).flatMap(({ mentions }) => mentions);
  return nestedEntries(report, entry, NODE, [...inside, ...outside]);
}

/** A flag that cannot be read counts as set, and is no error. */
function destroysEarlierNodes(mention: Source): boolean {
  const flags = DESTROY_FLAGS.map((name) => child(mention, name));
  return flags.some((flag) => flagOf(new Report(), flag) ?? Boolean(evaluate(flag).value));
}

function nodesOf(builder: Builder, workflow: Entry, entries: readonly Entry[]): readonly Node[] {
  const definitions = entries.map((entry) => new Definition(entry, builder.report));
  const ids = entries.map(({ name }) => name);
  const tasks = distinctSlugs(ids, (id) => (RESERVED_TASK.test(slugOf(id)) ? `n-${id}` : id), String);
  const taskOf = (id: string): string => tasks.get(id) ?? id;
  const edges = edgesOf(builder.report, definitions);
  return definitions.flatMap((definition) => {
    const id = definition.entry.name;
    const action = actionOf(builder, definition, workflow);
    if (!action) return [];
    const node = {
      id,
      task: taskOf(id),
      convergeAll: definition.flag("all_parents_must_converge") ?? false,
      parents: edges.filter(({ to }) => to === id).map(({ from, on }) => ({ task: taskOf(from), on })),
      ...callOf(builder, definition, action, { owner: builder.keyOf(workflow), prefix: taskOf(id) }),
    };
    definition.finish("identifier", "workflow_job_template", "workflow", "lookup_organization");
    return [node];
  });
}

function actionOf(builder: Builder, node: Definition, workflow: Entry): Action | undefined {
  const { report } = node;
  const template = node.reference("unified_job_template");
  const isApproval = template?.type?.startsWith("workflow_approval") === true;
  const approval = mapOf(report, node.at("approval_node", "create_approval_template"));
  const wait = node.at("wait");
  if (wait && (approval || template))
    return report.add("awx-invalid", wait, `A node with "wait" can do nothing else.`, "key");
  if (wait) return waitOf(node, wait);
  if (approval && template && !isApproval)
    return report.add("awx-invalid", approval, "A node is an approval or runs a template, not both.", "key");
  if (approval) return approvalOf(node, approval);
  if (!template) {
    const message = `The node "${node.entry.name}" needs "unified_job_template", "approval_node" or "wait". An old export loses approvals.`;
    return node.at("unified_job_template")?.value
      ? report.fail()
      : report.add("awx-unknown-reference", node.source, message);
  }
  if (isApproval) return approvalOf(node, template.source);
  const target = targetOf(builder, node, template, workflow);
  return target && runOf(builder, target, template.source);
}

function runOf(builder: Builder, target: Entry, at: Source): Action | undefined {
  const { kind, name } = target;
  if (kind === "job_template") return builder.build(target, makeJobTemplate);
  if (kind === "project") {
    const project = builder.build(target, makeProject);
    return project && { kind: "project-update", name, project };
  }
  if (kind === "inventory_source") {
    const source = builder.build(target, makeInventorySource);
    return source && { kind: "inventory-update", name, source };
  }
  if (!builder.stack.includes(target)) return builder.build(target, makeWorkflow);
  const cycle = [...builder.stack.slice(builder.stack.indexOf(target)), target].map((entry) => `"${entry.name}"`);
  return builder.report.add("awx-cycle", at, `The workflow contains itself: ${cycle.join(" -> ")}.`);
}

function approvalOf({ entry, report }: Definition, approval: Source): Action {
  return {
    kind: "approval",
    name: displayText(child(approval, "name")) ?? entry.name,
    description: displayText(child(approval, "description")),
    seconds: Math.min(MAX_SECONDS, integerOf(report, child(approval, "timeout")) ?? 0),
  };
}

function waitOf({ report }: Definition, source: Source): Action | undefined {
  const text = textOf(report, source);
  if (text === undefined) return report.fail();
  const inGo = /^[\d.]+$/.test(text) ? `${text}s` : text.replace(/^(\d+)d/, (_, days) => `${Number(days) * 24}h`);
  const seconds = (parseGoDuration(inGo) ?? -1) / 1000;
  if (seconds >= 0 && seconds <= MAX_SECONDS) return { kind: "wait", name: text, seconds: Math.ceil(seconds) };
  return report.add("awx-invalid", source, `"wait" must be a duration such as 90s, 10m, 1h30m or 2d.`);
}

interface Edge {
  readonly from: string;
  readonly to: string;
  readonly on: EdgeKind;
  readonly source: Source;
}

const EDGE_KINDS: readonly EdgeKind[] = ["success", "failure", "always"];

/** Returns the edges between a workflow's nodes, from every mention of each node. */
function edgesOf(report: Report, nodes: readonly Definition[]): readonly Edge[] {
  const ids = new Set(nodes.map(({ entry }) => entry.name));
  const edges = new Map<string, Edge>();
  for (const edge of nodes.flatMap(writtenEdges)) {
    const { from, to, on, source } = edge;
    const pair = JSON.stringify([from, to]);
    const earlier = edges.get(pair)?.on ?? on;
    if (!ids.has(to))
      report.add("awx-unknown-reference", source, `The workflow has no node "${to}".${didYouMean(to, ids)}`);
    else if (earlier === on) edges.set(pair, edge);
    else report.add("awx-invalid", source, `"${to}" follows "${from}" on both ${earlier} and ${on}. Keep one edge.`);
  }
  reportCycle(report, [...edges.values()]);
  return [...edges.values()];
}

function writtenEdges(node: Definition): readonly Edge[] {
  const { report, entry } = node;
  return EDGE_KINDS.flatMap((on) =>
    node
      .every(`${on}_nodes`)
      .flatMap((list) => listOf(report, list))
      .flatMap((item) => referenceOf(report, item, "identifier") ?? [])
      .map(({ name, source }) => ({ from: entry.name, to: name, on, source })),
  );
}

function reportCycle(report: Report, edges: readonly Edge[]): void {
  const outgoing = groupBy(edges, ({ from }) => [from]);
  const successorsOf = (id: string): string[] => outgoing.get(id)?.map(({ to }) => to) ?? [];
  depthFirst(outgoing.keys(), successorsOf, (to, path) => {
    const { source } = edges.find((edge) => edge.from === path.at(-1) && edge.to === to) as Edge;
    report.add("awx-cycle", source, `The nodes form a cycle: ${[...path.slice(path.indexOf(to)), to].join(" -> ")}.`);
  });
}
