import pLimit from "p-limit";
import { ARGO_API_VERSION } from "../../argo/kinds.ts";
import type { KubeClient } from "../../kube/client.ts";
import { hasStatus, ignoreStatus, ignoreUnknownKind } from "../../kube/errors.ts";
import { hasCode, messageOf } from "../../lib/errors.ts";
import { CONFIG_MAP } from "../../model/kinds.ts";
import { type KubeObject, keyOf, refKey } from "../../model/object.ts";
import { APP_LABEL, type AppId, describeApp, HISTORY_LABEL, historyName, ownerOf } from "../../state/ownership.ts";
import { RecordStore } from "../../state/store.ts";
import { isServed } from "../claim.ts";
import { readHistory } from "../history/store.ts";
import { detailOf, listRuns, NO_CONTENT, type RunDetail } from "../read.ts";
import { newestFirst, type TracedRun } from "../run.ts";
import { traceTo } from "../trace.ts";
import { noSuchRun, type RunRef, runTarget } from "../workflow.ts";
import { type Definitions, deletedError, deletedRun, isCredible } from "./deleted-run.ts";

// The commands find deleted runs without the service, as far as the caller's rights allow.

const READS_AT_ONCE = 8;

/** Lists live and deleted runs, newest first. Without a namespace, it lists those of all namespaces. */
export async function listAllRuns(client: KubeClient, namespace: string | undefined): Promise<TracedRun[]> {
  // In the other order, a run that began and ended between the two reads would look deleted.
  const ended = await endedRuns(client, namespace);
  const live = await listRuns(client, namespace);
  return [...new Map([...ended, ...live].map((run) => [run.uid, run])).values()].sort(newestFirst);
}

/** Returns the live run of this name, or else the newest deleted one. */
export async function findRun(client: KubeClient, ref: RunRef): Promise<RunDetail> {
  const workflow = await client.get(runTarget(ref));
  if (workflow) return detailOf(client, workflow);
  const [run] = (await endedRuns(client, ref.namespace)).filter(({ name }) => name === ref.name).sort(newestFirst);
  if (!run) throw noSuchRun(ref);
  return { ...run, ...NO_CONTENT };
}

/** Returns a `.catch` handler for an action on a run, which says so if the run is missing because Argo deleted it. */
export function explainDeleted(client: KubeClient, ref: RunRef): (error: unknown) => Promise<never> {
  return async (error) => {
    const run = hasCode(error, "not-found") ? await findRun(client, ref).catch(() => undefined) : undefined;
    throw run?.deleted ? deletedError(ref) : error;
  };
}

/** Returns the runs that the histories hold. A failure costs only those, because the live runs matter more. */
async function endedRuns(client: KubeClient, namespace: string | undefined): Promise<TracedRun[]> {
  const skip = (error: unknown): undefined => {
    if (hasCode(error, "interrupted")) throw error;
    if (!hasStatus(error, 403)) client.warn(`Runs that Argo has deleted may be missing. ${messageOf(error)}`);
    return undefined;
  };
  const found = await Promise.all([listMembers(client, namespace), listHistories(client, namespace)]).catch(skip);
  const [members = [], atHome = []] = found ?? [];
  // An app of another namespace can have runs here only through its templates and schedules.
  const apps = new Map(
    [...atHome, ...members.flatMap((each) => ownerOf(each) ?? [])].map((app) => [describeApp(app), app]),
  );
  const histories = await pLimit(READS_AT_ONCE).map(apps.values(), async (app) => {
    const results = (await readHistory(client, app).catch(skip)) ?? [];
    const record = await new RecordStore(client, app).read().catch(() => undefined);
    const here = results.filter((result) => namespace === undefined || result.namespace === namespace);
    return { app, record, runs: here.flatMap((result) => deletedRun(app, result) ?? []) };
  });
  const definitions = definitionsAmong(
    members,
    histories.flatMap(({ app, record }) => (isServed(record) ? app : [])),
  );
  return histories.flatMap(({ app, record, runs }) =>
    runs.filter((run) => isCredible(run, definitions)).map((run) => traceTo(run, { app, record }, client.now())),
  );
}

async function listMembers(client: KubeClient, namespace: string | undefined): Promise<KubeObject[]> {
  const lists = ["WorkflowTemplate", "ClusterWorkflowTemplate", "CronWorkflow"].map((kind) => {
    const metadataOnly = kind !== "CronWorkflow";
    const collection = { apiVersion: ARGO_API_VERSION, kind, namespace, labelSelector: APP_LABEL, metadataOnly };
    return client.list(collection).catch(ignoreStatus(403)).catch(ignoreUnknownKind);
  });
  return (await Promise.all(lists)).flatMap((objects) => objects ?? []);
}

/** An app that has no template may still have the runs of its syncs. */
async function listHistories(client: KubeClient, namespace: string | undefined): Promise<AppId[]> {
  const collection = { ...CONFIG_MAP, namespace, labelSelector: HISTORY_LABEL, metadataOnly: true };
  const configMaps = (await client.list(collection).catch(ignoreStatus(403))) ?? [];
  return configMaps.flatMap(({ metadata }) => {
    const app = { namespace: metadata.namespace ?? "", name: metadata.labels?.[HISTORY_LABEL] ?? "" };
    return metadata.name === historyName(app) ? app : [];
  });
}

function definitionsAmong(members: readonly KubeObject[], servedApps: readonly AppId[]): Definitions {
  const byKey = new Map(members.map((object) => [keyOf(object), object]));
  const placeOf = (app: AppId | undefined, namespace = ""): string => `${app && describeApp(app)} ${namespace}`;
  const places = new Set(members.map((object) => placeOf(ownerOf(object), object.metadata.namespace)));
  const served = new Set(servedApps.map(describeApp));
  return {
    member: (ref) => byKey.get(refKey(ref)),
    hasAnyIn: (app, namespace) => places.has(placeOf(app, namespace)),
    isServed: (app) => served.has(describeApp(app)),
  };
}
