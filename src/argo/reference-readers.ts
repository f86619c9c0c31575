import { fieldsAt, isFields, listAt, numberAt, textAt, valueAt } from "../lib/fields.ts";
import { CONFIG_MAP, SECRET } from "../model/kinds.ts";
import type { GroupKind } from "../model/object.ts";
import { CLUSTER_WORKFLOW_TEMPLATE, WORKFLOW_TEMPLATE } from "./kinds.ts";
import { type Mention, type Naming, nameOf, placedNameOf, UNKNOWN } from "./mentions.ts";

// The rows of the table of references that take more than reading a name from a field.

export const ACCOUNT: GroupKind = { group: "", kind: "ServiceAccount" };
export const CLAIM: GroupKind = { group: "", kind: "PersistentVolumeClaim" };
export const RBAC_GROUP = "rbac.authorization.k8s.io";

const DEFAULT_REPOSITORIES = "artifact-repositories";
const LOCATIONS = ["s3", "gcs", "azure", "oss", "artifactory", "hdfs", "git", "http", "raw", "plugin"];
const MOST_REPLICAS = 10_000;

function template(isClusterWide: boolean): Omit<Naming, "name"> {
  return isClusterWide ? { ...CLUSTER_WORKFLOW_TEMPLATE, namespace: "" } : WORKFLOW_TEMPLATE;
}

export function templateRef(reference: unknown): readonly Mention[] {
  const kind = template(valueAt(reference, "clusterScope") === true);
  return nameOf({ ...kind, template: textAt(reference, "template") }, "name")(reference);
}

/** A run lists what it has resolved, under keys such as `namespaced/NAME/INNER`. */
export function storedTemplates(stored: unknown): readonly Mention[] {
  return Object.keys(fieldsAt(stored)).flatMap((id) => {
    const [scope, name] = id.split("/");
    return scope === "cluster" || scope === "namespaced" ? nameOf(template(scope === "cluster"))(name) : [];
  });
}

export function semaphore(lock: unknown): readonly Mention[] {
  const namespace = textAt(lock, "namespace") || undefined;
  return nameOf({ ...CONFIG_MAP, namespace }, "configMapKeyRef", "name")(lock);
}

export function artifactRepository(reference: unknown): readonly Mention[] {
  const content = { section: "artifact", key: textAt(reference, "key") || undefined } as const;
  return [{ ...CONFIG_MAP, name: textAt(reference, "configMap") || DEFAULT_REPOSITORIES, content }];
}

/** A workflow that names no repository keeps its artifacts and logs in the namespace's default one. */
export function defaultArtifactRepository(spec: unknown): readonly Mention[] {
  const lacksPlace = (artifact: unknown): boolean =>
    LOCATIONS.every((type) => Object.keys(fieldsAt(artifact, type)).every((field) => field === "key"));
  const usesRepository = (template: unknown): boolean =>
    valueAt(template, "archiveLocation", "archiveLogs") === true ||
    listAt(template, "outputs", "artifacts").some(lacksPlace) ||
    listAt(template, "inputs", "artifacts").some(lacksPlace);
  const isUsed = valueAt(spec, "archiveLogs") === true || listAt(spec, "templates").some(usesRepository);
  return isUsed && !valueAt(spec, "artifactRepositoryRef") ? artifactRepository({}) : [];
}

/** Argo mounts an account's token from the Secret of this name. */
export function accountToken(account: unknown): readonly Mention[] {
  return typeof account === "string" && account ? [{ ...SECRET, name: `${account}.service-account-token` }] : [];
}

/** HTTP and plug-in templates run in an agent, which needs the token of the workflow's account. */
export function agentToken(spec: unknown): readonly Mention[] {
  const hasAgent = listAt(spec, "templates").some((each) => valueAt(each, "http") || valueAt(each, "plugin"));
  return hasAgent ? accountToken(textAt(spec, "serviceAccountName") || "default") : [];
}

