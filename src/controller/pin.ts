import { isDeepStrictEqual } from "node:util";
import { CodedError } from "../lib/errors.ts";
import { shortRevision } from "../lib/format.ts";
import { defaultTarget } from "../operations/rollback.ts";
import { withContent } from "../state/contents.ts";
import type { AppRecord, Pin } from "../state/record.ts";
import { isSameVersion, isTrusted, type Round } from "./round.ts";

// A rollback pins an app to an older commit, until a commit that changes the app's objects passes every check.

/** Moves the pin to the tip if that changes none of the app's objects, and returns the pin. */
export async function reviewPin(round: Round, tip: string): Promise<Pin | undefined> {
  const { context, source } = round;
  const { pin } = await withReachableTarget(round, await context.records.read());
  const same = pin && pin.tip !== tip && (await blockedCommitLike(round, pin, tip));
  if (!pin || !same) return pin;
  const content = await source.contentOf(context, tip);
  await context.records.update((current) => {
    if (current.pin?.tip !== pin.tip) return current;
    return withContent(withContent({ ...current, pin: { ...current.pin, tip } }, same, content), tip, content);
  });
  return reviewPin(round, tip);
}

export async function endPin(round: Round, pin: Pin, tip: string): Promise<void> {
  // If the commit's first build failed and this one worked, the commit only looked like a change.
  if (await blockedCommitLike(round, pin, tip)) {
    throw new CodedError("build-failed", "The commit's first build failed. It is tried again.");
  }
  await round.context.records.update((record) =>
    record.pin?.tip === pin.tip ? { ...record, pin: undefined } : record,
  );
}

export function untrustedPin({ revision }: Pin): Error {
  return new CodedError(
    "untrusted-commit",
    `The app is pinned to ${shortRevision(revision)}, a commit that is not of its ref, as after a force-push. ` +
      `It was not applied. Use "millrace rollback COMMIT" to choose another, or "millrace resume" to drop the pin.`,
  );
}

/** Returns the commit that the pin keeps out and that has the tip's content, if there is one. */
async function blockedCommitLike(round: Round, pin: Pin, tip: string): Promise<string | undefined> {
  for (const commit of [pin.tip, pin.from]) if (await isSameVersion(round, commit, tip)) return commit;
  return undefined;
}

/** If a force-push has removed a rollback's default commit, which only the service can see, the pin goes further back. */
async function withReachableTarget(round: Round, record: AppRecord): Promise<AppRecord> {
  const { pin } = record;
  if (!pin?.isDefault || pin.revision === record.revision || (await isTrusted(round, pin.revision))) return record;
  const tried = new Set([pin.revision]);
  let next = defaultTarget(record);
  while (next && !tried.has(next) && !(await isTrusted(round, next))) {
    tried.add(next);
    next = defaultTarget({ ...record, pin: { ...pin, revision: next } });
  }
  if (!next || tried.has(next)) return record;
  const moved = { ...pin, revision: next };
  return round.context.records.update((current) =>
    isDeepStrictEqual(current.pin, pin) ? { ...current, pin: moved } : current,
  );
}
