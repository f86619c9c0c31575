import type { KubeObject } from "../../src/model/object.ts";
import { type Item, stamp, type Workload } from "./workload.ts";

const TEAMS = 20;
/** The first template of each family is a library: the others call it, and a schedule runs it. */
const FAMILY = 10;

export const nameOf = (index: number): string => `pipeline-${String(index).padStart(5, "0")}`;

/** WorkflowTemplates of about 2 KB, and a suspended CronWorkflow for every ten. */
export function generate(templates: number): Workload {
  const indexes = Array.from({ length: templates }, (_, index) => index);
  const edit = (index: number, revision: number): Item => fileOf(index, template(index, revision));
  const schedules = indexes.filter((index) => index % FAMILY === 0).map((index) => fileOf(index, schedule(index)));
  return {
    title: `${templates} generated templates and ${schedules.length} schedules`,
    items: [...indexes.map((index) => edit(index, 0)), ...schedules],
    editable: templates,
    edit,
  };
}

function fileOf(index: number, object: KubeObject): Item {
  return { path: `team-${index % TEAMS}/${object.metadata.name}.yaml`, object };
}

export function argoObject(kind: string, metadata: KubeObject["metadata"], spec: object): KubeObject {
  return { apiVersion: "argoproj.io/v1alpha1", kind, metadata, spec };
}

export function template(index: number, revision: number): KubeObject {
  const metadata = {
    name: nameOf(index),
    labels: { team: `team-${index % TEAMS}` },
    annotations: { "workflows.argoproj.io/description": `Reads, reshapes and publishes the table ${index}.` },
  };
  const parameters = [
    { name: "dataset", value: `table-${index}` },
    { name: "mode", value: "incremental", enum: ["incremental", "full"] },
  ];
  const templates = [{ name: "main", dag: { tasks: tasks(index) } }, announce, reshape(revision)];
  return argoObject("WorkflowTemplate", metadata, { entrypoint: "main", arguments: { parameters }, templates });
}

function tasks(index: number): object[] {
  const passing = (name: string, value: string) => ({ arguments: { parameters: [{ name, value }] } });
  const library = index - (index % FAMILY);
  const own = { template: "announce" };
  const shared = index === library ? own : { templateRef: { name: nameOf(library), ...own } };
  return [
    { name: "read", ...own, ...passing("message", "reading {{workflow.parameters.dataset}}") },
    {
      name: "reshape",
      depends: "read",
      template: "reshape",
      ...passing("rows", "{{tasks.read.outputs.parameters.rows}}"),
    },
    {
      name: "publish",
      depends: "reshape.Succeeded",
      ...shared,
      ...passing("message", "publishing {{workflow.parameters.mode}}"),
    },
  ];
}

const announce = {
  name: "announce",
  inputs: { parameters: [{ name: "message" }] },
  retryStrategy: { limit: "2" },
  container: {
    image: "alpine:3.22",
    command: ["sh", "-c"],
    args: ['echo "$MESSAGE" && echo 250 > /tmp/rows'],
    env: [{ name: "MESSAGE", value: "{{inputs.parameters.message}}" }],
    resources: { requests: { cpu: "100m", memory: "64Mi" } },
  },
  outputs: { parameters: [{ name: "rows", valueFrom: { path: "/tmp/rows" } }] },
};

function reshape(revision: number): object {
  const source = `set -eu\necho "reshaping {{inputs.parameters.rows}} rows at ${stamp(revision)}"\n`;
  return {
    name: "reshape",
    inputs: { parameters: [{ name: "rows" }] },
    script: { image: "alpine:3.22", command: ["sh"], source },
  };
}

function schedule(index: number): KubeObject {
  return argoObject(
    "CronWorkflow",
    { name: `${nameOf(index)}-nightly` },
    {
      schedules: [`${index % 60} 2 * * *`],
      timezone: "Europe/Paris",
      suspend: true,
      concurrencyPolicy: "Forbid",
      workflowSpec: { workflowTemplateRef: { name: nameOf(index) } },
    },
  );
}

/** A run of a template as Argo leaves it: with a copy of the template's spec, and a node for each task. */
export function finishedRun(number: number, index: number): KubeObject {
  const name = `${nameOf(index)}-${number}`;
  const times = { startedAt: "2026-01-01T02:00:00Z", finishedAt: "2026-01-01T02:01:00Z" };
  const node = (id: string, displayName: string, type: string) => [
    id,
    { id, name: id, displayName, type, phase: "Succeeded", progress: "1/1", ...times },
  ];
  const nodes = [
    node(name, name, "DAG"),
    ...["read", "reshape", "publish"].map((task) => node(`${name}-${task}`, task, "Pod")),
  ];
  const labels = {
    "workflows.argoproj.io/completed": "true",
    "workflows.argoproj.io/phase": "Succeeded",
    "workflows.argoproj.io/workflow-template": nameOf(index),
  };
  return {
    ...argoObject("Workflow", { name, labels }, { workflowTemplateRef: { name: nameOf(index) } }),
    status: {
      phase: "Succeeded",
      ...times,
      nodes: Object.fromEntries(nodes),
      storedWorkflowTemplateSpec: template(index, 0).spec,
    },
  };
}
