import type { KubeClient } from "../kube/client.ts";
import { hasStatus } from "../kube/errors.ts";
import { describeObject, type KubeObject } from "../kube/object.ts";
import { containerIds } from "../plan/containers.ts";
import type { Desired } from "../plan/desired.ts";
import { holdsData } from "../plan/prune.ts";
import { describeRefusal, isImmutable } from "./refusals.ts";

/** Returns if a failed update calls for a replacement, and otherwise throws why it failed. */
export function requireReplaceable(error: unknown, { object, strategy }: Desired): void {
  if (!isImmutable(error)) throw error;
  if (strategy.update === "replace" || strategy.update === "always-replace") return;
  const advice = "To delete and recreate it, annotate it with millrace.dev/update: replace.";
  throw Object.assign(error as Error, { message: `${describeRefusal(error, object)}. ${advice}` });
}

/** Nothing is deleted for an object that could not be created again, and no data without consent. */
export async function checkReplacement(client: KubeClient, { object, strategy }: Desired): Promise<void> {
  if ((holdsData(object) || containerIds(object).length > 0) && strategy.prune !== "allow") {
    const advice = "To allow that, annotate it with millrace.dev/prune: allow.";
    throw new Error(`Replacing ${describeObject(object)} would delete what it holds. ${advice}`);
  }
  await checkAsNew(client, object);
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
