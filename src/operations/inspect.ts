import { templateCalls } from "../app-index/references.ts";
import { WORKFLOW } from "../argo/kinds.ts";
import type { KubeClient } from "../kube/client.ts";
import { ignoreStatus, ignoreUnknownKind } from "../kube/errors.ts";
import { listAt, textAt, valueAt } from "../lib/fields.ts";
import { groupBy } from "../lib/graph.ts";
import { type GroupKind, type KubeObject, keyOf, type ObjectRef, refKey, refOf } from "../model/object.ts";
import type { Problem } from "../model/problem.ts";
import { type Health, healthOf } from "../plan/health.ts";
import { isSuspendedByOperator } from "../plan/live-fields.ts";
import type { AppContext } from "../reconcile/context/context.ts";
import { trackMembers } from "../reconcile/observe.ts";
import { Schedule } from "../runs/watch/schedule.ts";
import { type AppId, appSelector, isMemberOf, REVISION_ANNOTATION } from "../state/ownership.ts";
import type { AppRecord, ChangeList, Scope } from "../state/record.ts";
import { missingApp } from "./app-actions.ts";
import { type AppState, stateOf } from "./app-state.ts";

export interface ObjectState extends ObjectRef {
  readonly health: Health["state"];
  readonly message: string;
  readonly createdAt?: string;
  /** The commit that last changed a member. */
  readonly revision?: string;
  readonly suspendedByOperator?: boolean;
  /** The objects that it owns, if they were requested. */
  readonly children?: readonly ObjectState[];
}

export interface Inspection extends AppState {
  readonly objects: readonly ObjectState[];
  readonly held: NonNullable<AppRecord["held"]>["objects"];
  readonly drifted: NonNullable<AppRecord["drifted"]>["objects"];
  readonly problems: readonly Problem[];
  /** These four are set if the last sync failed after making some of its changes. */
  readonly applied?: ChangeList["objects"];
  readonly appliedCount?: number;
  readonly notApplied?: ChangeList["objects"];
  readonly notAppliedCount?: number;
}

/** The kinds that controllers commonly create for other objects. */
const CHILD_KINDS: readonly GroupKind[] = [
  ...["Deployment", "StatefulSet", "DaemonSet", "ReplicaSet"].map((kind) => ({ group: "apps", kind })),
  ...["Pod", "Service", "PersistentVolumeClaim"].map((kind) => ({ group: "", kind })),
  { group: "batch", kind: "Job" },
  { group: "discovery.k8s.io", kind: "EndpointSlice" },
  WORKFLOW,
];

export async function inspectApp(context: AppContext, withChildren: boolean): Promise<Inspection> {
  const { app, client, members, records } = context;
  await trackMembers(context, []);
  if (!records.exists && members.objects.size === 0) throw missingApp(app);
  const record = records.current;
  const objects = [...members.objects.values()];
  const candidates = withChildren ? await listChildKinds(client, objects) : [];
  const children = groupBy(
    candidates.filter((object) => !members.objects.has(keyOf(object))),
    ({ metadata }) => (metadata.ownerReferences ?? []).map(({ uid }) => uid),
  );
  const describe = (object: KubeObject, ancestors: readonly KubeObject[]): ObjectState => {
    const owned = (children.get(object.metadata.uid ?? "") ?? []).filter((child) => !ancestors.includes(child));
    return {
      ...stateOfObject(object),
      revision: ancestors.length === 0 ? object.metadata.annotations?.[REVISION_ANNOTATION] : undefined,
      children: withChildren ? sorted(owned).map((child) => describe(child, [...ancestors, object])) : undefined,
    };
  };
  return {
    ...stateOf(app, record, client.now()),
    objects: sorted(objects).map((object) => describe(object, [])),
    held: record.held?.objects ?? [],
    drifted: (record.drifted?.objects ?? []).map(({ digest: _, ...object }) => object),
    problems: record.status?.problems ?? [],
    applied: record.status?.applied?.objects,
    appliedCount: record.status?.applied?.count,
    notApplied: record.status?.notApplied?.objects,
    notAppliedCount: record.status?.notApplied?.count,
  };
}

/** Returns the templates that an object refers to, each once. */
export function templatesCalledBy(object: KubeObject | undefined): ObjectRef[] {
  const calls = object ? templateCalls(object) : [];
  const refs = calls.map(({ group, kind, namespace, name }) => ({ group, kind, namespace, name }));
  return [...new Map(refs.map((ref) => [refKey(ref), ref])).values()];
}

/** Returns the app's CronWorkflows in these scopes, with their last, next and missed firings. */
export async function inspectSchedules(client: KubeClient, app: AppId, scopes: readonly Scope[]) {
  // The objects are read in full, because the time of their last change shows whether a firing was missed.
  const lists = await Promise.all(scopes.map((scope) => client.list({ ...scope, labelSelector: appSelector(app) })));
  const crons = lists.flat().filter((cron) => isMemberOf(app, cron));
  const now = client.now();
  return crons.map((cron) => ({
    ...new Schedule(cron, now).state(now, () => Number.POSITIVE_INFINITY),
    schedules: listAt(cron, "spec", "schedules").map(String),
    timezone: textAt(cron, "spec", "timezone"),
    suspended: valueAt(cron, "spec", "suspend") === true,
    lastAt: textAt(cron, "status", "lastScheduledTime"),
  }));
}

function stateOfObject(object: KubeObject): ObjectState {
  const { state, message } = healthOf(object);
  const suspendedByOperator = isSuspendedByOperator(object) || undefined;
  return {
    ...refOf(object),
    health: state,
    message: suspendedByOperator && state === "healthy" ? "suspended by an operator" : message,
    createdAt: object.metadata.creationTimestamp,
    suspendedByOperator,
  };
}

/** Lists the possible children in the members' namespaces, skipping kinds that the user may not list. */
async function listChildKinds(client: KubeClient, members: readonly KubeObject[]): Promise<readonly KubeObject[]> {
  const namespaces = new Set(members.flatMap(({ metadata }) => metadata.namespace ?? []));
  const lists = [...namespaces].flatMap((namespace) =>
    CHILD_KINDS.map((kind) =>
      client
        .list({ ...kind, namespace })
        .catch(ignoreStatus(403))
        .catch(ignoreUnknownKind),
    ),
  );
  return (await Promise.all(lists)).flatMap((list) => list ?? []);
}

function sorted(objects: readonly KubeObject[]): readonly KubeObject[] {
  const label = ({ kind, metadata }: KubeObject): string => `${metadata.namespace ?? ""} ${kind} ${metadata.name}`;
  return objects.toSorted((one, other) => (label(one) < label(other) ? -1 : 1));
}
