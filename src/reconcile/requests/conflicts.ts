import type { FieldPath } from "../../lib/fields.ts";
import { groupBy } from "../../lib/graph.ts";
import type { UnstatedField } from "../../plan/field-sets.ts";
import { startsWith } from "../../plan/removals.ts";
import { isContentConflict, isPermanentError, rejectedFields } from "./write-errors.ts";

type Fields = readonly UnstatedField[];

/**
 * Git wins over a field that makes the object invalid beside git's own, such as a second port of the same name.
 * This finds the fewest such fields, starting at the path that the refusal names, and throws the refusal if none helps.
 * `attempt` is a dry run of the write without the given fields.
 */
export async function resolveConflicts<Answer>(
  refusal: unknown,
  unstated: Fields,
  attempt: (removed: Fields) => Promise<Answer>,
): Promise<Answer> {
  if (!isContentConflict(refusal)) throw refusal;
  const tryWithout = (removed: Fields): Promise<Answer | undefined> =>
    attempt(removed).catch((error) => {
      if (!isPermanentError(error)) throw error;
      return undefined;
    });
  const candidates = unstated.filter(({ path }) => path[0] !== "metadata");
  for (const suspects of wideningScopes(candidates, rejectedFields(refusal))) {
    const answer = await tryWithout(suspects);
    if (answer) return minimizeRemovals(suspects, answer, tryWithout);
  }
  throw refusal;
}

/** Yields the fields at the refused paths, then those around them, and so on outwards. */
function* wideningScopes(fields: Fields, refused: readonly FieldPath[]): Generator<Fields> {
  let count = 0;
  for (let up = 0; refused.some((path) => path.length >= up); up++) {
    const scopes = refused.map((path) => path.slice(0, Math.max(0, path.length - up)));
    const near = fields.filter(({ path }) =>
      scopes.some((scope) => startsWith(path, scope) || startsWith(scope, path)),
    );
    if (near.length > count) yield near;
    count = near.length;
  }
}

/** Puts back each map whole if the write still passes with it, and otherwise tries its parts. */
async function minimizeRemovals<Answer>(
  suspects: Fields,
  first: Answer,
  tryWithout: (removed: Fields) => Promise<Answer | undefined>,
): Promise<Answer> {
  let [removed, best] = [suspects, first];
  const restore = async (group: Fields, depth: number): Promise<void> => {
    const parts = [...groupBy(group, ({ path }) => [path[depth]]).values()];
    for (const part of parts) {
      const rest = removed.filter((field) => !part.includes(field));
      const answer = parts.length > 1 && rest.length > 0 ? await tryWithout(rest) : undefined;
      if (answer) [removed, best] = [rest, answer];
      else if (part.length > 1) await restore(part, depth + 1);
    }
  };
  await restore(suspects, 0);
  return best;
}