export const chosenToken = nameOf(SECRET, "workflows.argoproj.io/service-account-token.name");
export const tokenAccount = nameOf({ ...ACCOUNT, need: "none" }, "kubernetes.io/service-account.name");

export function resourceStep(resource: unknown): readonly Mention[] {
  const action = textAt(resource, "action");
  const source = valueAt(resource, "manifestFrom") ? UNKNOWN : textAt(resource, "manifest");
  if (!source || action === "delete") return [];
  return [{ section: "object", source, within: ["manifest"], isPointer: action === "get" || action === "patch" }];
}

/** The endings of fields that name an object, in lower case and without separators. */
const NAMING_FIELDS: readonly (readonly [RegExp, GroupKind])[] = [
  [/secret(key)?(name|ref)?s?$/, SECRET],
  [/configmap(key)?(name|ref)?s?$/, CONFIG_MAP],
  [/serviceaccount(name|ref)?s?$/, ACCOUNT],
  [/(claimname|(existing|volume)claim(ref)?|pvc(name|ref)?)s?$/, CLAIM],
];

/** Goes by how a field's name ends. Its value is a name or `{name}`, or a list of these, or a map of `{name}`. */
export function namedByField(parent: unknown): readonly Mention[] {
  return Object.entries(fieldsAt(parent)).flatMap(([field, value]) => {
    const plain = field.toLowerCase().replace(/[-_]/g, "");
    const [, kind] = NAMING_FIELDS.find(([ending]) => ending.test(plain)) ?? [];
    if (!kind) return [];
    const items = Array.isArray(value) ? value : [value, ...Object.values(fieldsAt(value)).filter(isFields)];
    return items.flatMap((item) => (typeof item === "string" ? nameOf(kind) : placedNameOf(kind))(item));
  });
}

/** Finds each `{name, key}` at any depth, except in a pod's settings and in what a trigger sends. */
export function keySelectors(value: unknown, field = ""): readonly Mention[] {
  if (typeof value !== "object" || value === null || field === "container" || field === "volumes") return [];
  if (isFields(value) && typeof value.name === "string" && typeof value.key === "string") {
    return [{ ...(/configmap/i.test(field) ? CONFIG_MAP : SECRET), name: value.name }];
  }
  return Object.entries(value).flatMap(([key, item]) =>
    field === "source" && key === "resource" ? [] : keySelectors(item, key),
  );
}

/** A StatefulSet uses a claim named `TEMPLATE-SET-ORDINAL` for each replica. One that is scaled to zero keeps its first. */
export function statefulClaims(set: unknown): readonly Mention[] {
  const first = numberAt(set, "spec", "ordinals", "start") ?? 0;
  const length = Math.min(numberAt(set, "spec", "replicas") || 1, MOST_REPLICAS);
  return listAt(set, "spec", "volumeClaimTemplates").flatMap((claim) => {
    const prefix = `${textAt(claim, "metadata", "name")}-${textAt(set, "metadata", "name")}`;
    return Array.from({ length }, (_, index) => ({ ...CLAIM, name: `${prefix}-${first + index}` }));
  });
}

/** A template of claims copies its source again for each new pod or run. */
export function dataSource(source: unknown): readonly Mention[] {
  return placedNameOf({ group: textAt(source, "apiGroup") ?? "", kind: textAt(source, "kind") ?? "" })(source);
}

/** Removing a role or an account from git revokes rights, so a binding that remains must not prevent it. */
export function role(reference: unknown): readonly Mention[] {
  const kind = textAt(reference, "kind") ?? "";
  const namespace = kind === "ClusterRole" ? "" : undefined;
  return nameOf({ group: RBAC_GROUP, kind, namespace, need: "none" }, "name")(reference);
}

export function subject(entry: unknown): readonly Mention[] {
  return textAt(entry, "kind") === ACCOUNT.kind ? placedNameOf({ ...ACCOUNT, need: "none" })(entry) : [];
}
