import { targetOf } from "../kube/client.ts";
import { hasStatus, ignoreUnknownKind, UnknownKindError } from "../kube/errors.ts";
import { valueAt, withValueAt } from "../kube/fields.ts";
import { CRD, isKind } from "../kube/kinds.ts";
import { describeObject, groupOf, type KubeObject } from "../kube/object.ts";
import { backoffMs, sleep } from "../kube/waiting.ts";
import { mayChange, type Write } from "../plan/changes.ts";
import type { Desired } from "../plan/desired.ts";
import { takenOver } from "../plan/field-owners.ts";
import { describeApp, isMemberOf, isSameApp, ownerOf } from "../record/marks.ts";
import { bodyFor, marksPatch } from "./body.ts";
import type { Change } from "./context.ts";
import type { Execution } from "./execution.ts";
import { deleteObject } from "./prune.ts";
import { isInvalid, leftoverPatch } from "./refusals.ts";
import { checkReplacement, requireReplaceable } from "./replacing.ts";
import { awaitGone } from "./wait.ts";

const ATTEMPTS = 8;
/** No object has this version, and an apply that creates ignores it. */
const ONLY_IF_ABSENT = "1";

/** Makes one object equal to git, and returns what that took. */
export async function writeObject(execution: Execution, write: Write): Promise<Write["op"]> {
  const { client } = execution;
  const { object } = write.desired;
  let live = write.live;
  for (let attempt = 1; ; attempt++) {
    try {
      return await attemptWrite(execution, { ...write, live });
    } catch (error) {
      if (!isPassing(execution, object, error) || attempt === ATTEMPTS) throw error;
      if (!hasStatus(error, 409)) client.discovery.forget(object);
      await sleep(backoffMs(attempt, hasStatus(error, 409) ? 5 : 100, 2000), execution.lock.signal);
      live = await client.get(targetOf(object)).catch(ignoreUnknownKind);
      refuseNewOwner(execution, write, live);
    }
  }
}

/** Someone else wrote first, or the API server has not caught up with a CRD, namespace or account made just now. */
function isPassing({ changes }: Execution, object: KubeObject, error: unknown): boolean {
  const isItsCrd = (change: Change): boolean =>
    isKind(change, CRD) && change.name.endsWith(`.${groupOf(object.apiVersion)}`);
  if (isInvalid(error)) return changes.some(isItsCrd);
  const lacksAccount = hasStatus(error, 403) && /looking up service account/.test(error.message);
  return error instanceof UnknownKindError || hasStatus(error, 404, 409) || lacksAccount;
}

function refuseNewOwner({ app }: Execution, planned: Write, live: KubeObject | undefined): void {
  const owner = live && ownerOf(live);
  if (!owner || isSameApp(owner, app) || isSameApp(planned.live && ownerOf(planned.live), owner)) return;
  throw new Error(`${describeObject(planned.desired.object)} now belongs to app ${describeApp(owner)}.`);
}

async function attemptWrite(execution: Execution, { op, desired, live }: Write): Promise<Write["op"]> {
  if (!mayChange(desired, live)) {
    const { client, members, revision } = execution;
    if (live) members.note(await client.patch(targetOf(live), marksPatch(execution, desired, live, revision)));
    return op;
  }
  if (!live || live.metadata.deletionTimestamp) {
    if (live) await awaitGone(execution, live);
    await apply(execution, desired, undefined);
    return op === "replace" ? op : "create";
  }
  if (op !== "replace") {
    try {
      await update(execution, desired, live);
      return op;
    } catch (error) {
      requireReplaceable(error, desired);
    }
  }
  await checkReplacement(execution.client, desired);
  await deleteObject(execution, live, { uid: live.metadata.uid });
  await awaitGone({ ...execution, waits: execution.lock.signal }, live);
  await apply(execution, desired, undefined);
  return "replace";
}

async function update(execution: Execution, desired: Desired, known: KubeObject): Promise<void> {
  const isAdoption = !isMemberOf(execution.app, known);
  const applyOver = async (live: KubeObject): Promise<KubeObject> =>
    apply(execution, desired, await takeOver(execution, live, isAdoption));
  const applied = await applyOver(known).catch(async (error) => {
    const patch = leftoverPatch(error, desired.object);
    if (!patch) throw error;
    return applyOver(await execution.client.patch(targetOf(known), patch));
  });
  // An object older than server-side apply shows who owns its fields only after the first one.
  if (isAdoption && takenOver(applied, true)) await applyOver(applied);
}

/** Done before the apply, so that a crash in between leaves an object that is still to be adopted or repaired. */
async function takeOver({ client }: Execution, known: KubeObject, isAdoption: boolean): Promise<KubeObject> {
  if (!takenOver(known, isAdoption)) return known;
  const live = (await client.get(targetOf(known))) ?? known;
  const managedFields = takenOver(live, isAdoption);
  const { resourceVersion } = known.metadata;
  return managedFields ? client.patch(targetOf(live), { metadata: { resourceVersion, managedFields } }) : live;
}

async function apply(execution: Execution, desired: Desired, live: KubeObject | undefined): Promise<KubeObject> {
  const body = await bodyFor(execution, desired, live, execution.revision);
  // A suspension, a scaling or a new owner since the object was read must not be overwritten.
  const carriesReplicas = valueAt(body, "spec", "replicas") !== valueAt(desired.object, "spec", "replicas");
  const isGuarded = !live || live.kind === "CronWorkflow" || carriesReplicas || !isMemberOf(execution.app, live);
  const version = live?.metadata.resourceVersion ?? ONLY_IF_ABSENT;
  const applied = await execution.client.apply(
    isGuarded ? withValueAt(body, ["metadata", "resourceVersion"], version) : body,
  );
  execution.members.note(applied);
  return applied;
}
