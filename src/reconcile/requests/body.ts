import type { Desired, DesiredObjects } from "../../app-index/desired.ts";
import { PRUNE_ANNOTATION, prunePolicyOf } from "../../app-index/strategy.ts";
import { ignoreStatus, ignoreUnknownKind } from "../../kube/errors.ts";
import { numberAt, textAt } from "../../lib/fields.ts";
import { memoize } from "../../lib/memoize.ts";
import { isKind } from "../../model/kinds.ts";
import { type KubeObject, keyOf } from "../../model/object.ts";
import { isScaledByController } from "../../plan/field-owners.ts";
import { preserveLiveFields, replicasAfterWrite } from "../../plan/live-fields.ts";
import { listStatedFields } from "../../plan/stated-fields.ts";
import {
  DIGEST_ANNOTATION,
  FIELDS_ANNOTATION,
  hasOwnId,
  isMemberOf,
  PARTIAL_ANNOTATION,
  REVISION_ANNOTATION,
  withAnnotation,
  withMarks,
} from "../../state/ownership.ts";
import type { AppContext } from "../context/context.ts";
import { withLiveGenerated } from "./generated.ts";

export type Writer = Pick<AppContext, "app" | "client" | "members">;

const AUTOSCALER = { group: "autoscaling", kind: "HorizontalPodAutoscaler" };
/** KEDA makes an autoscaler from each of these. */
const SCALED_OBJECT = { group: "keda.sh", kind: "ScaledObject" };

/** A repair keeps the marks of the write that last changed the object. */
export async function bodyFor(
  context: Writer,
  desired: Desired,
  live: KubeObject | undefined,
  revision: string,
): Promise<KubeObject> {
  const marks = live && hasOwnId(live) ? (live.metadata.annotations ?? {}) : {};
  const isRepair = marks[DIGEST_ANNOTATION] === desired.digest;
  const stated = await withLiveGenerated(context, desired, live);
  const content = live ? preserveLiveFields(stated, live, await isAutoscaled(context, stated, live)) : stated;
  const marked = withMarks(content, context.app, desired.digest, (isRepair && marks[REVISION_ANNOTATION]) || revision);
  const fields = isRepair ? marks[FIELDS_ANNOTATION] : listStatedFields(desired.object);
  return withAnnotation(
    withAnnotation(marked, FIELDS_ANNOTATION, fields),
    PARTIAL_ANNOTATION,
    marks[PARTIAL_ANNOTATION],
  );
}

/** Returns the live object with the marks and git's prune policy, and its content unchanged. */
export function withMarksOnly({ app }: Writer, desired: Desired, live: KubeObject, revision: string): KubeObject {
  const policy = prunePolicyOf(desired.strategy) ?? live.metadata.annotations?.[PRUNE_ANNOTATION];
  return withAnnotation(withMarks(live, app, desired.digest, revision), PRUNE_ANNOTATION, policy);
}

const autoscalersIn = memoize((desired: DesiredObjects): readonly KubeObject[] =>
  [...desired.values()]
    .map(({ object }) => object)
    .filter((object) => isKind(object, AUTOSCALER) || isKind(object, SCALED_OBJECT)),
);

/** Checks whether an autoscaler controls the replica count, or will after this commit. */
async function isAutoscaled({ app, client, members }: Writer, stated: KubeObject, live: KubeObject): Promise<boolean> {
  const next = replicasAfterWrite(stated, live);
  if (next === undefined) return false;
  const { name, namespace } = live.metadata;
  const targets = (autoscaler: KubeObject): boolean =>
    autoscaler.metadata.namespace === namespace &&
    (textAt(autoscaler, "spec", "scaleTargetRef", "kind") ?? "Deployment") === live.kind &&
    textAt(autoscaler, "spec", "scaleTargetRef", "name") === name;
  const scalesDown = next < (numberAt(live, "spec", "replicas") ?? 0);
  if (scalesDown && autoscalersIn(members.expected).some(targets)) return true;
  const autoscalers = await client
    .list({ ...AUTOSCALER, namespace })
    .catch(ignoreStatus(403))
    .catch(ignoreUnknownKind);
  // Without the right to list autoscalers, this goes by who last set the count and whether git states one.
  if (!autoscalers) return isScaledByController(live) || numberAt(stated, "spec", "replicas") === undefined;
  // An autoscaler that leaves git in this commit no longer counts.
  const stays = (autoscaler: KubeObject): boolean =>
    !isMemberOf(app, autoscaler) || members.expected.has(keyOf(autoscaler));
  return autoscalers.filter(stays).some(targets);
}
