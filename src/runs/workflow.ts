import { randomInt } from "node:crypto";
import { ARGO_API_VERSION } from "../argo/kinds.ts";
import { isOffloaded } from "../argo/nodes.ts";
import type { KubeClient, Target } from "../kube/client.ts";
import { CodedError } from "../lib/errors.ts";
import { type Fields, fieldsAt, listAt, textAt, valueAt } from "../lib/fields.ts";
import type { KubeObject } from "../model/object.ts";

export const WORKFLOWS = { apiVersion: ARGO_API_VERSION, kind: "Workflow" } as const;

export const ARGO_PREFIX = "workflows.argoproj.io/";
export const TEMPLATE_LABEL = `${ARGO_PREFIX}workflow-template`;
export const CLUSTER_TEMPLATE_LABEL = `${ARGO_PREFIX}cluster-workflow-template`;
export const SCHEDULE_LABEL = `${ARGO_PREFIX}cron-workflow`;
export const INSTANCE_LABEL = `${ARGO_PREFIX}controller-instanceid`;
export const RELAUNCHED_LABEL = `${ARGO_PREFIX}resubmitted-from-workflow`;
export const SCHEDULED_TIME_ANNOTATION = `${ARGO_PREFIX}scheduled-time`;

export const STARTED_BY_ANNOTATION = "millrace.dev/started-by";
export const CANCELED_BY_ANNOTATION = "millrace.dev/canceled-by";
/** Marks a run that millrace created suspended, and has yet to resume. */
export const HELD_ANNOTATION = "millrace.dev/held";

export const OFFLOADED =
  "Argo keeps this run's steps in its database, where only Argo Server can read and change them.";

/** A request about a run cannot be met. The code determines the HTTP status. */
export class RunError extends CodedError {
  declare readonly code: "not-found" | "invalid" | "conflict";

  constructor(code: RunError["code"], message: string, options?: ErrorOptions) {
    super(code, message, options);
  }
}

export interface RunRef {
  readonly namespace: string;
  readonly name: string;
}

export function runTarget({ namespace, name }: RunRef): Target {
  return { ...WORKFLOWS, namespace, name };
}

export async function readWorkflow(client: KubeClient, ref: RunRef): Promise<KubeObject> {
  const workflow = await client.get(runTarget(ref));
  if (!workflow) throw noSuchRun(ref);
  return workflow;
}

export function noSuchRun({ namespace, name }: RunRef): RunError {
  return new RunError("not-found", `There is no run "${name}" in namespace ${namespace}.`);
}

export function refuseOffloaded(workflow: KubeObject): void {
  if (isOffloaded(workflow)) throw new RunError("conflict", OFFLOADED);
}

/** Returns the run's spec, merged with its template's once Argo has read that. */
export function effectiveSpec(workflow: KubeObject): unknown {
  return valueAt(workflow, "status", "storedWorkflowTemplateSpec") ?? workflow.spec;
}

/** Returns the spec with these parameters, which replace any of the same name. */
export function withArguments(spec: Fields, given: ReadonlyMap<string, string>): Fields {
  const parameters = [
    ...listAt(spec, "arguments", "parameters").filter((parameter) => !given.has(textAt(parameter, "name") ?? "")),
    ...[...given].map(([name, value]) => ({ name, value })),
  ];
  return parameters.length > 0 ? { ...spec, arguments: { ...fieldsAt(spec, "arguments"), parameters } } : spec;
}

const SUFFIX_LETTERS = "bcdfghjklmnpqrstvwxz2456789";

/** Replaces `generateName`, so that a create whose response was lost can be repeated safely. */
export function newRunName(base: string): string {
  const suffix = Array.from({ length: 8 }, () => SUFFIX_LETTERS[randomInt(SUFFIX_LETTERS.length)]).join("");
  return `${base.slice(0, 54).replace(/[-.]+$/, "")}-${suffix}`;
}

/** Kubernetes writes its times in whole seconds. */
export function timestamp(ms: number): string {
  return new Date(ms).toISOString().replace(/\.\d+Z$/, "Z");
}

/** Returns the time of the last change to an object, or to the given top-level field. */
export function lastChangeMs({ metadata }: KubeObject, field?: string): number {
  const writes = (metadata.managedFields ?? []).filter(({ fieldsV1 }) => !field || fieldsV1?.[`f:${field}`]);
  return Math.max(...[metadata.creationTimestamp, ...writes.map(({ time }) => time)].map(timeMs));
}

/** Returns 0 for a time that is absent. */
export function timeMs(time: string | undefined): number {
  return Date.parse(time ?? "") || 0;
}
