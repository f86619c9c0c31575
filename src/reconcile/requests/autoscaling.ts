import type { DesiredObjects } from "../../app-index/desired.ts";
import { ignoreStatus, ignoreUnknownKind } from "../../kube/errors.ts";
import { numberAt, textAt } from "../../lib/fields.ts";
import { memoize } from "../../lib/memoize.ts";
import { isKind } from "../../model/kinds.ts";
import { type KubeObject, keyOf } from "../../model/object.ts";
import { isScaledByController } from "../../plan/field-owners.ts";
import { replicasAfterWrite } from "../../plan/yielding.ts";
import { isMemberOf } from "../../state/ownership.ts";
import type { AppContext } from "../context/context.ts";

const AUTOSCALER = { group: "autoscaling", kind: "HorizontalPodAutoscaler" };
/** KEDA makes an autoscaler from each of these. */
const SCALED_OBJECT = { group: "keda.sh", kind: "ScaledObject" };

const autoscalersIn = memoize((desired: DesiredObjects): readonly KubeObject[] =>
  [...desired.values()]
    .map(({ object }) => object)
    .filter((object) => isKind(object, AUTOSCALER) || isKind(object, SCALED_OBJECT)),
);

/** Whether a write must leave the replica count alone, because an autoscaler has it or gets it in this commit. */
export async function isAutoscaled(
  { app, client, members }: Pick<AppContext, "app" | "client" | "members">,
  stated: KubeObject,
  live: KubeObject,
): Promise<boolean> {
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
  // Without the right to list autoscalers, it goes by who last set the count, and by git leaving the count out.
  if (!autoscalers) return isScaledByController(live) || numberAt(stated, "spec", "replicas") === undefined;
  // One that leaves git in this commit hands the count back.
  const stays = (autoscaler: KubeObject): boolean =>
    !isMemberOf(app, autoscaler) || members.expected.has(keyOf(autoscaler));
  return autoscalers.filter(stays).some(targets);
}
