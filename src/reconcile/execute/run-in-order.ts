import pLimit from "p-limit";
import { isTransient } from "../../kube/errors.ts";
import { childController } from "../../lib/async.ts";
import { CodedError } from "../../lib/errors.ts";
import type { Vertex } from "../../lib/graph.ts";
import { describeObject } from "../../model/object.ts";
import type { Orderable, Task } from "../../plan/order.ts";
import type { Execution } from "../context/execution.ts";
import { WRITE_CONCURRENCY } from "../requests/request.ts";
import { describeWriteError } from "../requests/write-errors.ts";
import { NotReadyError } from "./wait.ts";

export type Actions<Item> = Readonly<Record<Task<Item>["stage"], (execution: Execution, item: Item) => Promise<void>>>;

const ERRORS_SHOWN = 5;

/**
 * Runs the tasks and everything that they depend on, concurrently where the order allows. A failure skips the tasks
 * that depend on it and ends every wait, while other writes go on.
 */
export async function runInOrder<Item extends Orderable>(
  outer: Execution,
  tasks: readonly Vertex<Task<Item>>[],
  actions: Actions<Item>,
): Promise<void> {
  const waits = childController(outer.waits);
  const execution = { ...outer, waits: waits.signal };
  const limit = pLimit(WRITE_CONCURRENCY);
  const started = new Map<Vertex<Task<Item>>, Promise<boolean>>();
  const failures: string[] = [];
  let cause: unknown;
  let isClusterFailing = false;

  const perform = async ({ stage, item }: Task<Item>): Promise<boolean> => {
    if (isClusterFailing) return false;
    try {
      await actions[stage](execution, item);
      return true;
    } catch (error) {
      if (error === waits.signal.reason || outer.lock.signal.aborted) return false;
      cause ??= error;
      isClusterFailing ||= isTransient(error);
      const where = error instanceof NotReadyError ? "" : `${describeObject(item.object)}: `;
      failures.push(where + describeWriteError(error, item.object));
      waits.abort(new CodedError("cancelled", "Another change failed."));
      return false;
    }
  };
  const run = async (vertex: Vertex<Task<Item>>): Promise<boolean> => {
    // This leaves the caller's stack, because a chain can be thousands long.
    await undefined;
    const { after, task } = vertex;
    if ((await Promise.all([...after].map(runOnce))).includes(false)) return false;
    if (!task) return true;
    return task.stage === "write" ? limit(perform, task) : perform(task);
  };
  const runOnce = (vertex: Vertex<Task<Item>>): Promise<boolean> => {
    const result = started.get(vertex) ?? run(vertex);
    started.set(vertex, result);
    return result;
  };

  const results = await Promise.all(tasks.map(runOnce));
  waits.abort();
  outer.lock.signal.throwIfAborted();
  const more = failures.length > ERRORS_SHOWN ? [`and ${failures.length - ERRORS_SHOWN} more`] : [];
  const message = [...failures.slice(0, ERRORS_SHOWN), ...more].join("\n");
  if (failures.length > 0) throw new CodedError("change-failed", message, { cause });
  if (results.includes(false)) throw outer.waits.reason;
}
