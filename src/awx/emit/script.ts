import { readFileSync } from "node:fs";
import type { Fields } from "../../lib/fields.ts";
import { type Call, type Inventory, isLaunchable, mergeCredentials, type Template } from "../model/definitions.ts";
import { pack } from "../model/encoding.ts";

const MODULES = [
  "main",
  "pod",
  "reports",
  "variables",
  "credentials",
  "project",
  "inventory",
  "playbook",
  "millrace_stats",
];

let runner: string | undefined;

/** Returns the Python that every pod runs. It is embedded verbatim, so any edit in runner/ changes users' manifests. */
export function runnerCode(): string {
  const read = (name: string): string =>
    readFileSync(new URL(`../runner/${name}.py`, import.meta.url), "utf8").replaceAll("\r\n", "\n");
  runner ??= [
    "FILES = {}\n",
    ...MODULES.map((name) => `FILES["${name}.py"] = r'''\n${read(name)}'''\n`),
    read("start"),
  ].join("\n");
  return runner;
}

/** Packs what the runner needs to know about a call and everything that it runs. */
export function packPlan(root: Call, inventories: readonly Inventory[]): string {
  const templates = new Map<string, Fields>();
  const planCall = ({ action, prompts, vars, credentials }: Call): Fields => {
    if (!isLaunchable(action)) return { action };
    if (!templates.has(action.key)) templates.set(action.key, planTemplate(action));
    const merged = action.kind === "job" ? mergeCredentials(action.credentials, credentials) : undefined;
    return { action: { kind: action.kind, key: action.key }, prompts, vars, credentials: merged };
  };
  const planTemplate = (template: Template): Fields => {
    const { name, vars, survey, asks, prompts } = template;
    const own =
      template.kind === "job"
        ? { project: template.project, playbook: template.playbook, options: template.options }
        : {
            nodes: template.nodes.map((node) => ({
              task: node.task,
              after: node.parents.map(({ task }) => task),
              ...planCall(node),
            })),
          };
    return { name, vars, survey, asks, prompts, ...own };
  };
  const plan = { root: planCall(root), templates: Object.fromEntries(templates) };
  return pack({ ...plan, inventories: Object.fromEntries(inventories.map((one) => [one.key, one])) }, 1);
}
