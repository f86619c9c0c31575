import pLimit from "p-limit";
import type { Desired, DesiredObjects } from "../app-index/desired.ts";
import { type KubeClient, targetOf } from "../kube/client.ts";
import { hasStatus, ignoreUnknownKind } from "../kube/errors.ts";
import { yieldIfBusy } from "../lib/event-loop.ts";
import { groupBy } from "../lib/graph.ts";
import { type KubeObject, keyOf, type ObjectKey } from "../model/object.ts";
import { type Changes, isCurrent, mayChange, type Objects, planWrites } from "../plan/changes.ts";
import { contentDigest, mayHaveDrifted } from "../plan/drift.ts";
import { isSuspendedByOperator } from "../plan/live-fields.ts";
import { isSameApp, ownerOf } from "../state/ownership.ts";
import { type AppContext, logSkip } from "./context/context.ts";
import { bodyFor } from "./requests/body.ts";
import { chooseRequest } from "./requests/choose-request.ts";
import { isPermanentError } from "./requests/write-errors.ts";

/** From this many objects of a kind, one list is cheaper than a request for each. */
const LIST_FROM = 8;
const CONCURRENCY = 16;

/** Reads what the planner needs to know about these objects, and plans their writes. */
export async function compare(context: AppContext, desired: DesiredObjects): Promise<Changes> {
  const { app, members } = context;
  const drifted = await findDrift(context, desired);
  const missing: Desired[] = [];
  for (const item of desired.values()) if (!members.objects.has(item.key)) missing.push(item);
  const others = await findNonMembers(context.client, missing);
  // A watch that has stalled may not have shown a member yet.
  for (const object of others.values()) members.note(object);
  const owned = [...others.values()].filter((object) => !isSameApp(ownerOf(object) ?? app, app));
  const released = (owned.length > 0 && (await context.neighbours?.noLongerDefined(owned))) || new Set<ObjectKey>();
  const changes = planWrites({ app, desired, members: members.objects, nonMembers: others, drifted, released });
  for (const { object, strategy } of changes.skipped.flatMap((key) => desired.get(key) ?? [])) {
    const annotation = strategy.isSkippedHook
      ? "a hook that no sync runs"
      : strategy.update === "create-only"
        ? "create-only"
        : "skip";
    logSkip(context, "apply", `an annotation, in git or on the live object, marks it as ${annotation}`, object);
  }
  return changes;
}

async function findNonMembers(client: KubeClient, missing: readonly Desired[]): Promise<Objects> {
  const limit = pLimit(CONCURRENCY);
  const groups = groupBy(missing, ({ object }) => [`${object.apiVersion} ${object.kind} ${object.metadata.namespace}`]);
  const found = await Promise.all(
    [...groups.values()].map(async (group) => {
      const existing = await limit(() => narrowToExisting(client, group));
      return limit.map(existing, ({ object }) => client.get(targetOf(object)).catch(ignoreUnknownKind));
    }),
  );
  return new Map(found.flat().flatMap((object) => (object ? [[keyOf(object), object]] : [])));
}

async function narrowToExisting(client: KubeClient, group: readonly Desired[]): Promise<readonly Desired[]> {
  // No object can have a name that is not a valid URL path segment. The dry run reports it.
  const named = group.filter(({ object }) => !/^\.{0,2}$|[/%]/.test(object.metadata.name));
  const [first] = named;
  if (!first || named.length < LIST_FROM) return named;
  const all = await client.list({ ...targetOf(first.object), metadataOnly: true }).catch(ignoreUnknownKind);
  const keys = new Set(all?.map(keyOf));
  return named.filter(({ key }) => keys.has(key));
}

async function findDrift(context: AppContext, desired: DesiredObjects): Promise<Set<ObjectKey>> {
  const { members, dirtyKeys, settings } = context;
  const suspects: Desired[] = [];
  for (const item of desired.values()) {
    const live = members.objects.get(item.key);
    if (!live || !isCurrent(item, live)) continue;
    const match = dirtyKeys.matches.get(item);
    if (match?.live === live) continue;
    if (isSuspendedByOperator(live)) logSkip(context, "resume", "someone suspended the schedule by hand", live);
    const isExempt = settings.drift === "ignore" || !mayChange(item, live);
    const isUnchanged = match?.digest !== undefined && match.digest === contentDigest(live);
    if (isExempt || isUnchanged || !mayHaveDrifted(item.object, live)) {
      dirtyKeys.matches.set(item, { live, digest: match?.digest });
    } else suspects.push(item);
    await yieldIfBusy();
  }
  const results = await pLimit(CONCURRENCY).map(suspects, (item) => hasDrifted(context, item));
  return new Set(suspects.filter((_, index) => results[index]).map(({ key }) => key));
}

/** Only the API server knows its defaults and normal forms, so an object has drifted if an apply would change it. */
async function hasDrifted(context: AppContext, desired: Desired): Promise<boolean> {
  const { client, members, dirtyKeys } = context;
  const known = members.objects.get(desired.key);
  const live = await client.get(targetOf(desired.object)).catch(ignoreUnknownKind);
  if (!live) {
    if (known) members.noteGone(known);
    return true;
  }
  members.note(live);
  const predicted = await predictRepair(context, desired, live);
  if (!predicted || contentDigest(predicted) !== contentDigest(live)) return true;
  dirtyKeys.matches.set(desired, { live, digest: contentDigest(live) });
  return false;
}

/** Returns undefined if the repair is rejected, or if the object has changed again. */
async function predictRepair(context: AppContext, desired: Desired, live: KubeObject): Promise<KubeObject | undefined> {
  try {
    if (!mayHaveDrifted(await bodyFor(context, desired, live, ""), live)) return live;
    return (await chooseRequest(context, desired, live, "")).predicted;
  } catch (error) {
    if (!isPermanentError(error) && !hasStatus(error, 409, 500)) throw error;
    return undefined;
  }
}
