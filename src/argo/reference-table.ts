import { CONFIG_MAP, SECRET } from "../model/kinds.ts";
import { nameOf, nested, objectRefOf, optionalNameOf, type Reader, type Section } from "./mentions.ts";
import * as read from "./reference-readers.ts";
import { ACCOUNT, CLAIM } from "./reference-readers.ts";

/**
 * Each key is a path of fields, and each value says how to read what is there, or names the section that does.
 * In a path, `*` is every item of a list or map, `**` is any depth, `a|b` is either field, and "" is the value itself.
 */
export type Rows = Readonly<Record<string, Section | Reader | readonly (Section | Reader)[]>>;

const secret = nameOf(SECRET, "name");
const configMap = nameOf(CONFIG_MAP, "name");
const account = nameOf(ACCOUNT);
const tokenSecret = nameOf(SECRET, "workflows.argoproj.io/service-account-token.name");
const tokenAccount = nameOf({ ...ACCOUNT, need: "none" }, "kubernetes.io/service-account.name");
const priorityClass = nameOf({ group: "scheduling.k8s.io", kind: "PriorityClass", namespace: "" });
const storageClass = nameOf({ group: "storage.k8s.io", kind: "StorageClass", namespace: "", need: "none" });
const volume = nameOf({ group: "", kind: "PersistentVolume", namespace: "" });
const semaphores = { "synchronization.semaphores.*": read.semaphore, "synchronization.semaphore": read.semaphore };

/** Lists every way in which one object names another. Checks, ordering, plans and pruning all use it. */
export const SECTIONS: Readonly<Record<Exclude<Section, "object">, Rows>> = {
  workflowSpec: {
    "": ["podSettings", read.defaultArtifactRepository, read.agentToken],
    workflowTemplateRef: read.templateRef,
    "hooks.*": nested("call"),
    "templates.*": nested("template"),
    templateDefaults: nested("template"),
    arguments: "values",
    artifactRepositoryRef: read.artifactRepository,
    "artifactGC.serviceAccountName": account,
    "artifactGC.podSpecPatch": nested("podSpec"),
    "volumeClaimTemplates.*.spec": "claimTemplate",
    podPriorityClassName: priorityClass,
    ...semaphores,
  },
  template: {
    "": "podSettings",
    "steps.*.*": nested("call"),
    "dag.tasks.*": nested("call"),
    "inputs|outputs": "values",
    "container|script": "container",
    "sidecars|initContainers.*": "container",
    "containerSet.containers.*": "container",
    archiveLocation: "artifact",
    "data.source.artifactPaths": "artifact",
    resource: read.resourceStep,
    "resource.manifestFrom.artifact": "artifact",
    "http.headers.*.valueFrom.secretKeyRef": secret,
    "memoize.cache.configMap": configMap,
    ...semaphores,
  },
  // A call is a step, a task or a hook.
  call: { templateRef: read.templateRef, arguments: "values", "hooks.*": nested("call"), inline: nested("template") },
  values: { "parameters.*.valueFrom.configMapKeyRef": configMap, "artifacts.*": "artifact" },
  artifact: {
    "artifactory|git.usernameSecret|passwordSecret|sshPrivateKeySecret": secret,
    "azure.accountKeySecret": secret,
    "gcs.serviceAccountKeySecret": secret,
    "hdfs.krbCCacheSecret|krbKeytabSecret": secret,
    "hdfs.krbConfigConfigMap": configMap,
    "http.auth.basicAuth.usernameSecret|passwordSecret": secret,
    "http.auth.clientCert.clientCertSecret|clientKeySecret": secret,
    "http.auth.oauth2.clientIDSecret|clientSecretSecret|tokenURLSecret": secret,
    "s3|oss.accessKeySecret|secretKeySecret|sessionTokenSecret|caSecret": secret,
    "s3.encryptionOptions.serverSideCustomerKeySecret": secret,
    "artifactGC.serviceAccountName": account,
  },
  // Workflows, templates and pods share these fields.
  podSettings: {
    serviceAccountName: account,
    "executor.serviceAccountName": [account, read.accountToken],
    "imagePullSecrets.*": secret,
    "volumes.*": "volume",
    priorityClassName: priorityClass,
    podSpecPatch: nested("podSpec"),
  },
  podSpec: {
    "": "podSettings",
    serviceAccount: account,
    "containers|initContainers|ephemeralContainers.*": "container",
    runtimeClassName: nameOf({ group: "node.k8s.io", kind: "RuntimeClass", namespace: "" }),
    "resourceClaims.*.resourceClaimName": nameOf({ group: "resource.k8s.io", kind: "ResourceClaim" }),
    "resourceClaims.*.resourceClaimTemplateName": nameOf({ group: "resource.k8s.io", kind: "ResourceClaimTemplate" }),
  },
  container: {
    "env.*.valueFrom.configMapKeyRef": optionalNameOf(CONFIG_MAP),
    "env.*.valueFrom.secretKeyRef": optionalNameOf(SECRET),
    "envFrom.*.configMapRef": optionalNameOf(CONFIG_MAP),
    "envFrom.*.secretRef": optionalNameOf(SECRET),
  },
  volume: {
    configMap: optionalNameOf(CONFIG_MAP),
    secret: optionalNameOf(SECRET, "secretName"),
    "projected.sources.*.configMap": optionalNameOf(CONFIG_MAP),
    "projected.sources.*.secret": optionalNameOf(SECRET),
    "persistentVolumeClaim.claimName": nameOf(CLAIM),
    "ephemeral.volumeClaimTemplate.spec": "claimTemplate",
    "azureFile.secretName": nameOf(SECRET),
    "csi.nodePublishSecretRef": secret,
    "cephfs|cinder|flexVolume|iscsi|rbd|scaleIO|storageos.secretRef": secret,
  },
  claimTemplate: {
    storageClassName: storageClass,
    volumeName: volume,
    "dataSource|dataSourceRef": read.dataSource,
  },
  // Argo Events has some fifty fields that select a key of a Secret, and all have the same shape.
  events: {
    "": read.keySelectors,
    template: "podSettings",
    "template.container": "container",
  },
  trigger: {
    "": read.filledInTrigger,
    "template.argoWorkflow|k8s": read.triggerSource,
    dlqTrigger: "trigger",
  },
  // Other kinds, such as an operator's, mostly borrow the names of a pod's fields.
  conventions: {
    "**": read.namedByField,
    "**.priorityClassName": priorityClass,
    "**.storageClassName": storageClass,
  },
};

