import pLimit from "p-limit";
import { hasStatus, isTransient } from "../kube/errors.ts";
import { withValueAt } from "../kube/fields.ts";
import { describeObject, type KubeObject } from "../kube/object.ts";
import type { ManifestProblem } from "../manifests/manifest.ts";
import type { Write } from "../plan/changes.ts";
import { containerIds, enclosingIds } from "../plan/containers.ts";
import { takenOver } from "../plan/field-owners.ts";
import { problemAt } from "../plan/problems.ts";
import { isMemberOf } from "../record/marks.ts";
import { bodyFor } from "./body.ts";
import type { AppContext } from "./context.ts";
import { mayPassLater } from "./put-off.ts";
import {
  describeRefusal,
  isImmutable,
  isInvalid,
  isMissingNamespace,
  leftoverPatch,
  refusedField,
} from "./refusals.ts";
import { checkAsNew, checkReplacement, requireReplaceable } from "./replacing.ts";
import { runName } from "./submit.ts";

export interface Rehearsal {
  /** The same writes, with replacements marked. */
  readonly writes: readonly Write[];
  readonly problems: readonly ManifestProblem[];
}

interface Pending {
  /** The Namespaces and CRDs that the commit writes. */
  readonly containers: ReadonlySet<string>;
  readonly missingNamespaces: Set<string | undefined>;
}

export const WRITE_CONCURRENCY = 16;

/** Asks the API server about each write. A cluster that cannot answer fails the sync rather than the commit. */
export async function rehearse(context: AppContext, writes: readonly Write[], revision: string): Promise<Rehearsal> {
  const objects = writes.map(({ desired }) => desired.object);
  const pending: Pending = { containers: new Set(objects.flatMap(containerIds)), missingNamespaces: new Set() };
  const problems: ManifestProblem[] = [];
  const limit = pLimit(WRITE_CONCURRENCY);
  const rehearsed = await limit.map(writes, async (write) => {
    try {
      return await rehearseOne(context, write, revision, pending);
    } catch (error) {
      context.signal.throwIfAborted();
      if (await mayPassLater(context.client, error, write.desired.object, objects)) return write;
      if (isTransient(error) || hasStatus(error, 401)) {
        limit.clearQueue();
        throw error;
      }
      const { desired } = write;
      const message = `The API server refuses ${describeObject(desired.object)}: ${describeRefusal(error, desired.object)}`;
      problems.push(problemAt(desired, "dry-run", message, refusedField(error)));
      return write;
    }
  });
  return { writes: rehearsed, problems };
}

async function rehearseOne(context: AppContext, write: Write, revision: string, pending: Pending): Promise<Write> {
  const { app, client, settings } = context;
  const { desired, live, op } = write;
  const { namespace } = desired.object.metadata;
  const mayReplace = live !== undefined && desired.strategy.update?.endsWith("replace") === true;
  const awaitsItsCrd = pending.containers.has(enclosingIds(desired.object)[0] ?? "");
  if (!(settings.dryRun || mayReplace) || awaitsItsCrd || live?.metadata.deletionTimestamp) return write;
  if (op === "replace") return checkReplacement(client, desired).then(() => write);
  if (pending.missingNamespaces.has(namespace)) return rehearseElsewhere(context, write);
  try {
    const predicted = await predict(context, write, revision);
    return settings.predict ? { ...write, predicted } : write;
  } catch (error) {
    if (
      isMissingNamespace(error) &&
      (namespace === app.namespace || pending.containers.has(`namespace ${namespace}`))
    ) {
      pending.missingNamespaces.add(namespace);
      return rehearseElsewhere(context, write);
    }
    return reconsider(context, write, error);
  }
}

async function predict(
  context: AppContext,
  { desired, live, marksOnly }: Write,
  revision: string,
): Promise<KubeObject> {
  const { client } = context;
  if (live && marksOnly) return live;
  if (!desired.strategy.run) return client.apply(await bodyFor(context, desired, live, revision), { dryRun: true });
  await checkAsNew(client, withValueAt(desired.object, ["metadata", "name"], runName(desired, "")));
  return desired.object;
}

/** An update that is refused may still be possible in another way. */
async function reconsider({ app, client }: AppContext, write: Write, error: unknown): Promise<Write> {
  const { desired, live } = write;
  // Fields that the real write removes first are still there in a dry run, and may clash with git's.
  const removesFields = live && (takenOver(live, !isMemberOf(app, live)) || leftoverPatch(error, desired.object));
  if (removesFields && isInvalid(error) && !isImmutable(error)) {
    await checkAsNew(client, desired.object);
    return write;
  }
  requireReplaceable(error, desired);
  await checkReplacement(client, desired);
  return { ...write, op: "replace" };
}

/** Its namespace does not exist yet. An object that is invalid is so in any namespace. */
async function rehearseElsewhere({ client }: AppContext, write: Write): Promise<Write> {
  await checkAsNew(client, withValueAt(write.desired.object, ["metadata", "namespace"], "default")).catch((error) => {
    if (isInvalid(error)) throw error;
  });
  return write;
}
