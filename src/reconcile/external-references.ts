import type { AppIndex } from "../app-index/app-index.ts";
import { calledTemplates, templateCalls } from "../app-index/references.ts";
import { prunePolicyOf, strategyOf } from "../app-index/strategy.ts";
import { argoKindOf, CLUSTER_WORKFLOW_TEMPLATE, CRON_WORKFLOW, isTemplate, WORKFLOW_TEMPLATE } from "../argo/kinds.ts";
import type { ClusterFacts } from "../check/core/lookup.ts";
import type { Collection } from "../kube/client.ts";
import { hasStatus, ignoreStatus, ignoreUnknownKind } from "../kube/errors.ts";
import { abortable } from "../lib/async.ts";
import { without } from "../lib/fields.ts";
import { closure } from "../lib/graph.ts";
import { type KubeObject, keyOf, type ObjectKey, type ObjectRef, refKey } from "../model/object.ts";
import { leavingMembers } from "../plan/prune.ts";
import { describeApp, ownerOf } from "../state/ownership.ts";
import type { AppContext } from "./context/context.ts";

interface ExternalReferences extends Omit<ClusterFacts, "schemas"> {
  /** The templates and schedules outside the app, in the namespaces where its templates change. */
  readonly objects: readonly KubeObject[];
}

/** A rejected commit is retried often, and only its first attempt fetches the other apps' repositories. */
const fetchedFor = new WeakSet<AppIndex>();

/** Reads the live templates that a commit calls, and the live objects that call the templates which it changes. */
export async function readExternalReferences(
  context: AppContext,
  index: AppIndex,
  changedTemplates: readonly KubeObject[],
): Promise<ExternalReferences> {
  const { members, checks, settings } = context;
  const seen = new Map<ObjectKey, KubeObject>();
  // The check cache compares objects by identity, so an unchanged object must be the same instance at the next sync.
  const intern = (object: KubeObject): KubeObject => {
    const known = seen.get(keyOf(object)) ?? checks.externalObjects?.get(keyOf(object));
    const isSame = known?.metadata.resourceVersion === object.metadata.resourceVersion;
    const kept = known && isSame ? known : { ...object, metadata: without(object.metadata, ["managedFields"]) };
    seen.set(keyOf(object), kept);
    return kept;
  };
  const isOwn = (key: ObjectKey): boolean => index.desired.has(key) || members.objects.has(key);
  let moving: Promise<ReadonlyMap<ObjectKey, string>> | undefined;
  const willBePruned = async (key: ObjectKey): Promise<boolean> => {
    const member = members.objects.get(key);
    if (!member || !settings.prune || /never|orphan/.test(prunePolicyOf(strategyOf(member)) ?? "")) return false;
    moving ??= movingTemplates(context, index);
    return !(await moving).has(key);
  };
  const listed = await listCallers(context, changedTemplates);
  const objects = listed.filter((object) => !isOwn(keyOf(object)));
  const byKey = new Map(objects.map((object) => [keyOf(object), object]));
  const dependents = objects.filter((object) => calledTemplates(object).some(isOwn)).map(intern);

  const unknown = new Set<ObjectKey>();
  const templates = new Map<ObjectKey, KubeObject>();
  const asked = new Set<ObjectKey>();
  const lookUp = async (target: ObjectRef): Promise<void> => {
    const key = refKey(target);
    if (index.desired.has(key) || asked.has(key) || (target.kind === WORKFLOW_TEMPLATE.kind && !target.namespace))
      return;
    asked.add(key);
    if (await willBePruned(key)) return;
    const template = byKey.get(key) ?? (await readTemplate(context, target, unknown));
    if (!template) return;
    templates.set(key, intern(template));
    await lookUpCalls(template);
  };
  const lookUpCalls = async (object: KubeObject): Promise<void> => {
    await Promise.all(
      templateCalls(object).map(({ group, kind, namespace, name }) => lookUp({ group, kind, namespace, name })),
    );
  };
  await Promise.all([...index.callersOfExternal.map(({ object }) => object), ...dependents].map(lookUpCalls));
  checks.externalObjects = seen;

  const liveCalls = (key: ObjectKey): readonly ObjectKey[] => {
    const member = members.objects.get(key);
    return member ? calledTemplates(member) : [];
  };
  const previous = [...closure(dependents.flatMap(calledTemplates), liveCalls)].flatMap(
    (key) => members.objects.get(key) ?? [],
  );
  return {
    templates,
    unknown,
    objects,
    dependents: dependents.map((object) => {
      const owner = ownerOf(object);
      return { object, app: owner && describeApp(owner) };
    }),
    previous: new Map(previous.map((object) => [keyOf(object), object])),
  };
}

/** Returns the templates that left the app's files for those of another app, and so stay in the cluster. */
async function movingTemplates(
  { app, members, neighbours }: AppContext,
  index: AppIndex,
): Promise<ReadonlyMap<ObjectKey, string>> {
  const fetchFirst = !fetchedFor.has(index);
  fetchedFor.add(index);
  const leaving = leavingMembers(app, index.desired, members.objects).filter(isTemplate);
  return neighbours?.certainClaims(leaving, fetchFirst) ?? new Map();
}

async function readTemplate(
  { client }: AppContext,
  target: ObjectRef,
  unknown: Set<ObjectKey>,
): Promise<KubeObject | undefined> {
  if (!/^[a-z0-9][a-z0-9.-]*$/.test(target.name) || !/^[a-z0-9-]*$/.test(target.namespace)) return undefined;
  try {
    return await client.get(target).catch(ignoreUnknownKind);
  } catch (error) {
    if (!hasStatus(error, 403)) throw error;
    unknown.add(refKey(target));
    return undefined;
  }
}

/** Lists the possible callers, as far as RBAC allows. A cluster template can be called from any namespace. */
async function listCallers(
  { app, reads, signal }: AppContext,
  templates: readonly KubeObject[],
): Promise<readonly KubeObject[]> {
  const list = (collection: Collection): Promise<readonly KubeObject[] | undefined> =>
    abortable(reads.listOthers(app, collection), signal).catch(ignoreStatus(403)).catch(ignoreUnknownKind);
  const isClusterWide = templates.some((template) => argoKindOf(template) === "ClusterWorkflowTemplate");
  const namespaces = new Set(templates.map(({ metadata }) => metadata.namespace ?? app.namespace));
  const lists = await Promise.all([
    ...[WORKFLOW_TEMPLATE, CRON_WORKFLOW].map(async (kind) => {
      const everywhere = isClusterWide ? await list(kind) : undefined;
      return everywhere ?? (await Promise.all([...namespaces].map((namespace) => list({ ...kind, namespace })))).flat();
    }),
    isClusterWide ? list(CLUSTER_WORKFLOW_TEMPLATE) : [],
  ]);
  return lists.flat().filter((object) => object !== undefined);
}
