import { calledTemplates } from "../../app-index/references.ts";
import { strategyOf } from "../../app-index/strategy.ts";
import type { DeleteOptions } from "../../kube/client.ts";
import { targetOf } from "../../kube/client.ts";
import { hasStatus, ignoreUnknownKind } from "../../kube/errors.ts";
import { retry } from "../../lib/retry.ts";
import { type KubeObject, keyOf, refOf } from "../../model/object.ts";
import { orderChanges } from "../../plan/order.ts";
import type { Prune } from "../../plan/prune.ts";
import { isMemberOf, NO_MARKS } from "../../state/ownership.ts";
import { logSkip } from "../context/context.ts";
import { type Execution, noteChange } from "../context/execution.ts";
import { runInOrder } from "./run-in-order.ts";
import { awaitGone } from "./wait.ts";

const ATTEMPTS = 5;

/** Removes millrace's marks from the orphans. Then it deletes the rest in order, and waits until each is gone. */
export async function deleteAndOrphan(execution: Execution, { deletions, orphans }: Prune): Promise<void> {
  for (const object of orphans) {
    await ifStillMember(execution, object, "orphan", async (live) => {
      const metadata = { ...NO_MARKS, resourceVersion: live.metadata.resourceVersion };
      execution.members.note(await execution.client.patch(targetOf(live), { metadata }));
    });
  }
  const items = deletions.map((object) => ({ key: keyOf(object), object, calls: calledTemplates(object) }));
  const deleted = new Set<KubeObject>();
  const tasks = orderChanges(items, "delete").map(({ settle }) => settle);
  await runInOrder(execution, tasks, {
    write: (within, { object }) =>
      ifStillMember(within, object, "delete", async (live) => {
        const { uid, resourceVersion } = live.metadata;
        await deleteObject(within, live, { uid, resourceVersion });
        deleted.add(object);
      }),
    settle: async (within, { key, object }) => {
      if (deleted.has(object) && within.members.objects.has(key)) await awaitGone(within, object);
    },
  });
}

/** A CronWorkflow is deleted without its dependents, because it owns its runs. */
export async function deleteObject(
  { client }: Execution,
  object: KubeObject,
  preconditions: DeleteOptions["preconditions"],
): Promise<void> {
  const propagationPolicy = object.kind === "CronWorkflow" ? "Orphan" : "Background";
  await client.delete(targetOf(object), { preconditions, propagationPolicy }).catch(ignoreUnknownKind);
}

/** `write` must name the resourceVersion that it is given. After a conflict, the object is read and checked again. */
async function ifStillMember(
  execution: Execution,
  planned: KubeObject,
  op: "delete" | "orphan",
  write: (live: KubeObject) => Promise<void>,
): Promise<void> {
  const tryWrite = async (attempt: number): Promise<void> => {
    const live = attempt === 1 ? planned : await readIfUnchanged(execution, planned);
    if (!live) return logSkip(execution, op, "it is gone, or has changed since the plan", planned);
    await write(live);
    noteChange(execution, { ...refOf(planned), op });
  };
  await retry(tryWrite, { attempts: ATTEMPTS, isRetryable: (error) => hasStatus(error, 404, 409) });
}

/** Returns the live object if it is still the same object, still a member, and its annotations ask for the same. */
async function readIfUnchanged({ app, client, members }: Execution, old: KubeObject): Promise<KubeObject | undefined> {
  const live = await client.get(targetOf(old));
  if (!live) return void members.noteGone(old);
  members.note(live);
  const hasSameStrategy = JSON.stringify(strategyOf(live)) === JSON.stringify(strategyOf(old));
  return live.metadata.uid === old.metadata.uid && isMemberOf(app, live) && hasSameStrategy ? live : undefined;
}
