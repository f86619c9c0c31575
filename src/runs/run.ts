import { ARGO_GROUP, isTemplateKind } from "../argo/kinds.ts";
import { isOffloaded } from "../argo/nodes.ts";
import { allMentionsIn } from "../argo/references.ts";
import { hasEnded, resultOf } from "../argo/run-result.ts";
import { hasTag } from "../argo/tags.ts";
import { fieldsAt, textAt, valueAt } from "../lib/fields.ts";
import type { KubeObject, ObjectRef } from "../model/object.ts";
import { type AppId, RUN_ANNOTATION } from "../state/ownership.ts";
import { type NodeStatuses, notifyingNodes } from "./awx-events.ts";
import { failedStepOf } from "./failed-step.ts";
import { type Mark, markOf } from "./mark.ts";
import { type Progress, progressOf } from "./progress.ts";
import type { RunStatus } from "./step.ts";
import { allSteps, stepsOf } from "./steps.ts";
import {
  CANCELED_BY_ANNOTATION,
  CLUSTER_TEMPLATE_LABEL,
  HELD_ANNOTATION,
  type RunRef,
  SCHEDULE_LABEL,
  STARTED_BY_ANNOTATION,
  TEMPLATE_LABEL,
} from "./workflow.ts";

interface WaitingStep {
  readonly id: string;
  readonly since?: string;
}

/** A summary of a Workflow, whose size does not grow with the number of steps. */
export interface Run extends RunRef {
  readonly uid: string;
  readonly status: RunStatus;
  readonly message?: string;
  /** The step that made the run fail. */
  readonly failedStep?: { readonly id: string; readonly message?: string };
  /** For a run with its own spec, this is the schedule's name, `once`, `verify` or empty. */
  readonly template: string;
  readonly templateKind?: "WorkflowTemplate" | "ClusterWorkflowTemplate";
  /** The other templates that its steps refer to. */
  readonly calls: readonly ObjectRef[];
  readonly schedule?: string;
  readonly purpose?: "once" | "verify";
  readonly mark?: Mark;
  /** millrace has yet to release the run, and may replace it. */
  readonly isHeld?: boolean;
  readonly startedBy?: string;
  readonly canceledBy?: string;
  readonly createdAt: string;
  /** These times are of the latest attempt, because `argo retry` starts the same run again. */
  readonly startedAt?: string;
  readonly finishedAt?: string;
  readonly progress: Progress;
  readonly waiting: readonly WaitingStep[];
  /** In an AWX run, these are the nodes whose own templates have notifications. */
  readonly notifying?: NodeStatuses;
  /** The steps are in Argo's database, so `waiting` is empty even if one waits. */
  readonly offloaded: boolean;
  /** Argo no longer has the run, and this is what the history kept of it. */
  readonly deleted?: boolean;
}

export interface TracedRun extends Run {
  readonly app?: AppId;
  /** The commit that was live when the run started. */
  readonly revision?: string;
  /** What the run itself names, if `template` is one of its app's that it only calls. */
  readonly ownTemplate?: string;
}

const MAX_MESSAGE_LENGTH = 1000;
const MAX_CALLS = 20;
const NONE: readonly never[] = [];

export function summarise(workflow: KubeObject): Run {
  const { name, namespace = "", uid = "", creationTimestamp = "", labels = {}, annotations = {} } = workflow.metadata;
  const waiting = hasEnded(workflow) ? NONE : waitingSteps(workflow);
  const template = templateOf(workflow);
  const schedule = labels[SCHEDULE_LABEL];
  const purpose = (["once", "verify"] as const).find((word) => word === annotations[RUN_ANNOTATION]);
  const status = statusOf(workflow, waiting);
  const failed = status === "failed" ? failedStepOf(workflow) : undefined;
  return {
    namespace,
    name,
    uid,
    status,
    message: shortMessage(textAt(workflow, "status", "message")),
    failedStep: failed && { id: failed.id, message: shortMessage(failed.message) },
    template: template?.name ?? schedule ?? purpose ?? "",
    templateKind: template?.kind,
    calls: callsOf(workflow, template),
    schedule,
    purpose,
    mark: markOf(workflow),
    isHeld: annotations[HELD_ANNOTATION] ? true : undefined,
    startedBy: annotations[STARTED_BY_ANNOTATION],
    canceledBy: annotations[CANCELED_BY_ANNOTATION],
    createdAt: creationTimestamp,
    startedAt: textAt(workflow, "status", "startedAt"),
    finishedAt: textAt(workflow, "status", "finishedAt"),
    progress: progressOf(workflow),
    waiting,
    notifying: notifyingNodes(workflow),
    offloaded: isOffloaded(workflow),
  };
}

