import { isFields, without } from "../kube/fields.ts";
import type { ObjectKey } from "../kube/object.ts";
import type { Desired } from "./desired.ts";
import { closure, groupBy } from "./graph.ts";
import { requiredOrder } from "./order.ts";
import { isPrerequisite } from "./ranks.ts";

const NAMING_FIELDS = [
  "name",
  "secretName",
  "claimName",
  "serviceAccountName",
  "priorityClassName",
  "storageClassName",
];

/** The broken objects, and all that call them, use them by name, live in them or are ordered after them. */
export function withDependents(broken: ReadonlySet<ObjectKey>, all: readonly Desired[]): ReadonlySet<ObjectKey> {
  if (broken.size === 0) return broken;
  const steps = requiredOrder(all);
  const vertices = closure(
    steps.map(({ settle }) => settle),
    ({ after }) => after,
  );
  const followers = groupBy(vertices, ({ after }) => after);
  const callers = groupBy(steps, ({ item }) => item.calls);
  const usersOf = ({ key, object }: Desired): typeof steps => {
    const { name, namespace } = object.metadata;
    const namesIt = ({ object: other }: Desired): boolean =>
      (!namespace || other.metadata.namespace === namespace) && mentions(without(other, ["metadata"]), name);
    return isPrerequisite(object) ? steps.filter(({ item }) => namesIt(item)) : (callers.get(key) ?? []);
  };
  const reached = closure(
    steps.filter(({ item }) => broken.has(item.key)).map(({ write }) => write),
    (vertex) => [
      ...(followers.get(vertex) ?? []),
      ...(vertex.task?.stage === "write" ? usersOf(vertex.task.item).map(({ write }) => write) : []),
    ],
  );
  return new Set([...reached].flatMap(({ task }) => task?.item.key ?? []));
}

/** Only within a reference such as `configMapRef`, since containers, volumes and steps have names too. */
function mentions(value: unknown, name: string, parent = ""): boolean {
  if (Array.isArray(value)) return value.some((item) => mentions(item, name, parent));
  if (!isFields(value)) return false;
  return Object.entries(value).some(([field, item]) =>
    item === name
      ? NAMING_FIELDS.includes(field) && (field !== "name" || /Ref$|configMap|secret|subjects/i.test(parent))
      : mentions(item, name, field),
  );
}
