import { type KubeClient, targetOf } from "../../kube/client.ts";
import { hasStatus, UnknownKindError } from "../../kube/errors.ts";
import { CodedError } from "../../lib/errors.ts";
import { backoffMs, retry } from "../../lib/retry.ts";
import { CRD, isKind } from "../../model/kinds.ts";
import { groupOf, type KubeObject } from "../../model/object.ts";
import { mayChange, type Write, type WriteRequest } from "../../plan/changes.ts";
import { isOwnApply, isOwnEntry, managersOf } from "../../plan/field-owners.ts";
import { type Change, logSkip } from "../context/context.ts";
import type { Execution } from "../context/execution.ts";
import { checkReplacement, requireReplaceable } from "../guards/replace.ts";
import { bodyFor } from "../requests/body.ts";
import { chooseRequest, mayNeedPatch } from "../requests/choose-request.ts";
import { applyRequest, readLive, send } from "../requests/request.ts";
import { describeWriteError, isImmutable, isInvalid, isPermanentError } from "../requests/write-errors.ts";
import { deleteObject } from "./delete.ts";
import { awaitGone } from "./wait.ts";

const ATTEMPTS = 8;

/** Makes one object equal to git, and returns the operation that was needed. */
export function writeObject(execution: Execution, planned: Write): Promise<Write["op"]> {
  const { object } = planned.desired;
  return retry((attempt) => (attempt === 1 ? writeAsPlanned(execution, planned) : writeFromLive(execution, planned)), {
    attempts: ATTEMPTS,
    isRetryable: (error) => {
      const isWorthRetry = isRetryable(execution, object, error);
      if (isWorthRetry && !hasStatus(error, 409)) execution.client.discovery.forget(object);
      return isWorthRetry;
    },
    delayMs: (attempt, error) => backoffMs(attempt, hasStatus(error, 409) ? 5 : 100, 2000),
    signal: execution.lock.signal,
  });
}

/** A write is retried after a conflict, or if the API server does not yet know a new CRD, namespace or account. */
function isRetryable({ changes }: Execution, object: KubeObject, error: unknown): boolean {
  const isItsCrd = (change: Change): boolean =>
    isKind(change, CRD) && change.name.endsWith(`.${groupOf(object.apiVersion)}`);
  if (isInvalid(error)) return changes.some(isItsCrd);
  const lacksAccount = hasStatus(error, 403) && /looking up service account/.test(error.message);
  return error instanceof UnknownKindError || hasStatus(error, 404, 409) || lacksAccount;
}

function writeAsPlanned(execution: Execution, write: Write): Promise<Write["op"]> {
  if (write.request) return sendPlanned(execution, write, write.request);
  return write.live ? writeFromLive(execution, write) : createWhenFree(execution, write, undefined);
}

async function sendPlanned(
  execution: Execution,
  { op, desired, live }: Write,
  request: WriteRequest,
): Promise<Write["op"]> {
  const written = await send(execution.client, request);
  execution.members.note(written);
  if (request.patch && mayChange(desired, live)) await recordAsApplied(execution, request.body);
  return op;
}

/** Writes an object that had no dry run, or that has changed since its dry run. */
async function writeFromLive(execution: Execution, write: Write): Promise<Write["op"]> {
  const live = await readLive(execution, write);
  if (!live || live.metadata.deletionTimestamp) return createWhenFree(execution, write, live);
  if (write.op === "replace" && mayChange(write.desired, live)) return replace(execution, write, live);
  try {
    return await update(execution, { ...write, live }, live);
  } catch (error) {
    if (write.request && isImmutable(error)) {
      const message = "It has changed since the plan was made, and now needs a replacement. Sync again.";
      throw new CodedError("stale-plan", message, { cause: error });
    }
    requireReplaceable(error, write.desired);
    return replace(execution, write, live);
  }
}

async function replace(execution: Execution, write: Write, live: KubeObject): Promise<Write["op"]> {
  const body = await bodyFor(execution, write.desired, undefined, execution.revision);
  await checkReplacement(execution.client, { ...write, live }, body);
  await deleteObject(execution, live, { uid: live.metadata.uid });
  return createWhenFree({ ...execution, waits: execution.lock.signal }, { ...write, op: "replace" }, live, body);
}

/** Creates the object, once `leaving`, which has its name and is being deleted, is gone. */
async function createWhenFree(
  execution: Execution,
  { op, desired }: Write,
  leaving: KubeObject | undefined,
  checked?: KubeObject,
): Promise<Write["op"]> {
  if (!mayChange(desired, undefined)) return op;
  // The body is made first, since it may take generated values from the object that leaves.
  const body = checked ?? (await bodyFor(execution, desired, undefined, execution.revision));
  if (leaving) await awaitGone(execution, leaving);
  execution.members.note(await send(execution.client, applyRequest(execution.app, desired, body)));
  return op === "replace" ? op : "create";
}

async function update(execution: Execution, write: Write, live: KubeObject): Promise<Write["op"]> {
  const { app, revision } = execution;
  const { desired } = write;
  const body = await bodyFor(execution, desired, live, revision);
  if (mayChange(desired, live) && !mayNeedPatch({ desired, live, body, managers: managersOf(live) })) {
    try {
      return await sendPlanned(execution, write, applyRequest(app, desired, body, live));
    } catch (error) {
      if (!isPermanentError(error)) throw error;
    }
  }
  return sendPlanned(execution, write, (await chooseRequest(execution, desired, live, revision)).request);
}

/**
 * After a patch, `managedFields` list what it changed, defaults included, and not what git states. This makes them
 * what an apply would have left, and changes nothing else. The object is correct without it, so a failure is ignored.
 */
async function recordAsApplied({ app, client, members, lock }: Execution, body: KubeObject): Promise<void> {
  await retry(async () => members.note(await copyAppliedFields(client, body)), {
    attempts: ATTEMPTS,
    isRetryable: (error) => hasStatus(error, 409),
    delayMs: (attempt) => backoffMs(attempt, 5, 2000),
    signal: lock.signal,
  }).catch((error) => logSkip({ app }, "update of managedFields", describeWriteError(error, body), body));
}

async function copyAppliedFields(client: KubeClient, body: KubeObject): Promise<KubeObject> {
  const { resourceVersion, managedFields: all = [] } = (await client.apply(body, { dryRun: true })).metadata;
  const managedFields = all.filter((entry) => isOwnApply(entry) || !isOwnEntry(entry));
  return client.patch(targetOf(body), { metadata: { resourceVersion, managedFields } });
}
