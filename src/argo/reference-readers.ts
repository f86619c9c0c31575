import { fieldsAt, isFields, listAt, numberAt, textAt, valueAt } from "../lib/fields.ts";
import { CONFIG_MAP, SECRET } from "../model/kinds.ts";
import type { GroupKind } from "../model/object.ts";
import { ARGO_API_VERSION, CLUSTER_WORKFLOW_TEMPLATE, CRON_WORKFLOW, WORKFLOW, WORKFLOW_TEMPLATE } from "./kinds.ts";
import { type Mention, nameOf, objectRefOf, type Reader, type Target, UNKNOWN } from "./mentions.ts";
import { hasTag } from "./tags.ts";

// These readers serve the rows of reference-table.ts that do more than read a name from a field.

export const ACCOUNT: GroupKind = { group: "", kind: "ServiceAccount" };
export const CLAIM: GroupKind = { group: "", kind: "PersistentVolumeClaim" };
export const RBAC_GROUP = "rbac.authorization.k8s.io";

const DEFAULT_REPOSITORIES = "artifact-repositories";
const LOCATIONS = ["s3", "gcs", "azure", "oss", "artifactory", "hdfs", "git", "http", "raw", "plugin"];
const MAX_REPLICAS = 10_000;

function template(isClusterWide: boolean): Target {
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
  const lacksLocation = (artifact: unknown): boolean =>
    LOCATIONS.every((type) => Object.keys(fieldsAt(artifact, type)).every((field) => field === "key"));
  const usesRepository = (template: unknown): boolean =>
    valueAt(template, "archiveLocation", "archiveLogs") === true ||
    listAt(template, "outputs", "artifacts").some(lacksLocation) ||
    listAt(template, "inputs", "artifacts").some(lacksLocation);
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

export function resourceStep(resource: unknown): readonly Mention[] {
  const action = textAt(resource, "action");
  const source = valueAt(resource, "manifestFrom") ? UNKNOWN : textAt(resource, "manifest");
  if (!source || action === "delete") return [];
  return [{ section: "object", source, within: ["manifest"], isPointer: action === "get" || action === "patch" }];
}

/** The patterns match field names in lower case and without separators. */
const NAMING_FIELDS: readonly (readonly [RegExp, GroupKind])[] = [
  [/secret(key)?(name|ref)?s?$/, SECRET],
  [/configmap(key)?(name|ref)?s?$/, CONFIG_MAP],
  [/serviceaccount(name|ref)?s?$/, ACCOUNT],
  [/(claimname|(existing|volume)claim(ref)?|pvc(name|ref)?)s?$/, CLAIM],
];

/** Guesses by the end of a field's name. The value is a name, `{name}`, a list of these, or a map of `{name}`. */
export function namedByField(parent: unknown): readonly Mention[] {
  return Object.entries(fieldsAt(parent)).flatMap(([field, value]) => {
    const plain = field.toLowerCase().replace(/[-_]/g, "");
    const [, kind] = NAMING_FIELDS.find(([ending]) => ending.test(plain)) ?? [];
    if (!kind) return [];
    const items = Array.isArray(value) ? value : [value, ...Object.values(fieldsAt(value)).filter(isFields)];
    return items.flatMap((item) => (typeof item === "string" ? nameOf(kind) : objectRefOf(kind))(item));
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
  const length = Math.min(numberAt(set, "spec", "replicas") || 1, MAX_REPLICAS);
  return listAt(set, "spec", "volumeClaimTemplates").flatMap((claim) => {
    const prefix = `${textAt(claim, "metadata", "name")}-${textAt(set, "metadata", "name")}`;
    return Array.from({ length }, (_, index) => ({ ...CLAIM, name: `${prefix}-${first + index}` }));
  });
}

/** A claim template copies its source again for each new pod or run. */
export function dataSource(source: unknown): readonly Mention[] {
  return objectRefOf({ group: textAt(source, "apiGroup") ?? "", kind: textAt(source, "kind") ?? "" })(source);
}

/** Removing a role or an account from git revokes rights, so a binding that remains must not prevent it. */
export function role(reference: unknown): readonly Mention[] {
  const kind = textAt(reference, "kind") ?? "";
  const namespace = kind === "ClusterRole" ? "" : undefined;
  return nameOf({ group: RBAC_GROUP, kind, namespace, need: "none" }, "name")(reference);
}

export function subject(entry: unknown): readonly Mention[] {
  return textAt(entry, "kind") === ACCOUNT.kind ? objectRefOf({ ...ACCOUNT, need: "none" })(entry) : [];
}

/** A trigger's own parameters fill in its template, before the template's parameters fill in what it sends. */
export function filledInTrigger(trigger: unknown): readonly Mention[] {
  const written = valueAt(trigger, "template");
  const template = listAt(trigger, "parameters").reduce(withFixedValue, written);
  return template === written ? [] : [{ section: "trigger", source: { template } }];
}

/** Reads what a trigger sends, both as written and with its constant parameters and arguments applied. */
export function triggerSource(trigger: unknown): readonly Mention[] {
  const operation = textAt(trigger, "operation")?.toLowerCase() ?? "";
  if (!["", "submit", "create", "submit-from", "update", "patch"].includes(operation)) return [];
  const isPointer = operation === "submit-from" || operation === "patch";
  const [resource, inline, stored] = ["resource", "inline", "configmap"].map((at) => valueAt(trigger, "source", at));
  const content = { section: "object", key: textAt(stored, "key") } as const;
  const args = listAt(trigger, "args").filter((arg) => typeof arg === "string");
  const reader: Reader = (written) => {
    const filledIn = listAt(trigger, "parameters").reduce(withFixedValue, written);
    return [
      ...[...new Set([written, filledIn])].flatMap((source): Mention[] =>
        source ? [{ section: "object", source, within: ["source", "resource"], isPointer }] : [],
      ),
      ...submitArguments(args, filledIn, operation === "submit-from"),
    ];
  };
  const text: Mention = { section: "object", source: inline, within: ["source", "inline"], reader };
  return [
    ...(typeof inline === "string" && !resource ? [text] : reader(resource)),
    ...nameOf({ ...CONFIG_MAP, content }, "name")(stored),
  ];
}

/** A trigger may pass `--from KIND/NAME`, parameters and an account to `argo submit`. */
function submitArguments(args: readonly string[], source: unknown, isOrigin: boolean): readonly Mention[] {
  const flag = (...names: readonly string[]): string[] =>
    args.flatMap((arg, at) =>
      names.flatMap((name) => {
        if (arg === name) return args[at + 1] ?? [];
        return arg.startsWith(`${name}=`) || arg.startsWith(`${name} `) ? arg.slice(name.length + 1) : [];
      }),
    );
  if (args.length === 0) return [];
  const origin = isOrigin ? [textAt(source, "kind"), textAt(source, "metadata", "name")] : [];
  const [kind = "", name] = flag("--from").at(-1)?.split("/") ?? origin;
  const isSchedule = /^(cron|cwf$)/i.test(kind);
  const reference = { workflowTemplateRef: { name, clusterScope: /^c/i.test(kind) } };
  const base = isSchedule ? {} : name ? reference : fieldsAt(source, "spec");
  const given = flag("-p", "--parameter").map((pair) => {
    const [key, ...value] = pair.split("=");
    return { name: key, value: value.join("=") };
  });
  const spec = {
    ...base,
    serviceAccountName: flag("--serviceaccount").at(-1) ?? textAt(base, "serviceAccountName"),
    arguments: { parameters: [...listAt(base, "arguments", "parameters"), ...given] },
  };
  const run = { apiVersion: ARGO_API_VERSION, kind: WORKFLOW.kind, metadata: fieldsAt(source, "metadata"), spec };
  return [
    { section: "object", source: run, within: ["args"] },
    ...(isSchedule && !isOrigin ? nameOf(CRON_WORKFLOW)(name) : []),
  ];
}

/** A parameter's `value` is its default, and a template without tags is a constant too. */
function withFixedValue(resource: unknown, parameter: unknown): unknown {
  const template = textAt(parameter, "src", "dataTemplate") ?? textAt(parameter, "src", "contextTemplate");
  const value = template && !hasTag(template) ? template : textAt(parameter, "src", "value");
  const operation = textAt(parameter, "operation");
  const change = (old: unknown): string => {
    const kept = typeof old === "string" ? old : "";
    return `${operation === "append" ? kept : ""}${value}${operation === "prepend" ? kept : ""}`;
  };
  const path = textAt(parameter, "dest")?.split(".", 50);
  return resource && path && value !== undefined ? changedAt(resource, path, change) : resource;
}

function changedAt(old: unknown, [step, ...rest]: readonly string[], change: (old: unknown) => string): unknown {
  if (step === undefined) return change(old);
  const items = old ?? [];
  if (!Array.isArray(items) || !/^(\d+|-1)$/.test(step)) {
    return Array.isArray(old) ? old : { ...fieldsAt(old), [step]: changedAt(valueAt(old, step), rest, change) };
  }
  // The index -1, like one past the end, adds an item.
  const index = Number(step);
  const item = changedAt(items[index], rest, change);
  return index in items ? items.with(index, item) : [...items, item];
}
