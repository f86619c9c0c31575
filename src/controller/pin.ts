import { isDeepStrictEqual } from "node:util";
import { shortRevision } from "../lib/format.ts";
import { defaultTarget } from "../operations/rollback.ts";
import { withContent } from "../state/contents.ts";
import type { AppRecord, Pin } from "../state/record.ts";
import { isSameVersion, isTrusted, type Pass } from "./versions.ts";

/** Moves the pin along with a commit that leaves the app alone. Afterwards, a pin with another `tip` faces a change. */
export async function reviewPin(pass: Pass, tip: string): Promise<AppRecord> {
  const { context, source } = pass;
  const record = await withReachableTarget(pass, await context.records.read());
  const { pin } = record;
  const same = pin && pin.tip !== tip && (await pinnedAgainst(pass, pin, tip));
  if (!pin || !same) return record;
  const content = await source.contentOf(context, tip);
  await context.records.update((current) => {
    if (current.pin?.tip !== pin.tip) return current;
    return withContent(withContent({ ...current, pin: { ...current.pin, tip } }, same, content), tip, content);
  });
  return reviewPin(pass, tip);
}

/** Ends the pin for a commit that has passed the gate. */
export async function endPin(pass: Pass, pin: Pin, tip: string): Promise<void> {
  // A build that failed only once has made the commit look like a change.
  if (await pinnedAgainst(pass, pin, tip)) throw new Error("The commit's first build failed. It is tried again.");
  await pass.context.records.update((record) => (record.pin?.tip === pin.tip ? { ...record, pin: undefined } : record));
}

export async function requireTrustedPin(pass: Pass, { revision }: Pin): Promise<void> {
  if (await isTrusted(pass, revision)) return;
  throw new Error(
    `The app is pinned to ${shortRevision(revision)}, a commit that is not of its ref, as after a force-push. ` +
      `It was not applied. Use "millrace rollback COMMIT" to choose another, or "millrace resume" to drop the pin.`,
  );
}

/** Returns the commit that the pin keeps out and that has the tip's content, if there is one. */
async function pinnedAgainst(pass: Pass, pin: Pin, tip: string): Promise<string | undefined> {
  for (const commit of [pin.tip, pin.from]) if (await isSameVersion(pass, commit, tip)) return commit;
  return undefined;
}

/** Only the service can tell that a force-push took the default target away, so it goes on to the next one. */
async function withReachableTarget(pass: Pass, record: AppRecord): Promise<AppRecord> {
  const { pin } = record;
  if (!pin?.isDefault || pin.revision === record.revision || (await isTrusted(pass, pin.revision))) return record;
  const tried = new Set([pin.revision]);
  let next = defaultTarget(record);
  while (next && !tried.has(next) && !(await isTrusted(pass, next))) {
    tried.add(next);
    next = defaultTarget({ ...record, pin: { ...pin, revision: next } });
  }
  if (!next || tried.has(next)) return record;
  const moved = { ...pin, revision: next };
  return pass.context.records.update((current) =>
    isDeepStrictEqual(current.pin, pin) ? { ...current, pin: moved } : current,
  );
}
