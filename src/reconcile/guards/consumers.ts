import pLimit from "p-limit";
import type { Desired, DesiredObjects } from "../../app-index/desired.ts";
import { referencesOf } from "../../app-index/references.ts";
import {
  ARGO_GROUP,
  argoKindOf,
  CLUSTER_WORKFLOW_TEMPLATE,
  CRON_WORKFLOW,
  EVENT_BINDING,
  isTemplate,
  SENSOR,
  startsRuns,
  WORKFLOW,
  WORKFLOW_TEMPLATE,
} from "../../argo/kinds.ts";
import { ACCOUNT, CLAIM } from "../../argo/reference-readers.ts";
import { type Collection, type KubeClient, type Target, targetOf } from "../../kube/client.ts";
import { hasStatus, ignoreStatus, ignoreUnknownKind } from "../../kube/errors.ts";
import { fieldsAt, without } from "../../lib/fields.ts";
import { CONFIG_MAP, isBuiltIn, isKind, POD, SECRET } from "../../model/kinds.ts";
import { type KubeObject, keyOf, type ObjectKey, refKey } from "../../model/object.ts";
import type { Objects } from "../../plan/changes.ts";
import { isOutdated } from "../../plan/consumers.ts";
import type { PruneFacts } from "../../plan/prune.ts";
import type { AppContext } from "../context/context.ts";
import { estimateUpdate } from "../requests/choose-request.ts";

/** A template is only deleted if all of these could be listed. Any other kind counts as far as it may be listed. */
const CALLERS: readonly Collection[] = [
  WORKFLOW_TEMPLATE,
  CRON_WORKFLOW,
  { ...WORKFLOW, labelSelector: "workflows.argoproj.io/completed!=true" },
];
const WORKLOADS: readonly Collection[] = [
  { ...POD, fieldSelector: "status.phase!=Succeeded,status.phase!=Failed" },
  { group: "", kind: "ReplicationController" },
  ...["Deployment", "ReplicaSet", "StatefulSet", "DaemonSet"].map((kind) => ({ group: "apps", kind })),
  ...["Job", "CronJob"].map((kind) => ({ group: "batch", kind })),
  { group: ARGO_GROUP, kind: "EventSource" },
];
const SECRET_CONSUMERS: readonly Collection[] = [ACCOUNT, { group: "networking.k8s.io", kind: "Ingress" }];
const NAME = /^[a-z0-9][a-z0-9.-]*$/;
export const READ_CONCURRENCY = 8;

/** Lists the objects that could use the leaving ones, in the namespaces that they could use them from. */
export async function readConsumers(
  context: AppContext,
  leaving: readonly KubeObject[],
  desired: DesiredObjects,
): Promise<Pick<PruneFacts, "liveConsumers" | "consumersUnknown">> {
  const consumersUnknown = new Map<ObjectKey, string>();
  const list = cachedLister(context);
  const allowed = (kind: Collection, namespace?: string): Promise<readonly KubeObject[] | undefined> =>
    list(kind, namespace).catch(ignoreStatus(403));
  const lists = await Promise.all(
    leaving.flatMap((object) => {
      const { namespace } = object.metadata;
      return consumerKindsOf(object).map(async (kind) => {
        const everywhere = namespace && isUsedAcrossNamespaces(object, kind) ? await allowed(kind) : undefined;
        if (everywhere) return everywhere;
        return list(kind, kind === CLUSTER_WORKFLOW_TEMPLATE ? undefined : namespace).catch((error) => {
          if (!hasStatus(error, 403)) throw error;
          if (isTemplate(object) && CALLERS.includes(kind)) consumersUnknown.set(keyOf(object), error.message);
          // Even with consent, what can be seen still counts.
          return namespace || kind === CLUSTER_WORKFLOW_TEMPLATE ? undefined : allowed(kind, context.app.namespace);
        });
      });
    }),
  );
  const liveConsumers = [...new Set(lists)].flatMap((objects) => objects ?? []);
  if (lists.length === 0) return { liveConsumers, consumersUnknown };
  const wanted = [...desired.values()].map(({ object }) => object);
  const configMaps = await readReferringConfigMaps(context, [...wanted, ...liveConsumers]);
  return { liveConsumers: [...liveConsumers, ...configMaps], consumersUnknown };
}

