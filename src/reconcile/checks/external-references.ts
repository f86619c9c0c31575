import type { AppIndex } from "../../app-index/app-index.ts";
import { calledTemplates, templateCalls } from "../../app-index/references.ts";
import { prunePolicyOf, strategyOf } from "../../app-index/strategy.ts";
import {
  argoKindOf,
  CLUSTER_WORKFLOW_TEMPLATE,
  CRON_WORKFLOW,
  isTemplate,
  WORKFLOW_TEMPLATE,
} from "../../argo/kinds.ts";
import type { ClusterFacts } from "../../check/core/world.ts";
import type { Collection } from "../../kube/client.ts";
import { hasStatus, ignoreStatus, ignoreUnknownKind } from "../../kube/errors.ts";
import { abortable } from "../../lib/async.ts";
import { without } from "../../lib/fields.ts";
import { closure } from "../../lib/graph.ts";
import { type KubeObject, keyOf, type ObjectKey, type ObjectRef, refKey } from "../../model/object.ts";
import { leavingMembers } from "../../plan/prune.ts";
import { describeApp, ownerOf } from "../../state/ownership.ts";
import type { AppContext } from "../context/context.ts";

export interface Surroundings extends Omit<ClusterFacts, "schemas"> {
  /** Templates and schedules outside the app, in the namespaces where its templates change. */
  readonly outsiders: readonly KubeObject[];
}

/** A rejected commit is tried again and again, and only its first try asks the other apps' repositories. */
const askedAfresh = new WeakSet<AppIndex>();

/** What a commit's references reach in the cluster, and what there refers to the templates that it changes. */
export async function readSurroundings(
  context: AppContext,
  index: AppIndex,
  changedTemplates: readonly KubeObject[],
): Promise<Surroundings> {
  const { members, checks, settings } = context;
  const seen = new Map<ObjectKey, KubeObject>();
  // The checker knows an unchanged object by its identity. Only what it is shown is kept for the next sync.
  const remember = (object: KubeObject): KubeObject => {
    const known = seen.get(keyOf(object)) ?? checks.externalObjects?.get(keyOf(object));
    const isSame = known?.metadata.resourceVersion === object.metadata.resourceVersion;
    const kept = known && isSame ? known : { ...object, metadata: without(object.metadata, ["managedFields"]) };
    seen.set(keyOf(object), kept);
    return kept;
  };
  const isOwn = (key: ObjectKey): boolean => index.desired.has(key) || members.objects.has(key);
  let moving: Promise<ReadonlyMap<ObjectKey, string>> | undefined;
  const isGoing = async (key: ObjectKey): Promise<boolean> => {
    const member = members.objects.get(key);
    if (!member || !settings.prune || /never|orphan/.test(prunePolicyOf(strategyOf(member)) ?? "")) return false;
    moving ??= movingTemplates(context, index);
    return !(await moving).has(key);
  };
  const listed = await listCallers(context, changedTemplates);
  const outsiders = listed.filter((object) => !isOwn(keyOf(object)));
  const byKey = new Map(outsiders.map((object) => [keyOf(object), object]));
  const dependents = outsiders.filter((object) => calledTemplates(object).some(isOwn)).map(remember);

  const unknown = new Set<ObjectKey>();
  const templates = new Map<ObjectKey, KubeObject>();
  const asked = new Set<ObjectKey>();
  const lookUp = async (target: ObjectRef): Promise<void> => {
    const key = refKey(target);
    if (index.desired.has(key) || asked.has(key) || (target.kind === WORKFLOW_TEMPLATE.kind && !target.namespace))
      return;
    asked.add(key);
    if (await isGoing(key)) return;
    const template = byKey.get(key) ?? (await readTemplate(context, target, unknown));
    if (!template) return;
    templates.set(key, remember(template));
    await lookUpCalls(template);
  };
  const lookUpCalls = async (object: KubeObject): Promise<void> => {
    await Promise.all(
      templateCalls(object).map(({ group, kind, namespace, name }) => lookUp({ group, kind, namespace, name })),
    );
  };
  await Promise.all([...index.externalCallers.map(({ object }) => object), ...dependents].map(lookUpCalls));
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
    outsiders,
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
  const afresh = !askedAfresh.has(index);
  askedAfresh.add(index);
  const leaving = leavingMembers(app, index.desired, members.objects).filter(isTemplate);
  return neighbours?.certainClaims(leaving, afresh) ?? new Map();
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

/** As far as the user may list them. A cluster template can be called from anywhere. */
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
