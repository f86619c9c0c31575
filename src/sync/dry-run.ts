import pLimit from "p-limit";
import { hasStatus, isTransient, messageOf } from "../kube/errors.ts";
import { withValueAt } from "../kube/fields.ts";
import { describeObject, groupOf, type KubeObject } from "../kube/object.ts";
import type { ManifestProblem } from "../manifests/manifest.ts";
import { placementOf } from "../plan/change-rules.ts";
import type { Write } from "../plan/changes.ts";
import { containerIds, enclosingIds } from "../plan/containers.ts";
import { takenOver } from "../plan/field-owners.ts";
import { problemAt } from "../plan/problems.ts";
import { isPrerequisite } from "../plan/ranks.ts";
import { isMemberOf } from "../record/marks.ts";
import { bodyFor } from "./body.ts";
import type { AppContext } from "./context.ts";
import {
  describeRefusal,
  isImmutable,
  isInvalid,
  isMissingNamespace,
  isPolicyDenial,
  refusedField,
} from "./refusals.ts";
import { checkAsNew, checkReplacement, requireReplaceable } from "./replacing.ts";

export interface Rehearsal {
  /** The same writes, with replacements marked. */
  readonly writes: readonly Write[];
  readonly problems: readonly ManifestProblem[];
}

/** What the commit itself changes, which may turn a refusal into an acceptance. */
interface Pending {
  readonly containers: ReadonlySet<string>;
  readonly prerequisites: readonly KubeObject[];
  readonly changesPolicy: boolean;
  readonly missingNamespaces: Set<string | undefined>;
}

export const WRITE_CONCURRENCY = 16;

/** Asks the API server about each write. A cluster that cannot answer fails the sync rather than the commit. */
export async function rehearse(context: AppContext, writes: readonly Write[], revision: string): Promise<Rehearsal> {
  const objects = writes.map(({ desired }) => desired.object);
  const pending: Pending = {
    containers: new Set(objects.flatMap(containerIds)),
    prerequisites: objects.filter(isPrerequisite),
    changesPolicy: objects.some(({ apiVersion }) => groupOf(apiVersion) === "admissionregistration.k8s.io"),
    missingNamespaces: new Set(),
  };
  const problems: ManifestProblem[] = [];
  const limit = pLimit(WRITE_CONCURRENCY);
  const rehearsed = await limit.map(writes, async (write) => {
    try {
      return await rehearseOne(context, write, revision, pending);
    } catch (error) {
      context.signal.throwIfAborted();
      if (mayPassLater(error, write, pending, writes)) return write;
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
    const predicted = await client.apply(await bodyFor(context, desired, live, revision), { dryRun: true });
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

/** An update that is refused may still be possible in another way. */
async function reconsider({ app, client }: AppContext, write: Write, error: unknown): Promise<Write> {
  const { desired, live } = write;
  // Fields that the real write takes over and removes are still there in a dry run, and may clash with git's.
  if (live && isInvalid(error) && !isImmutable(error) && takenOver(live, !isMemberOf(app, live))) {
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

/** The real write then has the last word. */
function mayPassLater(error: unknown, { desired }: Write, pending: Pending, writes: readonly Write[]): boolean {
  const message = messageOf(error);
  // A new namespace has no default account until its controller has made one.
  if (/does not support dry run|service account \S+\/default:/.test(message)) return true;
  if (isInvalid(error)) return false;
  const others = pending.prerequisites.filter((object) => object !== desired.object);
  if (isPolicyDenial(error)) {
    // A policy can look at anything: its parameters, a namespace's labels, or what an earlier wave starts.
    const isOrdered = writes.some((write) => placementOf(write.desired.object));
    const servesWebhook =
      /calling webhook/.test(message) && writes.some(({ desired: { object } }) => object.apiVersion === "apps/v1");
    return pending.changesPolicy || others.some((other) => mayInform(other, message)) || isOrdered || servesWebhook;
  }
  return hasStatus(error, 403, 404) && others.some((other) => mayLift(other, desired.object, message));
}

function mayInform({ kind, metadata }: KubeObject, message: string): boolean {
  return kind === "Namespace" || kind === "ConfigMap" || message.includes(metadata.name);
}

function mayLift(prerequisite: KubeObject, object: KubeObject, message: string): boolean {
  const { name, namespace } = prerequisite.metadata;
  if (prerequisite.kind === "Namespace") return name === object.metadata.namespace;
  if (namespace !== undefined && namespace !== object.metadata.namespace) return false;
  if (groupOf(prerequisite.apiVersion) === "rbac.authorization.k8s.io")
    return /cannot \w+ resource|rbac/i.test(message);
  return prerequisite.kind === "LimitRange" || message.includes(name);
}
