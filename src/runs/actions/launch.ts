import type { KubeClient } from "../../kube/client.ts";
import { type Fields, fieldsAt } from "../../lib/fields.ts";
import type { KubeObject, ObjectMeta } from "../../model/object.ts";
import { markAnnotations } from "../mark.ts";
import { summarise } from "../run.ts";
import { tracer } from "../trace.ts";
import {
  CLUSTER_TEMPLATE_LABEL,
  INSTANCE_LABEL,
  newRunName,
  SCHEDULE_LABEL,
  SCHEDULED_TIME_ANNOTATION,
  STARTED_BY_ANNOTATION,
  TEMPLATE_LABEL,
  timestamp,
  WORKFLOWS,
  withArguments,
} from "../workflow.ts";
import { awxRunFor, awxTemplateOf, storePasswords } from "./awx.ts";
import { parametersFor } from "./inputs.ts";
import type { Launch } from "./source.ts";
import { submit } from "./submit.ts";

interface Draft {
  readonly metadata: Partial<ObjectMeta>;
  readonly spec: Fields;
}

/** Starts a run. If a value is invalid, nothing is created. */
export async function launch(client: KubeClient, request: Launch, signal: AbortSignal): Promise<KubeObject> {
  const { source, user } = request;
  const template = awxTemplateOf(source);
  if (!template) return startAs(client, user, workflowFor(request, client.now()), signal);
  const { workflow, passwords } = awxRunFor(workflowFor({ source, values: {} }, client.now()), template, request);
  return startAs(client, user, workflow, signal, passwords);
}

/** Submits a run, annotated with the user who started it and the commit that is live. */
export async function startAs(
  client: KubeClient,
  user: string,
  workflow: KubeObject,
  signal: AbortSignal,
  passwords?: string,
): Promise<KubeObject> {
  const { metadata } = workflow;
  const createdAt = new Date(client.now() + 1000).toISOString();
  const { app, revision } = await tracer(client.until(signal))({ ...summarise(workflow), createdAt });
  const mark = app && revision ? markAnnotations(metadata.name, app, revision) : {};
  const annotations = { ...metadata.annotations, ...mark, [STARTED_BY_ANNOTATION]: user };
  const createOwned =
    passwords === undefined ? undefined : (run: KubeObject) => storePasswords(client.until(signal), run, passwords);
  return submit(client, { ...workflow, metadata: { ...metadata, annotations } }, signal, createOwned);
}

/** Builds the Workflow. It sets only what `templateReferencing: Strict` lets a run override. */
function workflowFor({ source, values, entrypoint }: Omit<Launch, "user">, now: number): KubeObject {
  const { object, namespace } = source;
  const given = parametersFor(source, values, entrypoint);
  const { metadata, spec } = object.kind === "CronWorkflow" ? fromSchedule(object, now) : fromTemplate(object);
  const instance = object.metadata.labels?.[INSTANCE_LABEL];
  const labels = { ...metadata.labels, ...(instance && { [INSTANCE_LABEL]: instance }) };
  return {
    ...WORKFLOWS,
    metadata: { ...metadata, name: newRunName(object.metadata.name), namespace, labels },
    spec: withArguments({ ...spec, ...(entrypoint && { entrypoint }) }, given),
  };
}

function fromTemplate({ kind, metadata: { name } }: KubeObject): Draft {
  const clusterScope = kind === "ClusterWorkflowTemplate";
  return {
    metadata: { labels: { [clusterScope ? CLUSTER_TEMPLATE_LABEL : TEMPLATE_LABEL]: name } },
    spec: { workflowTemplateRef: { name, ...(clusterScope && { clusterScope }) } },
  };
}

/** Builds the run as a firing would, so that the schedule's history limits and concurrency policy count it. */
function fromSchedule(schedule: KubeObject, now: number): Draft {
  const { apiVersion, kind, metadata } = schedule;
  const { labels, annotations, finalizers } = fieldsAt(schedule, "spec", "workflowMetadata") as Partial<ObjectMeta>;
  return {
    metadata: {
      labels: { ...labels, [SCHEDULE_LABEL]: metadata.name },
      annotations: { ...annotations, [SCHEDULED_TIME_ANNOTATION]: timestamp(now) },
      finalizers,
      ownerReferences: [{ apiVersion, kind, name: metadata.name, uid: metadata.uid ?? "", controller: true }],
    },
    spec: fieldsAt(schedule, "spec", "workflowSpec"),
  };
}
