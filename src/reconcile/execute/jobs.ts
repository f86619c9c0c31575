import type { Desired } from "../../app-index/desired.ts";
import { textAt } from "../../lib/fields.ts";
import { describeObject, type KubeObject, refOf } from "../../model/object.ts";
import { isCurrent } from "../../plan/changes.ts";
import { cleansUpAfterItself, healthOf } from "../../plan/health.ts";
import type { AppRecord } from "../../state/record.ts";
import type { AppContext } from "../context/context.ts";
import type { Execution } from "../context/execution.ts";
import type { Plan, SyncTarget } from "../context/sync-plan.ts";
import { NotReadyError } from "./wait.ts";

// A Job with `ttlSecondsAfterFinished` leaves nothing behind, so the record remembers that it ran.

type Entry = NonNullable<AppRecord["jobs"]>[string];

const FAILURE_REASONS = /^(BackoffLimitExceeded|DeadlineExceeded|PodFailurePolicy|\w*FailedIndexes\w*)$/;
const RERUN_HINT = 'To run it again, change it in git or use "millrace sync".';

const isSelfDeleting = ({ object }: Desired): boolean => cleansUpAfterItself(object);

/** Returns whether a Job that is not in the cluster has run already, for the live content and for this request. */
export async function hasRun(context: AppContext, item: Desired, { request }: SyncTarget): Promise<boolean> {
  const entry = entryOf(context.records.current, item);
  if (!entry || (request && (!request.id || request.id !== entry.request))) return false;
  // The service stopped around the moment of the create, which may or may not have happened.
  if (entry.state === "creating") return (await eventsOf(context, item, entry)).length > 0;
  return entry.state !== "deleted";
}

/** New content drops the old entries. Jobs that still exist are recorded, as they may be gone by the next attempt. */
export function jobsAtStart(record: AppRecord, { members }: AppContext, plan: Plan): AppRecord["jobs"] {
  if (plan.isAlreadySynced) return record.jobs;
  const entries = plan.index.memoizedFilter(isSelfDeleting).flatMap((item): [string, Entry][] => {
    const [live, known] = [members.objects.get(item.key), plan.isAlreadyLive ? entryOf(record, item) : undefined];
    if (!live || !isCurrent(item, live)) return known ? [[item.digest, known]] : [];
    const state = ({ healthy: "succeeded", failed: "failed", progressing: "running" } as const)[healthOf(live).state];
    return [[item.digest, { state, uid: live.metadata.uid, request: plan.target.request?.id ?? known?.request }]];
  });
  return entries.length > 0 ? Object.fromEntries(entries) : undefined;
}

/** Records the Job before it is written, so that a crash cannot make it run twice. */
export async function startJob(
  execution: Execution,
  item: Desired,
  { request }: SyncTarget,
  write: () => Promise<void>,
): Promise<void> {
  const since = new Date(execution.client.now()).toISOString();
  await recordJob(execution, item, { state: "creating", since, request: request?.id });
  await write();
  const uid = execution.members.objects.get(item.key)?.metadata.uid;
  await recordJob(execution, item, { state: "running", since, uid, request: request?.id });
}

/** Records how the Job ends. If it deleted itself unobserved, its events may still show the result. */
export async function awaitJob(execution: Execution, item: Desired, wait: () => Promise<void>): Promise<void> {
  const entry = entryOf(execution.records.current, item);
  if (!entry) return wait();
  const isGone = (): boolean => !execution.members.objects.has(item.key);
  if (!isGone()) {
    const error = await wait().then(
      () => undefined,
      (failure) => (failure instanceof NotReadyError ? failure : Promise.reject(failure)),
    );
    // Without a watch, a Job can finish and be deleted between two polls.
    const isUnseen = error?.reason === "deleted" && execution.members.watchWarningOf(refOf(item.object));
    if (!isUnseen) {
      await recordJob(execution, item, { ...entry, state: error ? (error.reason ?? "running") : "succeeded" });
      if (error) throw error;
      return;
    }
  }
  const isKnown = entry.state === "succeeded" || entry.state === "failed";
  const state = isKnown ? entry.state : await resultFromEvents(execution, item, entry);
  await recordJob(execution, item, { ...entry, state });
  if (state === "failed")
    throw new NotReadyError(`${describeObject(item.object)} failed, and is gone now. ${RERUN_HINT}`);
}

async function resultFromEvents(execution: Execution, item: Desired, entry: Entry): Promise<Entry["state"]> {
  const reasons = (await eventsOf(execution, item, entry)).map((event) => textAt(event, "reason") ?? "");
  if (reasons.some((reason) => FAILURE_REASONS.test(reason))) return "failed";
  if (!reasons.includes("Completed")) {
    const message = `${describeObject(item.object)} was gone before its result was seen, and counts as complete. ${RERUN_HINT}`;
    execution.warnings.setForAWhile(`job ${item.key}`, message);
  }
  return "succeeded";
}

/** Events last about an hour, and the app may lack the right to list them. */
async function eventsOf({ client }: AppContext, { object }: Desired, { uid, since }: Entry): Promise<KubeObject[]> {
  const { kind, namespace, name } = refOf(object);
  const fieldSelector = `involvedObject.kind=${kind},involvedObject.name=${name}`;
  const events = await client.list({ apiVersion: "v1", kind: "Event", namespace, fieldSelector }).catch(() => []);
  // Kubernetes writes its times in whole seconds.
  const isRecent = (event: KubeObject): boolean =>
    Date.parse(event.metadata.creationTimestamp ?? "") >= Date.parse(since ?? "") - 1000;
  return events.filter((event) => (uid ? textAt(event, "involvedObject", "uid") === uid : isRecent(event)));
}

/** Earlier releases kept no such entries, but their history shows what a sync of the live revision created. */
function entryOf(
  { jobs, history, revision, revisionSince }: AppRecord,
  { digest, object }: Desired,
): Entry | undefined {
  if (jobs?.[digest]) return jobs[digest];
  const { kind, namespace, name } = refOf(object);
  const sync = history.find(
    (entry) =>
      entry.revision === revision &&
      entry.finishedAt >= (revisionSince ?? "") &&
      entry.changes.some((change) => change.kind === kind && change.namespace === namespace && change.name === name),
  );
  return sync && { state: "running", since: sync.startedAt };
}

async function recordJob({ lock }: Execution, { digest }: Desired, entry: Entry): Promise<void> {
  await lock.update((record) => ({ ...record, jobs: { ...record.jobs, [digest]: entry } }));
}
