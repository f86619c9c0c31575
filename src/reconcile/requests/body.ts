import type { Desired } from "../../app-index/desired.ts";
import { PRUNE_ANNOTATION, pruneWishOf } from "../../app-index/strategy.ts";
import type { KubeObject } from "../../model/object.ts";
import { listStatedFields } from "../../plan/stated-fields.ts";
import { yieldTo } from "../../plan/yielding.ts";
import {
  DIGEST_ANNOTATION,
  FIELDS_ANNOTATION,
  hasOwnId,
  PARTIAL_ANNOTATION,
  REVISION_ANNOTATION,
  withAnnotation,
  withMarks,
} from "../../state/ownership.ts";
import type { AppContext } from "../context/context.ts";
import { isAutoscaled } from "./autoscaling.ts";
import { withLiveGenerated } from "./generated.ts";

/** What is sent for an object. A repair keeps the marks of the write that last changed it. */
export async function bodyFor(
  context: Pick<AppContext, "app" | "client" | "members">,
  desired: Desired,
  live: KubeObject | undefined,
  revision: string,
): Promise<KubeObject> {
  const marks = live && hasOwnId(live) ? (live.metadata.annotations ?? {}) : {};
  const isRepair = marks[DIGEST_ANNOTATION] === desired.digest;
  const stated = await withLiveGenerated(context, desired, live);
  const content = live ? yieldTo(stated, live, await isAutoscaled(context, stated, live)) : stated;
  const marked = withMarks(content, context.app, desired.digest, (isRepair && marks[REVISION_ANNOTATION]) || revision);
  const fields = isRepair ? marks[FIELDS_ANNOTATION] : listStatedFields(desired.object);
  return withAnnotation(
    withAnnotation(marked, FIELDS_ANNOTATION, fields),
    PARTIAL_ANNOTATION,
    marks[PARTIAL_ANNOTATION],
  );
}

/** The live object with the marks and git's wishes about pruning, and with its content as it is. */
export function withMarksOnly(
  { app }: Pick<AppContext, "app">,
  desired: Desired,
  live: KubeObject,
  revision: string,
): KubeObject {
  const wish = pruneWishOf(desired.strategy) ?? live.metadata.annotations?.[PRUNE_ANNOTATION];
  return withAnnotation(withMarks(live, app, desired.digest, revision), PRUNE_ANNOTATION, wish);
}