const WORKLOAD: Rows = { "spec.template.spec": "podSpec" };
const BINDING: Rows = { roleRef: read.role, "subjects.*": read.subject };

export const KINDS: Readonly<Record<string, Rows>> = {
  "WorkflowTemplate.argoproj.io": { spec: nested("workflowSpec") },
  "ClusterWorkflowTemplate.argoproj.io": { spec: nested("workflowSpec") },
  "CronWorkflow.argoproj.io": { "spec.workflowSpec": nested("workflowSpec") },
  "Workflow.argoproj.io": {
    spec: nested("workflowSpec"),
    "status.storedWorkflowTemplateSpec": nested("workflowSpec"),
    "status.storedTemplates": read.storedTemplates,
    "status.storedTemplates.*": nested("template"),
    "status.artifactRepositoryRef.artifactRepository": "artifact",
    "status.persistentVolumeClaims.*": "volume",
  },
  "WorkflowEventBinding.argoproj.io": { "spec.submit": nested("workflowSpec") },
  "Sensor.argoproj.io": { spec: "events", "spec.triggers.*": "trigger" },
  "EventSource.argoproj.io": { spec: "events", "spec.calendar.*.persistence.configMap": configMap },
  "EventBus.argoproj.io": { spec: ["conventions", read.keySelectors] },
  Pod: { spec: "podSpec" },
  PodTemplate: { "template.spec": "podSpec" },
  ReplicationController: WORKLOAD,
  "Deployment.apps": WORKLOAD,
  "ReplicaSet.apps": WORKLOAD,
  "DaemonSet.apps": WORKLOAD,
  "StatefulSet.apps": { ...WORKLOAD, "": read.statefulClaims, "spec.volumeClaimTemplates.*.spec": "claimTemplate" },
  "Job.batch": WORKLOAD,
  "CronJob.batch": { "spec.jobTemplate.spec.template.spec": "podSpec" },
  ServiceAccount: { "secrets|imagePullSecrets.*": secret, "metadata.annotations": tokenSecret },
  Secret: { "metadata.annotations": tokenAccount },
  PersistentVolumeClaim: { "spec.storageClassName": storageClass, "spec.volumeName": volume },
  PersistentVolume: {
    "spec.*.secretRef|nodePublishSecretRef|nodeStageSecretRef|nodeExpandSecretRef": objectRefOf(SECRET),
    "spec.*.controllerPublishSecretRef|controllerExpandSecretRef": objectRefOf(SECRET),
  },
  "Ingress.networking.k8s.io": {
    "spec.tls.*.secretName": nameOf(SECRET),
    "spec.ingressClassName": nameOf({ group: "networking.k8s.io", kind: "IngressClass", namespace: "", need: "none" }),
  },
  "Gateway.gateway.networking.k8s.io": { "spec.listeners.*.tls.certificateRefs.*": objectRefOf(SECRET) },
  "RoleBinding.rbac.authorization.k8s.io": BINDING,
  "ClusterRoleBinding.rbac.authorization.k8s.io": BINDING,
  // A CRD's schema describes references, but makes none.
  "CustomResourceDefinition.apiextensions.k8s.io": {},
};

export const OTHER_KINDS: Rows = { spec: "conventions" };
