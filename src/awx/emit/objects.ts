import { ARGO_API_VERSION } from "../../argo/kinds.ts";
import type { Fields } from "../../lib/fields.ts";
import type { KubeObject, ObjectMeta } from "../../model/object.ts";
import {
  type Call,
  type Inventory,
  isLaunchable,
  mergeCredentials,
  type Node,
  needsInventory,
  type Question,
  type Schedule,
  type Template,
} from "../model/definitions.ts";
import {
  CONTEXT_PARAMETER,
  DESCRIPTOR_ANNOTATION,
  type Descriptor,
  ENTRYPOINT,
  KEPT_PARAMETER,
  KIND_LABEL,
  LAUNCH_PARAMETER,
  NOTIFICATIONS_ANNOTATION,
  type NodeDescriptor,
  type Route,
  RRULE_ANNOTATION,
  TITLE_ANNOTATION,
} from "../model/descriptor.ts";
import { ENCRYPTED, escapedJson, pack } from "../model/encoding.ts";
import { kubernetesLabels } from "../model/names.ts";
import { knownValue } from "../model/secret-values.ts";
import { podDefaults, podSecurityOf } from "./pod.ts";
import { addCall, type Draft, type EmitContext, mutexOf } from "./steps.ts";

/** With this deadline a restart of Argo's controller loses no firing, and a resumed schedule seldom fires late. */
const CATCH_UP_SECONDS = 600;
const KEPT_RUNS = 10;

interface Emitted {
  readonly object: KubeObject;
  /** The size of the packed definitions that each pod carries. */
  readonly planBytes: number;
}

/** Returns one self-contained WorkflowTemplate, so that a run keeps the definitions that it started with. */
export function workflowTemplateOf(
  { options, inventories }: EmitContext,
  name: string,
  call: Call & { action: Template },
): Emitted {
  const template = call.action;
  const choices = template.asks.includes("inventory") ? [...inventories.values()] : [];
  const draft: Draft = {
    options,
    inventories,
    hasPasswords: template.passwords.length > 0,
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
      annotations: { [DESCRIPTOR_ANNOTATION]: pack(describeTemplate(template, choices)) },
    },
    templateDefaults: templates.some(({ script }) => script) ? podDefaults(options, plan) : undefined,
  };
  const routes = describeRoutes(template);
  // A schedule's own copy of a template gets no label, so it cannot be launched by the AWX name.
  const kind = name === template.key && { [KIND_LABEL]: template.kind };
  const notifications = routes.length > 0 && { [NOTIFICATIONS_ANNOTATION]: escapedJson(routes) };
  const metadata = { name, labels: { ...kind, ...labels }, annotations: { ...titleOf(template), ...notifications } };
  return { object: argoObject("WorkflowTemplate", metadata, spec), planBytes: plan.length };
}

/** Packs what the runner needs to know about a call and everything that it runs. */
function packPlan(root: Call, inventories: readonly Inventory[]): string {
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

/** `launch` is empty where the template has the schedule's values built in. */
export function cronWorkflowOf(name: string, schedule: Schedule, template: string, launch: Fields): KubeObject {
  const { schedules, timezone, when, mayRunLate } = schedule.timetable;
  const { action, labels } = schedule.call;
  const annotations = { ...titleOf(schedule), [RRULE_ANNOTATION]: schedule.rrule };
  const metadata = { name, labels: kubernetesLabels([...action.labels, ...labels]), annotations };
  return argoObject("CronWorkflow", metadata, {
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
  });
}

function titleOf({ name, description }: Pick<Template, "name" | "description">): Record<string, string> {
  return { [TITLE_ANNOTATION]: name, ...(description && { "workflows.argoproj.io/description": description }) };
}

/** The JSON round trip drops undefined fields, and ensures that objects share no values. */
function argoObject(kind: string, metadata: ObjectMeta, spec: Fields): KubeObject {
  return JSON.parse(JSON.stringify({ apiVersion: ARGO_API_VERSION, kind, metadata, spec }));
}

function describeTemplate(template: Template, choices: readonly Inventory[]): Descriptor {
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
function describeRoutes(template: Template, node?: string): readonly Route[] {
  const inner = (template.kind === "workflow" ? template.nodes : []).flatMap(({ id, action }) =>
    isLaunchable(action) ? describeRoutes(action, node === undefined ? id : `${node}/${id}`) : [],
  );
  return [...template.notifications.map((notification) => ({ ...notification, node })), ...inner];
}
