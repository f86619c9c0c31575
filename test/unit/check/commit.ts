import { checkManifests } from "../../../src/check/check.ts";
import { joinLoaded, objectsOf } from "../../../src/render/files/objects.ts";
import { readYaml } from "../../../src/yaml/read.ts";

export function loadText(text) {
  const { documents, problems } = readYaml(text, "app.yaml");
  return joinLoaded([...documents.map((document) => objectsOf(document, "app.yaml")), { manifests: [], problems }]);
}

export const load = (...objects) => loadText(objects.map((object) => JSON.stringify(object, null, 1)).join("\n---\n"));

export const check = (objects, context = {}) => checkManifests(load(...objects), context);

/** `error unknown-template in nightly` */
export const summarize = (problems) =>
  problems.map(({ severity, rule, manifest }) => `${severity} ${rule} in ${manifest?.object.metadata.name}`);

export const argo = (kind, name, spec, namespace = "etl") => ({
  apiVersion: "argoproj.io/v1alpha1",
  kind,
  metadata: { name, ...(kind === "ClusterWorkflowTemplate" || !namespace ? {} : { namespace }) },
  spec,
});

export const cron = (name, workflowSpec, spec = {}) =>
  argo("CronWorkflow", name, { schedules: ["0 2 * * *"], workflowSpec, ...spec });

export const container = { image: "alpine", command: ["true"] };

export const cluster = (facts = {}) => ({
  templates: new Map(),
  unknown: new Set(),
  dependents: [],
  previous: new Map(),
  schemas: new Map(),
  ...facts,
});
