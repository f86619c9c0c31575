import type { Desired } from "../../app-index/desired.ts";
import { adoptsExactly, strategyOf } from "../../app-index/strategy.ts";
import { type KubeClient, targetOf } from "../../kube/client.ts";
import { hasStatus, ignoreStatus } from "../../kube/errors.ts";
import { CodedError } from "../../lib/errors.ts";
import { describeObject, type KubeObject } from "../../model/object.ts";
import type { Write } from "../../plan/changes.ts";
import { isDisposable } from "../../plan/dependents.ts";
import { describeFirst, holdsData, isProtected } from "../../plan/prune.ts";
import { scopesDefinedBy } from "../../plan/scopes.ts";
import { hasOwnId, isPartial } from "../../state/ownership.ts";
import { hasForeignFields } from "../requests/choose-request.ts";
import { describeWriteError, isImmutable, isMalformed } from "../requests/write-errors.ts";
import { findDependents } from "./dependents.ts";

const ALLOW = "To allow that, annotate it with millrace.dev/prune: allow";

/** Rethrows the error of an update, unless a field is immutable and the object may be replaced. */
export function requireReplaceable(error: unknown, { object, strategy }: Desired): void {
  if (!isImmutable(error)) throw error;
  if (strategy.update === "replace" || strategy.update === "always-replace") return;
  const advice = "To delete and recreate it, annotate it with millrace.dev/update: replace.";
  // Callers need the same error, for its status and fields. The old message is dropped, since it may quote a Secret.
  throw Object.assign(error as Error, { message: `${describeWriteError(error, object)}. ${advice}` });
}

/** Throws unless the live object may be deleted, and `body` can be created in its place. Returns the new object. */
export async function checkReplacement(
  client: KubeClient,
  write: Write & { readonly live: KubeObject },
  body: KubeObject,
): Promise<KubeObject> {
  const created = await checkRecreation(client, body);
  await requireNoDataLoss(client, write);
  await client.delete(targetOf(write.live), { dryRun: true });
  return created;
}

/** Dry-runs the creation of an object whose name is still taken. Returns the result, or else `body`. */
export async function checkRecreation(client: KubeClient, body: KubeObject): Promise<KubeObject> {
  await checkAsNew(client, body);
  // Only under a free name does the server give the whole answer. Some kinds refuse that, which proves nothing.
  const { name } = body.metadata;
  const freeName = `${name.slice(0, 40).replace(/[-.]+$/, "")}-replacement`;
  try {
    const created = await client.apply({ ...body, metadata: { ...body.metadata, name: freeName } }, { dryRun: true });
    return JSON.parse(JSON.stringify(created).replaceAll(`"${freeName}"`, JSON.stringify(name)));
  } catch (error) {
    if (isMalformed(error) || !hasStatus(error, 400, 403, 422)) throw error;
    return body;
  }
}

/** A create is validated before its name is looked up, so "already exists" means valid. */
export async function checkAsNew(client: KubeClient, object: KubeObject): Promise<void> {
  await client.create(object, { dryRun: true, attempts: 5 }).catch((error) => {
    const causes = hasStatus(error, 422) ? error.causes : [];
    const holdsItsOwnPort = causes.length > 0 && causes.every(({ message }) => /already allocated/.test(message));
    const isCountedTwice =
      hasStatus(error, 403) && /exceeded quota: .*requested: (count\/|[a-z]+=1,)/.test(error.message);
    if (!hasStatus(error, 409) && !holdsItsOwnPort && !isCountedTwice) throw error;
  });
}

async function requireNoDataLoss(
  client: KubeClient,
  { desired, live, isConfirmed }: Write & { readonly live: KubeObject },
): Promise<void> {
  const wouldDelete = (what: string) => new CodedError("unsafe-replacement", `Replacing it would delete ${what}`);
  const isAllowed = desired.strategy.prune === "allow";
  if (!isAllowed && (holdsData(live) || scopesDefinedBy(live).length > 0)) {
    throw wouldDelete(`what it holds. ${ALLOW}.`);
  }
  const hasConsent = isAllowed || isConfirmed;
  // A CronWorkflow is deleted without its runs.
  const owned =
    live.kind === "CronWorkflow"
      ? []
      : await findDependents(client, live).catch(ignoreStatus(...(hasConsent ? [403] : [])));
  const dependents = (owned ?? []).filter((object) => !isDisposable(object) && strategyOf(object).prune !== "allow");
  const kept = dependents.find((object) => isProtected(object));
  if (kept) throw wouldDelete(`${describeObject(kept)}, which it owns and which is marked to be kept.`);
  if (hasConsent) return;
  const advice = `${ALLOW}, or deploy with --confirm-prune.`;
  if (dependents.length > 0) throw wouldDelete(`${describeFirst(dependents)}, which it owns. ${advice}`);
  const hasForeign = hasOwnId(live) ? isPartial(live) : await hasForeignFields(client, live, live, desired.object);
  if (hasForeign && !adoptsExactly(desired.object, live)) {
    throw wouldDelete(`the part of it that git does not state. ${advice}`);
  }
}
