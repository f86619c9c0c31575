import pLimit from "p-limit";
import { EVENT_BINDING, isTemplate } from "../../argo/kinds.ts";
import { CLAIM } from "../../argo/reference-readers.ts";
import type { Collection, KubeClient } from "../../kube/client.ts";
import { hasStatus, ignoreStatus, ignoreUnknownKind } from "../../kube/errors.ts";
import { debugError } from "../../lib/debug.ts";
import { CodedError, messageOf } from "../../lib/errors.ts";
import { listAt, textAt } from "../../lib/fields.ts";
import { groupBy } from "../../lib/graph.ts";
import { CRD, isKind } from "../../model/kinds.ts";
import { groupOf, type KubeObject, keyOf, type ObjectKey, type OwnerReference } from "../../model/object.ts";
import { collectedWith, descendantsAmong, isDisposable, ownerUidsOf } from "../../plan/dependents.ts";
import type { PruneFacts } from "../../plan/prune.ts";
import { definedKind, scopesDefinedBy } from "../../plan/scopes.ts";
import { READ_CONCURRENCY, readEach } from "./consumers.ts";

/** No controller makes other objects for the objects of these API groups. */
const CHILDLESS_GROUP = /^$|^policy$|^autoscaling$|^(?!.*snapshot|gateway\.)[a-z.]+\.k8s\.io$/;

/** Returns the metadata of what the garbage collector would delete with the owner, as far as it may be listed. */
export async function findDependents(client: KubeClient, owner: KubeObject): Promise<readonly KubeObject[]> {
  // If claims are known to go with the owner, it is an error that they may not be listed.
  if (deletesItsClaims(owner)) await client.list({ ...CLAIM, namespace: owner.metadata.namespace, metadataOnly: true });
  return collectedWith([owner], await readDescendants(client, [owner], owner.metadata.namespace));
}

/** Returns the metadata of all that a Namespace or CRD holds, or else the reason why some of it cannot be listed. */
export async function readContents(client: KubeClient, scope: KubeObject): Promise<readonly KubeObject[] | string> {
  try {
    if (isKind(scope, CRD)) return await client.list({ ...definedKind(scope), metadataOnly: true });
    return await listEveryKind(client, scope.metadata.name, "all");
  } catch (error) {
    debugError("listing contents failed", error, { object: keyOf(scope) });
    return messageOf(error);
  }
}

/**
 * Reads what the leaving objects own. Every kind is listed only for a workload or a custom resource,
 * or when the owners of a claim or of a member lead to one of them.
 */
export async function readDependents(
  client: KubeClient,
  leaving: readonly KubeObject[],
  members: readonly KubeObject[],
): Promise<Required<Pick<PruneFacts, "dependents" | "dependentsUnknown">>> {
  const dependentsUnknown = new Map<ObjectKey, string>();
  const owned = members.filter(({ metadata }) => metadata.ownerReferences?.length);
  const byNamespace = groupBy(
    leaving.filter((object) => object.kind !== "CronWorkflow" && scopesDefinedBy(object).length === 0),
    ({ metadata }) => [metadata.namespace],
  );
  const lists = await pLimit(2).map(byNamespace, async ([namespace, owners]) => {
    try {
      const claims = await client.list({ ...CLAIM, namespace, metadataOnly: true }).catch((error) => {
        if (!hasStatus(error, 403)) throw error;
        for (const set of owners.filter(deletesItsClaims)) dependentsUnknown.set(keyOf(set), error.message);
        return [];
      });
      const near = owned.filter(({ metadata }) => !namespace || metadata.namespace === namespace);
      const isWorthSearch = !owners.every(isChildless) || (await ownsAny(client, owners, [...claims, ...near]));
      return isWorthSearch ? await readDescendants(client, owners, namespace) : [];
    } catch (error) {
      debugError("listing dependents failed", error, { namespace });
      for (const owner of owners) dependentsUnknown.set(keyOf(owner), messageOf(error));
      return [];
    }
  });
  return { dependents: lists.flat(), dependentsUnknown };
}

