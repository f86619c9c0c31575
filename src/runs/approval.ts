import { parseGoDuration } from "../argo/duration.ts";
import type { ArgoNode } from "../argo/nodes.ts";
import { replaceTags } from "../argo/tags.ts";
import { IN_TIME_OUTPUT } from "../awx/model/descriptor.ts";
import { listAt, textAt, valueAt } from "../lib/fields.ts";
import type { KubeObject } from "../model/object.ts";
import type { Input } from "./values.ts";
import { effectiveSpec, timeMs } from "./workflow.ts";

export type Verdict = "approved" | "denied";

export interface Approval {
  readonly state: "waiting" | Verdict | "timed-out";
  /** The supplied outputs that an approver may fill in. */
  readonly inputs: readonly Input[];
  /** These three are known if the decision was made through millrace. */
  readonly by?: string;
  readonly at?: string;
  readonly comment?: string;
}

const DECISION = /^(Approved|Denied) by (.+?) at (\d{4}-[\d-]+T[\d:]+Z)(?:: (.*))?$/s;

/** A decision is stored as the node's message, so that Argo's own UI shows it too. */
export function decisionMessage(verdict: Verdict, by: string, at: string, comment?: string): string {
  const message = `${verdict === "approved" ? "Approved" : "Denied"} by ${by} at ${at}${comment ? `: ${comment}` : ""}`;
  // Exit handlers get this text in `workflow.failures`, where Argo would evaluate a tag.
  return message.replace(/\{(?=\{)/g, "{ ");
}

/** Describes a suspend node that was not canceled. Returns undefined for one that never waits. */
export function approvalOf(workflow: KubeObject, node: ArgoNode): Approval | undefined {
  if (node.phase === "Running") return { state: "waiting", inputs: suppliedInputs(node) };
  const [, word, by, at, comment] = DECISION.exec(node.message ?? "") ?? [];
  if (word) return { state: word === "Approved" ? "approved" : "denied", inputs: [], by, at, comment };
  const state = stateWithoutRecord(workflow, node);
  return state && { state, inputs: [], at: node.finishedAt };
}

export function suppliedInputs(node: ArgoNode): Input[] {
  return (node.outputs?.parameters ?? [])
    .filter(({ name, valueFrom }) => valueFrom?.supplied && name !== IN_TIME_OUTPUT)
    .map((output) => {
      // By Argo's convention the input of the same name holds the choices.
      const input = node.inputs?.parameters?.find(({ name }) => name === output.name);
      return {
        name: output.name,
        required: output.valueFrom?.default === undefined,
        default: output.valueFrom?.default,
        enum: output.enum ?? input?.enum,
        description: output.description ?? input?.description,
      };
    });
}

function stateWithoutRecord(workflow: KubeObject, node: ArgoNode): Approval["state"] | undefined {
  if (node.phase === "Failed") return /deadline/i.test(node.message ?? "") ? "timed-out" : "denied";
  const limitMs = durationMs(workflow, node);
  if (limitMs === 0 || !node.finishedAt) return undefined;
  // Both times were truncated to whole seconds.
  if (timeMs(node.finishedAt) - timeMs(node.startedAt) > limitMs - 1000) return "timed-out";
  return node.phase === "Succeeded" ? "approved" : undefined;
}

function durationMs(workflow: KubeObject, node: ArgoNode): number {
  const spec = effectiveSpec(workflow);
  const written = valueAt(templateOf(workflow, spec, node), "suspend", "duration") ?? "";
  const text = replaceTags(String(written), ({ body }) => {
    const [, scope, name] = /^\s*(inputs|workflow)\.parameters\.(\S+)\s*$/.exec(body) ?? [];
    const parameters =
      scope === "inputs" ? listAt(node, "inputs", "parameters") : listAt(spec, "arguments", "parameters");
    return textAt(named(parameters, name), "value") ?? "";
  });
  return parseGoDuration(/^\d+$/.test(text) ? `${text}s` : text) ?? Number.POSITIVE_INFINITY;
}

function templateOf(workflow: KubeObject, spec: unknown, node: ArgoNode): unknown {
  const { templateRef: ref, templateScope, templateName, displayName } = node;
  const stored = ref
    ? `${ref.clusterScope ? "cluster" : "namespaced"}/${ref.name}/${ref.template}`
    : `${templateScope}/${templateName}`;
  const templates = listAt(spec, "templates");
  const inline = (): unknown => {
    const calls = templates.flatMap((template) => [listAt(template, "steps"), listAt(template, "dag", "tasks")]);
    return valueAt(named(calls.flat(2), displayName?.replace(/\(.*/s, "")), "inline");
  };
  return valueAt(workflow, "status", "storedTemplates", stored) ?? named(templates, templateName) ?? inline();
}

function named(items: readonly unknown[], name: string | undefined): unknown {
  return name === undefined ? undefined : items.find((item) => textAt(item, "name") === name);
}
