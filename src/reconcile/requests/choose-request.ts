import type { Desired } from "../../app-index/desired.ts";
import { adoptsExactly } from "../../app-index/strategy.ts";
import type { KubeClient } from "../../kube/client.ts";
import { hasStatus } from "../../kube/errors.ts";
import { isSameData, valueAt } from "../../lib/fields.ts";
import type { KubeObject } from "../../model/object.ts";
import { mayChange } from "../../plan/changes.ts";
import { contentDigest } from "../../plan/drift.ts";
import { counterpartAt } from "../../plan/field-names.ts";
import { isOwnEntry, managersOf, otherManagers } from "../../plan/field-owners.ts";
import { mergeInto, type UnstatedField, unstatedFields, withoutFields } from "../../plan/field-sets.ts";
import { foreignFields, removalsFrom, staysHeadless, type Update, withRemovals } from "../../plan/removals.ts";
import { DIGEST_ANNOTATION, hasOwnId, isPartial, PARTIAL_ANNOTATION, withAnnotation } from "../../state/ownership.ts";
import { bodyFor, type Writer, withMarksOnly } from "./body.ts";
import { resolveConflicts } from "./conflicts.ts";
import { applyRequest, type DryRunResult, patchRequest, predict } from "./request.ts";
import { ImmutableError, isContentConflict, isMalformed, isMergeError, isPermanentError } from "./write-errors.ts";

// Every write is one request, so that its dry run shows the whole outcome. It is an apply if that is enough, and a
// patch if it must remove something that an apply leaves, such as a field that someone else also owns.

/** Finds the request that makes the object what git says, by dry runs alone. Throws if the server rejects it. */
export async function chooseRequest(
  context: Writer,
  desired: Desired,
  live: KubeObject | undefined,
  revision: string,
): Promise<DryRunResult> {
  const { app, client } = context;
  if (!live) return predict(client, applyRequest(app, desired, await bodyFor(context, desired, live, revision)));
  const changesContent = mayChange(desired, live);
  const body = changesContent
    ? await bodyFor(context, desired, live, revision)
    : withMarksOnly(context, desired, live, revision);
  const choose = (sent: KubeObject): Promise<DryRunResult> =>
    changesContent
      ? chooseUpdate(context, { desired, live, body: sent, managers: managersOf(live) })
      : predict(client, patchRequest(live, sent, sent));
  const first = await choose(body);
  const isChanged = live.metadata.annotations?.[DIGEST_ANNOTATION] !== desired.digest;
  if (hasOwnId(live) && !(isPartial(live) && isChanged)) return first;
  const stated = changesContent ? body : desired.object;
  const hasForeign =
    !adoptsExactly(desired.object, live) && (await hasForeignFields(client, live, first.predicted, stated));
  return hasForeign === isPartial(body)
    ? first
    : choose(withAnnotation(body, PARTIAL_ANNOTATION, hasForeign ? "true" : undefined));
}

/** Checks whether an apply may leave a field that must be removed. If not, choosing the request needs no dry run. */
export function mayNeedPatch(update: Update): boolean {
  const { live, body, managers } = update;
  if (!hasOwnId(live) || isPartial(live)) return true;
  return needsRemovals(mergeInto(live, body, managers), update);
}

/** Estimates the result of an update that can have no dry run. It lacks the server's defaults. */
export async function estimateUpdate(context: Writer, desired: Desired, live: KubeObject): Promise<KubeObject> {
  if (!mayChange(desired, live)) return withMarksOnly(context, desired, live, "");
  const [body, managers] = [await bodyFor(context, desired, live, ""), managersOf(live)];
  const merged = mergeInto(live, body, managers);
  return withRemovals(merged, removalsFrom(merged, { desired, live, body, managers }).certain, body);
}

/** Checks whether `object`, a present or future version of `live`, has more than git's fields and defaults. */
export async function hasForeignFields(
  client: KubeClient,
  live: KubeObject,
  object: KubeObject,
  stated: KubeObject,
): Promise<boolean> {
  const fields = foreignFields(object, stated);
  return (await defaultsAmong(client, live, object, fields)).length < fields.length;
}

async function chooseUpdate({ app, client }: Writer, update: Update): Promise<DryRunResult> {
  const { desired, live, body, managers } = update;
  let applied: DryRunResult;
  try {
    applied = await predict(client, applyRequest(app, desired, body, live));
  } catch (error) {
    if (isMergeError(error)) {
      // The managers' field lists move to git's API version, which spares the server from converting them.
      const moved = managers.map((entry) => ({ ...entry, apiVersion: live.apiVersion }));
      return choosePatch(client, { ...update, managers: moved });
    }
    const mayPassAsPatch = isContentConflict(error) || needsRemovals(mergeInto(live, body, managers), update);
    if (!isPermanentError(error) || isMalformed(error) || !mayPassAsPatch) throw error;
    return choosePatch(client, update);
  }
  // An object older than server-side apply shows who owns its fields only after its first apply.
  const known = { ...update, managers: managers.length > 0 ? managers : otherManagers(applied.predicted) };
  // An apply would remove what millrace itself wrote before it orphaned the object.
  const wasOrphaned = !hasOwnId(live) && live.metadata.managedFields?.some(isOwnEntry);
  if (!wasOrphaned && !needsRemovals(applied.predicted, known)) return applied;
  const patched = await choosePatch(client, known);
  return contentDigest(patched.predicted) === contentDigest(applied.predicted) ? applied : patched;
}

function needsRemovals(object: KubeObject, update: Update): boolean {
  const { certain, ifDefault } = removalsFrom(object, update);
  return ifDefault.length > 0 || withRemovals(object, certain, update.body) !== object;
}

async function choosePatch(client: KubeClient, update: Update): Promise<DryRunResult> {
  const { live, body, managers } = update;
  const merged = mergeInto(live, body, managers);
  const { certain, ifDefault } = removalsFrom(merged, update);
  const removed = [...certain, ...(await defaultsAmong(client, live, merged, ifDefault))];
  const wanted = withRemovals(merged, removed, body);
  const attempt = (object: KubeObject): Promise<DryRunResult> =>
    predict(client, patchRequest(live, object, body, managers));
  const result = await attempt(wanted).catch((error) =>
    resolveConflicts(error, unstatedFields(wanted, body, managers), (fields) => attempt(withoutFields(wanted, fields))),
  );
  if (!staysHeadless(result.predicted, removed, body)) return result;
  throw new ImmutableError("spec.clusterIP: a headless Service cannot be given an address", ["spec", "clusterIP"]);
}

/** Only the API server knows its defaults: they are the fields that come back when they are left out. */
async function defaultsAmong(
  client: KubeClient,
  live: KubeObject,
  object: KubeObject,
  fields: readonly UnstatedField[],
): Promise<readonly UnstatedField[]> {
  if (fields.length === 0) return [];
  const answer = await predict(client, patchRequest(live, withoutFields(object, fields), object)).catch((error) => {
    if (!isPermanentError(error) || hasStatus(error, 404)) throw error;
  });
  if (!answer) return [];
  return fields.filter(({ path }) =>
    isSameData(valueAt(object, ...path), counterpartAt(object, path, answer.predicted)),
  );
}
