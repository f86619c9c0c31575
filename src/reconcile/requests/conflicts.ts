import type { FieldPath } from "../../lib/fields.ts";
import { startsWith } from "../../lib/fields.ts";
import { groupBy } from "../../lib/graph.ts";
import type { UnstatedField } from "../../plan/field-sets.ts";
import { isContentConflict, isPermanentError, rejectedFields } from "./write-errors.ts";

type Fields = readonly UnstatedField[];

/**
 * Git wins over a field that makes the object invalid beside git's own, such as a second port of the same name.
 * This finds the fewest such fields, starting at the path that the error names, and rethrows the error if none helps.
 * `attempt` is a dry run of the write without the given fields.
 */
export async function resolveConflicts<Answer>(
  rejection: unknown,
  unstated: Fields,
  attempt: (removed: Fields) => Promise<Answer>,
): Promise<Answer> {
  if (!isContentConflict(rejection)) throw rejection;
  const tryWithout = (removed: Fields): Promise<Answer | undefined> =>
    attempt(removed).catch((error) => {
      if (!isPermanentError(error)) throw error;
      return undefined;
    });
  const candidates = unstated.filter(({ path }) => path[0] !== "metadata");
  for (const selected of wideningSets(candidates, rejectedFields(rejection))) {
    const answer = await tryWithout(selected);
    if (answer) return minimizeRemovals(selected, answer, tryWithout);
  }
  throw rejection;
}

/** Yields the fields at the rejected paths, then those around them, and so on outwards. */
function* wideningSets(fields: Fields, rejected: readonly FieldPath[]): Generator<Fields> {
  let count = 0;
  for (let up = 0; rejected.some((path) => path.length >= up); up++) {
    const prefixes = rejected.map((path) => path.slice(0, Math.max(0, path.length - up)));
    const near = fields.filter(({ path }) =>
      prefixes.some((prefix) => startsWith(path, prefix) || startsWith(prefix, path)),
    );
    if (near.length > count) yield near;
    count = near.length;
  }
}

/** Puts back each map whole if the write still passes with it, and otherwise tries its parts. */
async function minimizeRemovals<Answer>(
  selected: Fields,
  first: Answer,
  tryWithout: (removed: Fields) => Promise<Answer | undefined>,
): Promise<Answer> {
  let [removed, best] = [selected, first];
  const restore = async (group: Fields, depth: number): Promise<void> => {
    const parts = [...groupBy(group, ({ path }) => [path[depth]]).values()];
    for (const part of parts) {
      const rest = removed.filter((field) => !part.includes(field));
      const answer = parts.length > 1 && rest.length > 0 ? await tryWithout(rest) : undefined;
      if (answer) [removed, best] = [rest, answer];
      else if (part.length > 1) await restore(part, depth + 1);
    }
  };
  await restore(selected, 0);
  return best;
}
