import { calledTemplates } from "../app-index/references.ts";
import { strategyOf } from "../app-index/strategy.ts";
import { targetOf } from "../kube/client.ts";
import { hasStatus } from "../kube/errors.ts";
import { type KubeObject, keyOf, refOf } from "../model/object.ts";
import { orderChanges } from "../plan/order.ts";
import type { Prune } from "../plan/prune.ts";
import { isMemberOf, NO_MARKS } from "../state/ownership.ts";
import { type Execution, noteChange } from "./context/execution.ts";
import { runInOrder } from "./execute/run-in-order.ts";
import { awaitGone } from "./execute/wait.ts";
import { deleteObject } from "./execute/write.ts";

const ATTEMPTS = 5;

/** Lets the orphans go, then deletes in order and waits until each object is gone. */
export async function carryOutPrune(execution: Execution, { deletions, orphans }: Prune): Promise<void> {
  for (const object of orphans) {
    await whileStillOurs(execution, object, "orphan", async (live) => {
      const metadata = { ...NO_MARKS, resourceVersion: live.metadata.resourceVersion };
      execution.members.note(await execution.client.patch(targetOf(live), { metadata }));
    });
  }
  const items = deletions.map((object) => ({ key: keyOf(object), object, calls: calledTemplates(object) }));
  const deleted = new Set<KubeObject>();
  await runInOrder(
    execution,
    orderChanges(items, "delete").map(({ settle }) => settle),
    {
      write: (within, { object }) =>
        whileStillOurs(within, object, "delete", async (live) => {
          const { uid, resourceVersion } = live.metadata;
          await deleteObject(within, live, { uid, resourceVersion });
          deleted.add(object);
        }),
      settle: async (within, { key, object }) => {
        if (deleted.has(object) && within.members.objects.has(key)) await awaitGone(within, object);
      },
    },
  );
}

/** `act` is conditional on the version it is given. If that has moved on, it acts only if nothing that matters changed. */
async function whileStillOurs(
  execution: Execution,
  planned: KubeObject,
  op: "delete" | "orphan",
  act: (live: KubeObject) => Promise<void>,
): Promise<void> {
  const { app, client, members } = execution;
  for (let live: KubeObject | undefined = planned, attempt = 1; ; attempt++) {
    try {
      await act(live);
      return noteChange(execution, { ...refOf(planned), op });
    } catch (error) {
      if (!hasStatus(error, 404, 409) || attempt === ATTEMPTS) throw error;
    }
    live = await client.get(targetOf(planned));
    if (!live) return members.noteGone(planned);
    members.note(live);
    const hasSameWishes = JSON.stringify(strategyOf(live)) === JSON.stringify(strategyOf(planned));
    if (live.metadata.uid !== planned.metadata.uid || !isMemberOf(app, live) || !hasSameWishes) return;
  }
}

/** Only what both allow: nothing is deleted that the plan did not show, or that has come into use since. */
export function narrowPrune(now: Prune, planned: Prune): Prune {
  const shown = new Set(planned.deletions.map(keyOf));
  const heldThen = new Map(planned.held.map((item) => [keyOf(item.object), item]));
  const unplanned = now.deletions.filter((object) => !shown.has(keyOf(object)));
  return {
    orphans: now.orphans,
    deletions: now.deletions.filter((object) => shown.has(keyOf(object))),
    held: [...now.held, ...unplanned.flatMap((object) => heldThen.get(keyOf(object)) ?? [])],
  };
}