function isChildless(object: KubeObject): boolean {
  return CHILDLESS_GROUP.test(groupOf(object.apiVersion)) || isTemplate(object) || isKind(object, EVENT_BINDING);
}

function deletesItsClaims(object: KubeObject): boolean {
  const policy = textAt(object, "spec", "persistentVolumeClaimRetentionPolicy", "whenDeleted");
  return policy === "Delete" && listAt(object, "spec", "volumeClaimTemplates").length > 0;
}

/** Climbs from the objects to their owners, which takes a request for each owner rather than one for each kind. */
async function ownsAny(
  client: KubeClient,
  owners: readonly KubeObject[],
  objects: readonly KubeObject[],
): Promise<boolean> {
  const wanted = new Set(owners.map(({ metadata }) => metadata.uid));
  const seen = new Set<string>();
  for (let level = objects.filter((object) => !isDisposable(object)); level.length > 0; ) {
    if (level.flatMap(ownerUidsOf).some((uid) => wanted.has(uid))) return true;
    const above = level.flatMap((child) =>
      (child.metadata.ownerReferences ?? [])
        // A run manages its own claims, and a busy namespace has many.
        .filter(({ kind, uid }) => kind !== "Workflow" && !seen.has(uid) && seen.add(uid))
        .map((reference) => ({ child, reference })),
    );
    const found = await pLimit(READ_CONCURRENCY).map(above, ({ child, reference }) =>
      readOwner(client, child, reference),
    );
    level = found.filter((owner) => owner !== undefined);
  }
  return false;
}

/** An owner that is gone or may not be read keeps nothing alive, so it is left out of `ownerReferences`. */
async function readDescendants(
  client: KubeClient,
  owners: readonly KubeObject[],
  namespace: string | undefined,
): Promise<readonly KubeObject[]> {
  const all = await listEveryKind(client, namespace, "allowed");
  const existing = new Set([...all, ...owners].map(({ metadata }) => metadata.uid));
  return pLimit(READ_CONCURRENCY).map(new Set(owners.flatMap(descendantsAmong(all))), async (object) => {
    const ownerReferences: OwnerReference[] = [];
    for (const reference of object.metadata.ownerReferences ?? []) {
      if (existing.has(reference.uid) || (await readOwner(client, object, reference))) ownerReferences.push(reference);
    }
    return { ...object, metadata: { ...object.metadata, ownerReferences } };
  });
}

async function readOwner(
  client: KubeClient,
  { metadata: { namespace } }: KubeObject,
  { apiVersion, kind, name, uid }: OwnerReference,
): Promise<KubeObject | undefined> {
  const [owner] = await readEach(client, [{ group: groupOf(apiVersion), kind, namespace, name }]);
  return owner?.metadata.uid === uid ? owner : undefined;
}

/** Without a namespace it lists the whole cluster. With `allowed`, it skips the kinds that it may not list. */
async function listEveryKind(
  client: KubeClient,
  namespace: string | undefined,
  extent: "all" | "allowed",
): Promise<readonly KubeObject[]> {
  const { resources, unavailable } = await client.discovery.listResources();
  if (extent === "all" && unavailable.length > 0)
    throw new CodedError("discovery-incomplete", `${unavailable.join(", ")} did not answer`);
  // A warning that some listed kind is deprecated has nothing to do with the app.
  const quiet = client.withWarnings(() => {});
  const list = (collection: Collection): Promise<readonly KubeObject[] | undefined> => {
    const listing = quiet.list({ ...collection, namespace, metadataOnly: true }, { attempts: 2 });
    return extent === "all" ? listing : listing.catch(ignoreStatus(403, 404, 405)).catch(ignoreUnknownKind);
  };
  const kinds = resources.filter(
    ({ kind, namespaced, verbs }) => (namespaced || !namespace) && kind !== "Event" && verbs.includes("delete"),
  );
  return (await pLimit(READ_CONCURRENCY).map(kinds, list)).flatMap((objects) => objects ?? []);
}
