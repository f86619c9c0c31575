import { ARGO_API_VERSION } from "../../argo/kinds.ts";
import type { AwxOptions } from "../../config/awx.ts";
import type { Fields, KubeObject, ObjectMeta } from "../../kube/object.ts";
import type { Schedule } from "../build/schedule.ts";
import { CONTEXT_PARAMETER, DESCRIPTOR_ANNOTATION, KEPT_PARAMETER, LAUNCH_PARAMETER } from "../descriptor.ts";
import { pack } from "../encoding.ts";
import { kubernetesLabels } from "../labels.ts";
import type { Call, Inventory, Template } from "../model.ts";
import { describeTemplate } from "./describe.ts";
import { podDefaults, podSecurityOf } from "./pod.ts";
import { packPlan } from "./script.ts";
import { addCall, type Draft, ENTRYPOINT, mutexOf } from "./steps.ts";

/** A restart of Argo's controller loses no firing, and resuming a schedule seldom makes up for one. */
const CATCH_UP_SECONDS = 600;
const KEPT_RUNS = 10;

export interface Surroundings {
  readonly options: AwxOptions;
  readonly inventories: ReadonlyMap<string, Inventory>;
  /** The inventories that a launch may choose, where the template asks for one. */
  readonly choices: readonly Inventory[];
}

export interface Emitted {
  readonly object: KubeObject;
  /** Of the definitions that each pod carries. */
  readonly planBytes: number;
}

/** One object that holds all it runs, so that a run keeps the definitions it started with. */
export function workflowTemplateOf(
  around: Surroundings,
  name: string,
  call: Call & { action: Template },
  schedule?: string,
): Emitted {
  const { options, inventories } = around;
  const template = call.action;
  const choices = template.asks.includes("inventory") ? around.choices : [];
  const hasPasswords = template.passwords.length > 0;
  const draft: Draft = {
    options,
    inventories,
    hasPasswords,
    templates: new Map(),
    usedInventories: new Set(),
    pullSecrets: new Set(),
  };
  addCall(draft, call, { path: [], offered: [undefined, ...choices.map(({ key }) => key)], secrets: [] });
  const plan = packPlan(call, [...draft.usedInventories]);
  const templates = [...draft.templates.values()];
  const labels = kubernetesLabels(template.labels);
  const spec = {
    entrypoint: ENTRYPOINT,
    arguments: {
      parameters: [
        { name: LAUNCH_PARAMETER, value: "{}" },
        { name: KEPT_PARAMETER, value: "" },
        { name: CONTEXT_PARAMETER, value: "{}" },
      ],
    },
    synchronization: mutexOf(template),
    serviceAccountName: options.serviceAccount,
    securityContext: podSecurityOf(options),
    imagePullSecrets:
      draft.pullSecrets.size > 0 ? [...draft.pullSecrets].map((secret) => ({ name: secret })) : undefined,
    templates,
    workflowMetadata: {
      labels,
      annotations: { [DESCRIPTOR_ANNOTATION]: pack(describeTemplate(template, choices, schedule)) },
    },
    templateDefaults: templates.some(({ script }) => script) ? podDefaults(options, plan) : undefined,
  };
  return { object: argoObject("WorkflowTemplate", metadataOf(name, template, labels), spec), planBytes: plan.length };
}

/** `launch` is empty where the template has the schedule's values built in. */
export function cronWorkflowOf(name: string, schedule: Schedule, template: string, launch: Fields): KubeObject {
  const { schedules, timezone, when, mayRunLate } = schedule.timetable;
  const { action, labels } = schedule.call;
  const metadata = metadataOf(name, schedule, kubernetesLabels([...action.labels, ...labels]));
  const annotations = { ...metadata.annotations, "millrace.dev/awx-rrule": schedule.rrule };
  return argoObject(
    "CronWorkflow",
    { ...metadata, annotations },
    {
      schedules,
      timezone,
      when,
      suspend: schedule.enabled ? undefined : true,
      startingDeadlineSeconds: mayRunLate ? CATCH_UP_SECONDS : undefined,
      successfulJobsHistoryLimit: KEPT_RUNS,
      failedJobsHistoryLimit: KEPT_RUNS,
      workflowMetadata: labels.length > 0 ? { labels: kubernetesLabels(labels) } : undefined,
      workflowSpec: {
        workflowTemplateRef: { name: template },
        arguments: { parameters: [{ name: LAUNCH_PARAMETER, value: pack({ ...launch, schedule: schedule.name }) }] },
      },
    },
  );
}

function metadataOf(
  name: string,
  awx: Pick<Template, "name" | "description">,
  labels?: Record<string, string>,
): ObjectMeta {
  const description: Record<string, string> = awx.description
    ? { "workflows.argoproj.io/description": awx.description }
    : {};
  return { name, labels, annotations: { "workflows.argoproj.io/title": awx.name, ...description } };
}

/** The trip through JSON drops what is undefined, and shares nothing between objects. */
function argoObject(kind: string, metadata: ObjectMeta, spec: Fields): KubeObject {
  return JSON.parse(JSON.stringify({ apiVersion: ARGO_API_VERSION, kind, metadata, spec }));
}