export function isFinished({ status }: Pick<Run, "status">): boolean {
  return status === "successful" || status === "failed" || status === "canceled";
}

/** Returns the run's CronWorkflow and then its template, as far as it has them. */
export function originsOf(run: Pick<Run, "namespace" | "schedule" | "template" | "templateKind">): ObjectRef[] {
  const { namespace, schedule, template, templateKind } = run;
  const origins: ObjectRef[] = schedule ? [{ group: ARGO_GROUP, kind: "CronWorkflow", namespace, name: schedule }] : [];
  if (!templateKind) return origins;
  const home = templateKind === "WorkflowTemplate" ? namespace : "";
  return [...origins, { group: ARGO_GROUP, kind: templateKind, namespace: home, name: template }];
}

/** Returns the objects through which a run can belong to an app. The first that any app has decides. */
export function definitionsOf(run: Run): ObjectRef[] {
  return [...originsOf(run), ...run.calls];
}

/** All creation times have one format, so they can be compared as text. */
export function newestFirst(one: Run, other: Run): number {
  if (one.createdAt === other.createdAt) return one.name < other.name ? -1 : 1;
  return one.createdAt > other.createdAt ? -1 : 1;
}

function waitingSteps(workflow: KubeObject): WaitingStep[] {
  const steps = allSteps(stepsOf(workflow)).filter(({ approval }) => approval?.state === "waiting");
  return steps.map(({ id, startedAt }) => ({ id, since: startedAt }));
}

function templateOf(workflow: KubeObject): { kind: Run["templateKind"]; name: string } | undefined {
  const { labels = {} } = workflow.metadata;
  const reference = fieldsAt(workflow, "spec", "workflowTemplateRef");
  const name = textAt(reference, "name") ?? labels[TEMPLATE_LABEL] ?? labels[CLUSTER_TEMPLATE_LABEL];
  const isNamespaced = reference.name ? reference.clusterScope !== true : name === labels[TEMPLATE_LABEL];
  return name ? { kind: isNamespaced ? "WorkflowTemplate" : "ClusterWorkflowTemplate", name } : undefined;
}

function statusOf(workflow: KubeObject, waiting: readonly WaitingStep[]): RunStatus {
  const result = resultOf(workflow);
  if (result) return result;
  const phase = textAt(workflow, "status", "phase");
  if (phase !== "Running" || workflow.metadata.annotations?.[HELD_ANNOTATION]) return "pending";
  return waiting.length > 0 || valueAt(workflow, "spec", "suspend") === true ? "waiting" : "running";
}

/** Argo lists the templates that it has resolved, which includes those that other templates call. */
function callsOf(workflow: KubeObject, own: ReturnType<typeof templateOf>): readonly ObjectRef[] {
  const resolved = allMentionsIn({ section: "object", source: workflow, path: [] });
  const calls = new Map<string, ObjectRef>();
  for (const mention of resolved) {
    if ("section" in mention || !isTemplateKind(mention) || hasTag(mention.name)) continue;
    const { group, kind, name, namespace = workflow.metadata.namespace ?? "" } = mention;
    if (kind !== own?.kind || name !== own.name) calls.set(`${kind} ${name}`, { group, kind, namespace, name });
  }
  return calls.size > 0 ? [...calls.values()].slice(0, MAX_CALLS) : NONE;
}

function shortMessage(message: string | undefined): string | undefined {
  if (!message || message.length <= MAX_MESSAGE_LENGTH) return message || undefined;
  // A slice would keep the whole text in memory.
  return Buffer.from(`${message.slice(0, MAX_MESSAGE_LENGTH)}…`).toString();
}
