import pLimit from "p-limit";
import type { KubeClient } from "../kube/client.ts";
import type { Resource } from "../kube/discovery.ts";
import { hasStatus, ignoreStatus, messageOf } from "../kube/errors.ts";
import { type KubeObject, kindName, refOf } from "../kube/object.ts";
import { backoffMs } from "../kube/waiting.ts";
import { appSelector, isMemberOf } from "../record/marks.ts";
import type { Scope } from "../record/record.ts";
import type { AppContext } from "./context.ts";
import { scopeKey, type VersionedScope } from "./members.ts";

export interface Tracking {
  /** Wherever a member is, or is about to be. */
  readonly scopes: readonly Scope[];
  readonly needsSearch: boolean;
}

type Tracker = Pick<AppContext, "app" | "client" | "records" | "members" | "memory" | "report">;

const QUICK = { attempts: 3, timeoutMs: 5000 };

/** Lists the members in the record's scopes and the wanted ones, after a search if the record is new or lost. */
export async function trackMembers(context: Tracker, wanted: readonly VersionedScope[]): Promise<Tracking> {
  const record = await context.records.read();
  const [found] = await Promise.all([
    record.needsSearch ? search(context, wanted) : { scopes: [], needsSearch: false },
    ...wanted.map((scope) => context.members.track(scope)),
  ]);
  const scopes = mergeScopes(wanted, record.scopes, found.scopes);
  const others = scopes.slice(wanted.length);
  // A kind that left git and cannot be listed keeps its place in the record, and holds up nothing else.
  const warn = (scope: Scope) => (error: unknown) =>
    context.report({
      type: "warning",
      message: `Cannot look for members of kind ${kindName(scope)}: ${messageOf(error)}`,
    });
  await Promise.all(others.map((scope) => context.members.track(scope).catch(warn(scope))));
  return { scopes, needsSearch: found.needsSearch };
}

export function mergeScopes(...lists: readonly (readonly Scope[])[]): readonly Scope[] {
  const all = lists.flat().map(({ group, kind, namespace }) => ({ group, kind, namespace }));
  return [...new Map(all.map((scope) => [scopeKey(scope), scope])).values()];
}

async function search({ app, client, memory, records }: Tracker, wanted: readonly Scope[]): Promise<Tracking> {
  // A dead API group would otherwise be asked again at every interval.
  if (records.exists && Date.now() < memory.search.notBefore) return { scopes: [], needsSearch: true };
  const { resources, unavailable } = await client.discovery.survey();
  const namespaces = new Set([app.namespace, ...wanted.map(({ namespace }) => namespace).filter(Boolean)]);
  let needsSearch = unavailable.length > 0;
  const lists = await pLimit(8).map(
    resources.filter(({ kind, verbs }) => kind !== "Event" && verbs.includes("patch")),
    (resource) =>
      listLabelled(client, resource, appSelector(app), [...namespaces]).catch(() => {
        needsSearch = true;
        return [];
      }),
  );
  const failures = needsSearch ? memory.search.failures + 1 : 0;
  memory.search = { failures, notBefore: needsSearch ? Date.now() + backoffMs(failures, 500, 3_600_000) : 0 };
  const members = lists.flat().filter((object) => isMemberOf(app, object));
  return { scopes: mergeScopes(members.map(refOf)), needsSearch };
}

/** Everywhere if the user may, and otherwise in the given namespaces, as far as the user may. */
async function listLabelled(
  client: KubeClient,
  { apiVersion, kind, namespaced }: Resource,
  labelSelector: string,
  namespaces: readonly string[],
): Promise<readonly KubeObject[]> {
  const list = (namespace?: string): Promise<readonly KubeObject[]> =>
    client.list({ apiVersion, kind, namespace, labelSelector, metadataOnly: true }, QUICK);
  try {
    return await list();
  } catch (error) {
    if (!hasStatus(error, 403)) throw error;
    const lists = await Promise.all((namespaced ? namespaces : []).map((name) => list(name).catch(ignoreStatus(403))));
    return lists.flatMap((objects) => objects ?? []);
  }
}
