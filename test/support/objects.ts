// Small manifests for tests. JSON is YAML, so `file(...)` of these is a file that millrace reads.

export const file = (...objects) => objects.map((object) => JSON.stringify(object, null, 1)).join("\n---\n");

export const object = (apiVersion, kind, name, rest = {}, metadata = {}) => ({
  apiVersion,
  kind,
  metadata: { name, ...metadata },
  ...rest,
});

export const annotated = (subject, annotations) => ({
  ...subject,
  metadata: { ...subject.metadata, annotations: { ...subject.metadata.annotations, ...annotations } },
});

export const inNamespace = (subject, namespace) => ({ ...subject, metadata: { ...subject.metadata, namespace } });

export const configMap = (name, data = { key: "value" }) => object("v1", "ConfigMap", name, { data });
export const secret = (name, stringData) => object("v1", "Secret", name, { stringData });
export const namespace = (name) => object("v1", "Namespace", name);

export const claim = (name, spec = {}) =>
  object("v1", "PersistentVolumeClaim", name, {
    spec: { accessModes: ["ReadWriteOnce"], resources: { requests: { storage: "1Gi" } }, ...spec },
  });

export const service = (name, spec = {}) =>
  object("v1", "Service", name, { spec: { selector: { app: name }, ports: [{ port: 80 }], ...spec } });

/** On the local cluster, a container with no command just stays up. */
export const deployment = (name, { replicas = 1, container = {}, pod = {}, label = name } = {}) =>
  object("apps/v1", "Deployment", name, {
    spec: {
      replicas,
      selector: { matchLabels: { app: label } },
      template: {
        metadata: { labels: { app: label } },
        spec: { containers: [{ name: "main", image: "alpine:3", ...container }], ...pod },
      },
    },
  });

export const statefulSet = (name, { storage = "1Gi", spec = {}, ...settings } = {}) => ({
  ...deployment(name),
  kind: "StatefulSet",
  spec: {
    ...deployment(name, settings).spec,
    serviceName: name,
    volumeClaimTemplates: [
      { metadata: { name: "data" }, spec: claim("", { resources: { requests: { storage } } }).spec },
    ],
    ...spec,
  },
});

export const job = (name, script) =>
  object("batch/v1", "Job", name, {
    spec: {
      backoffLimit: 0,
      template: {
        spec: {
          restartPolicy: "Never",
          containers: [{ name: "main", image: "alpine:3", command: ["sh", "-c", script] }],
        },
      },
    },
  });

const argo = (kind, name, spec) => object("argoproj.io/v1alpha1", kind, name, { spec });

/** Its one step needs no pod. */
export const template = (name, spec = {}) =>
  argo("WorkflowTemplate", name, {
    entrypoint: "main",
    templates: [{ name: "main", suspend: { duration: "0" } }],
    ...spec,
  });

export const caller = (name, called, inner = "main") =>
  template(name, {
    templates: [{ name: "main", steps: [[{ name: "call", templateRef: { name: called, template: inner } }]] }],
  });

export const schedule = (name, called, spec = {}) =>
  argo("CronWorkflow", name, {
    schedules: ["0 3 1 1 *"],
    workflowSpec: { workflowTemplateRef: { name: called } },
    ...spec,
  });

export const workflow = (name, called) => argo("Workflow", name, { workflowTemplateRef: { name: called } });

export const crd = (group, spec = {}) =>
  object("apiextensions.k8s.io/v1", "CustomResourceDefinition", `widgets.${group}`, {
    spec: {
      group,
      scope: "Namespaced",
      names: { kind: "Widget", plural: "widgets" },
      versions: [
        {
          name: "v1",
          served: true,
          storage: true,
          schema: { openAPIV3Schema: { type: "object", "x-kubernetes-preserve-unknown-fields": true } },
        },
      ],
      ...spec,
    },
  });

export const schemaOf = (properties) => ({ type: "object", properties });

/** `specs` has the properties of `spec` for each version. The first version is the stored one. */
export const crdWith = (group, specs) =>
  crd(group, {
    versions: Object.entries(specs).map(([name, properties], at) => ({
      name,
      served: true,
      storage: at === 0,
      schema: { openAPIV3Schema: schemaOf({ spec: schemaOf(properties) }) },
    })),
  });

export const widget = (group, name, rest = { spec: { size: 1 } }) => object(`${group}/v1`, "Widget", name, rest);
