import type { Desired } from "../app-index/desired.ts";
import { referencesOf } from "../app-index/references.ts";
import { closure, groupBy } from "../lib/graph.ts";
import { type ObjectKey, refKey } from "../model/object.ts";
import { requiredOrder } from "./order.ts";

/** Returns the broken objects, and all that call them, name them, live in them or are ordered after them. */
export function objectsToHoldBack(broken: ReadonlySet<ObjectKey>, all: readonly Desired[]): ReadonlySet<ObjectKey> {
  if (broken.size === 0) return broken;
  const steps = requiredOrder(all);
  const vertices = closure(
    steps.map(({ settle }) => settle),
    ({ after }) => after,
  );
  const followers = groupBy(vertices, ({ after }) => after);
  const users = groupBy(steps, ({ item }) => referencesOf(item.object).map(refKey));
  const reached = closure(
    steps.filter(({ item }) => broken.has(item.key)).map(({ write }) => write),
    (vertex) => [
      ...(followers.get(vertex) ?? []),
      ...(vertex.task?.stage === "write" ? (users.get(vertex.task.item.key) ?? []).map(({ write }) => write) : []),
    ],
  );
  return new Set([...reached].flatMap(({ task }) => task?.item.key ?? []));
}
