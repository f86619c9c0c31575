import type { AppIndex } from "../app-index/app-index.ts";
import { abortable } from "../lib/async.ts";
import { messageOf } from "../lib/errors.ts";
import { backoffMs } from "../lib/retry.ts";
import { kindName, refOf } from "../model/object.ts";
import { liveContent } from "../state/contents.ts";
import { isMemberOf, namespacesOf } from "../state/ownership.ts";
import type { Scope } from "../state/record.ts";
import type { AppContext } from "./context/context.ts";
import { mergeScopes, scopeKey, type VersionedScope } from "./context/members.ts";
import type { Observed, SyncTarget, Tracking } from "./context/sync-plan.ts";

type Tracker = Pick<AppContext, "app" | "reads" | "records" | "members" | "search" | "warnings" | "signal">;

/** Reads the app's record and its members, and finds out whether the revision is live already. */
export async function observe(context: AppContext, target: SyncTarget, index: AppIndex): Promise<Observed> {
  const record = await context.records.read();
  context.members.expected = index.desired;
  const tracking = await trackMembers(context, index.scopes);
  const { content } = index;
  const isSameRevision = record.revision === target.revision && record.source?.digest === target.source?.digest;
  const isAlreadyLive = isSameRevision || (target.source !== undefined && liveContent(record) === content);
  const isAlreadySynced = isAlreadyLive && record.settled === true && !target.request;
  const isDriftCheck = isAlreadySynced && isSameRevision;
  return {
    ...tracking,
    target,
    index,
    generation: record.generation ?? 0,
    content,
    isAlreadyLive,
    isAlreadySynced,
    isDriftCheck,
  };
}

/** Lists the members in the record's scopes and the wanted ones, after a search if the record is new or lost. */
export async function trackMembers(context: Tracker, wanted: readonly VersionedScope[]): Promise<Tracking> {
  const record = await context.records.read();
  const [found] = await Promise.all([
    record.needsSearch ? searchMembers(context, wanted) : { scopes: [], needsSearch: false },
    ...wanted.map((scope) => context.members.track(scope)),
  ]);
  const scopes = mergeScopes(wanted, record.scopes, found.scopes);
  const others = scopes.slice(wanted.length);
  // A kind that left git and cannot be listed keeps its place in the record, and holds up nothing else.
  const trackOrWarn = (scope: Scope): Promise<void> =>
    context.members.track(scope).then(
      () => context.warnings.clear(listKey(scope)),
      (error) =>
        context.warnings.set(listKey(scope), `Cannot look for members of kind ${kindName(scope)}: ${messageOf(error)}`),
    );
  for (const scope of wanted) context.warnings.clear(listKey(scope));
  await Promise.all(others.map(trackOrWarn));
  return { scopes, needsSearch: found.needsSearch };
}

/** Looks for the members while the files are still being read. It ignores errors, because planning meets them again. */
export async function trackEarly({ app, client, reads, records, members, search }: AppContext): Promise<void> {
  const { scopes, needsSearch } = await records.read();
  const track = async (scope: Scope): Promise<void> =>
    members.track({ ...scope, apiVersion: (await client.discovery.resource(scope)).apiVersion });
  const searchAppNamespace = async (): Promise<void> => {
    search.inAppNamespace = await reads.search({ app, namespaces: [app.namespace] });
  };
  await Promise.allSettled([...scopes.map(track), needsSearch && searchAppNamespace()]);
}

function listKey(scope: Scope): string {
  return `list ${scopeKey(scope)}`;
}

async function searchMembers(
  { app, reads, search, records, signal }: Tracker,
  wanted: readonly Scope[],
): Promise<Tracking> {
  // An API group that is down would otherwise be asked again at every interval.
  if (records.exists && Date.now() < search.notBefore) return { scopes: [], needsSearch: true };
  // Apps share their searches, and one invalid namespace would fail the search for all of them.
  const namespaces = namespacesOf(app, wanted).filter((namespace) => /^[a-z0-9-]{1,63}$/.test(namespace));
  const early = namespaces.every((namespace) => namespace === app.namespace) ? search.inAppNamespace : undefined;
  const { objects, isComplete } = early ?? (await abortable(reads.search({ app, namespaces }), signal));
  const failures = isComplete ? 0 : search.failures + 1;
  const notBefore = isComplete ? 0 : Date.now() + backoffMs(failures, 500, 3_600_000);
  Object.assign(search, { failures, notBefore, inAppNamespace: undefined });
  const members = objects.filter((object) => isMemberOf(app, object));
  return { scopes: mergeScopes(members.map(refOf)), needsSearch: !isComplete };
}