/** Predicts the objects that the commit updates and that name a leaving one. Others' fields stay in them. */
export async function predictUpdatedConsumers(
  context: AppContext,
  leaving: Objects,
  desired: DesiredObjects,
  liveConsumers: readonly KubeObject[],
): Promise<readonly KubeObject[]> {
  const listed = new Map(liveConsumers.map((object) => [keyOf(object), object]));
  const namesLeaving = (live: KubeObject): boolean =>
    isOutdated(live, desired) && referencesOf(live).some((reference) => leaving.has(refKey(reference)));
  const mayKeepName = ({ key, object, strategy }: Desired): boolean => {
    // The spec of Argo's kinds is exactly git's.
    if (argoKindOf(object)) return false;
    const member = context.members.objects.get(key);
    if (member && strategy.update === "always-replace") return false;
    const live = listed.get(key) ?? member;
    // No list shows a custom resource that is about to be adopted.
    return live ? namesLeaving(live) : !isBuiltIn(object);
  };
  const targets = [...desired.values()].filter(mayKeepName).map(({ object }) => targetOf(object));
  // The cached objects lack `managedFields`, which tell who owns each field.
  const consumers = (await readEach(context.client, targets)).filter(namesLeaving);
  return pLimit(READ_CONCURRENCY).map(consumers, (live) => {
    const wanted = desired.get(keyOf(live));
    return wanted ? estimateUpdate(context, wanted, live) : live;
  });
}

/** Reads the objects as they are now, and leaves out those that are gone or may not be read. */
export async function readEach(client: KubeClient, targets: readonly Target[]): Promise<readonly KubeObject[]> {
  const found = await pLimit(READ_CONCURRENCY).map(targets, (target) =>
    client.get(target).catch(ignoreStatus(403)).catch(ignoreUnknownKind),
  );
  return found.filter((object) => object !== undefined);
}

function consumerKindsOf(object: KubeObject): readonly Collection[] {
  const argo = [...CALLERS, CLUSTER_WORKFLOW_TEMPLATE, EVENT_BINDING, SENSOR];
  if (isTemplate(object)) return argo;
  if (isKind(object, SECRET)) return [...argo, ...WORKLOADS, ...SECRET_CONSUMERS];
  return [CONFIG_MAP, ACCOUNT, CLAIM].some((kind) => isKind(object, kind)) ? [...argo, ...WORKLOADS] : [];
}

/** Sensors often submit to other namespaces, and a ConfigMap that holds a number may be a semaphore that all share. */
function isUsedAcrossNamespaces(object: KubeObject, kind: Collection): boolean {
  if (kind === SENSOR) return true;
  if (!CALLERS.includes(kind) || !isKind(object, CONFIG_MAP)) return false;
  return Object.values(fieldsAt(object, "data")).some((value) => /^\d+$/.test(String(value)));
}

type Lister = (kind: Collection, namespace?: string) => Promise<readonly KubeObject[]>;

function cachedLister({ client, members }: AppContext): Lister {
  const limit = pLimit(READ_CONCURRENCY);
  const known = new Map<string, Promise<readonly KubeObject[]>>();
  const compact = (item: KubeObject): KubeObject => {
    const member = members.objects.get(keyOf(item));
    const isSame = member !== undefined && member.metadata.resourceVersion === item.metadata.resourceVersion;
    return isSame ? member : { ...item, metadata: without(item.metadata, ["managedFields"]) };
  };
  const collect = async (collection: Collection): Promise<KubeObject[]> => {
    const objects: KubeObject[] = [];
    // A namespace may hold thousands, so this keeps neither `managedFields` nor a second copy of a member.
    for await (const { items } of client.pages(collection)) objects.push(...items.map(compact));
    return objects;
  };
  return (kind, namespace) => {
    const id = `${kind.kind}/${namespace}`;
    const listing =
      known.get(id) ?? limit(async () => (await collect({ ...kind, namespace }).catch(ignoreUnknownKind)) ?? []);
    known.set(id, listing);
    return listing;
  };
}

/** Reads the ConfigMaps outside the app that name further objects, such as an artifact repository's Secrets. */
function readReferringConfigMaps(
  { client, members }: AppContext,
  consumers: readonly KubeObject[],
): Promise<readonly KubeObject[]> {
  const targets = consumers
    .filter(startsRuns)
    .flatMap(referencesOf)
    .filter(({ content, namespace, name }) => content && NAME.test(namespace) && NAME.test(name))
    .map(({ namespace, name }) => ({ ...CONFIG_MAP, namespace, name }))
    .filter((target) => !members.objects.has(refKey(target)));
  return readEach(client, [...new Map(targets.map((target) => [refKey(target), target])).values()]);
}
