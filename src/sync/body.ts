import type { KubeClient } from "../kube/client.ts";
import { ignoreStatus, ignoreUnknownKind } from "../kube/errors.ts";
import { textAt } from "../kube/fields.ts";
import type { Fields, KubeObject } from "../kube/object.ts";
import type { Desired } from "../plan/desired.ts";
import { isScaledByController } from "../plan/field-owners.ts";
import { PRUNE_ANNOTATION, pruneWishOf } from "../plan/strategy.ts";
import { replicasDiffer, yieldTo } from "../plan/yielding.ts";
import { DIGEST_ANNOTATION, REVISION_ANNOTATION, withMarks } from "../record/marks.ts";
import type { AppContext } from "./context.ts";

/** What is sent for an object. A repair keeps the revision that last changed it. */
export async function bodyFor(
  { app, client }: Pick<AppContext, "app" | "client">,
  { object, digest }: Desired,
  live: KubeObject | undefined,
  revision: string,
): Promise<KubeObject> {
  if (!live) return withMarks(object, app, digest, revision);
  const { [DIGEST_ANNOTATION]: liveDigest, [REVISION_ANNOTATION]: liveRevision } = live.metadata.annotations ?? {};
  const yielded = yieldTo(object, live, replicasDiffer(object, live) && (await isAutoscaled(client, live)));
  return withMarks(yielded, app, digest, (liveDigest === digest && liveRevision) || revision);
}

/** A merge patch that leaves the content as it is. */
export function marksPatch(
  { app }: Pick<AppContext, "app">,
  desired: Desired,
  live: KubeObject,
  revision: string,
): Fields {
  const { apiVersion, kind } = live;
  const { name, namespace, resourceVersion } = live.metadata;
  const wish = pruneWishOf(desired.strategy);
  const bare = {
    apiVersion,
    kind,
    metadata: { name, namespace, annotations: wish ? { [PRUNE_ANNOTATION]: wish } : undefined },
  };
  return { metadata: { ...withMarks(bare, app, desired.digest, revision).metadata, resourceVersion } };
}

/** Without the right to list autoscalers, it goes by who last set the count. */
async function isAutoscaled(client: KubeClient, live: KubeObject): Promise<boolean> {
  const { name, namespace } = live.metadata;
  const autoscalers = await client
    .list({ group: "autoscaling", kind: "HorizontalPodAutoscaler", namespace })
    .catch(ignoreStatus(403))
    .catch(ignoreUnknownKind);
  const targets = (autoscaler: KubeObject): boolean =>
    textAt(autoscaler, "spec", "scaleTargetRef", "kind") === live.kind &&
    textAt(autoscaler, "spec", "scaleTargetRef", "name") === name;
  return autoscalers ? autoscalers.some(targets) : isScaledByController(live);
}
