import pLimit from "p-limit";
import type { DesiredObjects } from "../../app-index/desired.ts";
import { targetOf } from "../../kube/client.ts";
import { messageOf } from "../../lib/errors.ts";
import { type KubeObject, keyOf } from "../../model/object.ts";
import { containerIds } from "../../plan/containers.ts";
import { type Prune, type PruneFacts, type PruneRequest, planPrune } from "../../plan/prune.ts";
import type { AppContext } from "../context/context.ts";
import { readContents, readDependants } from "./dependants.ts";
import { readEach, readUpdated, readUsers } from "./users.ts";

export const NO_FACTS: PruneFacts = {
  callers: [],
  callersUnknown: new Map(),
  contents: new Map(),
  claimed: new Map(),
};

/** What the facts will be judged with. */
type Terms = Pick<PruneRequest, "desired" | "runs" | "confirmed" | "sizeBefore" | "isAppDeletion">;

/** For each commit, the users and dependants that held its leftovers the last time. Losing them costs only requests. */
const lastUsers = new WeakMap<DesiredObjects, readonly KubeObject[]>();
const MOST_USERS_KEPT = 20;

/**
 * Reads what the cluster says about the objects that left. A deletion must not rest on a watch that may have stalled,
 * so all is read afresh. Nothing is listed for an object that the commit, or its user of the last time, still holds.
 */
export async function readPruneFacts(
  context: AppContext,
  leaving: readonly KubeObject[],
  terms: Terms,
): Promise<PruneFacts> {
  if (leaving.length === 0) return NO_FACTS;
  const { app, client, members } = context;
  const judge = (facts: PruneFacts): Prune => planPrune({ ...terms, app, members: members.objects, facts });
  const containers = leaving.filter((object) => containerIds(object).length > 0);
  const [known, contents] = await Promise.all([
    readEach(client, (lastUsers.get(terms.desired) ?? []).map(targetOf)),
    pLimit(2).map(
      containers,
      async (object) => [keyOf(object), await readContents(client, object).catch(messageOf)] as const,
    ),
  ]);
  let facts: PruneFacts = {
    ...NO_FACTS,
    callers: known,
    dependants: known,
    contents: new Map(contents),
    skipsWaits: context.settings.wait === false,
  };
  let verdict = judge(facts);
  // What is read may also free an object, as when a known user turns out to go with its owner. That one is read next.
  for (const searched = new Map<string, KubeObject>(); verdict.deletions.some((one) => !searched.has(keyOf(one))); ) {
    for (const object of verdict.deletions) searched.set(keyOf(object), object);
    const [users, owned] = await Promise.all([
      readUsers(context, [...searched.values()], terms.desired),
      readDependants(client, [...searched.values()], [...members.objects.values()]),
    ]);
    facts = {
      ...facts,
      ...users,
      ...owned,
      updated: await readUpdated(context, searched, terms.desired, users.callers),
      callers: [...known, ...users.callers],
      dependants: [...known, ...owned.dependants],
    };
    verdict = judge(facts);
  }
  lastUsers.set(terms.desired, usersToKeep(verdict, facts));
  return facts;
}

/** A pod is only kept if it stands alone, since only the lists can tell whether it is on its way out with its owner. */
function usersToKeep({ held }: Prune, { callers, dependants = [] }: PruneFacts): readonly KubeObject[] {
  const listed = new Set([...callers, ...dependants]);
  const users = new Map(
    held
      .flatMap(({ neededBy = [] }) => neededBy)
      .filter((user) => listed.has(user) && (user.kind !== "Pod" || !user.metadata.ownerReferences?.length))
      .map(({ apiVersion, kind, metadata: { name, namespace } }) => ({
        apiVersion,
        kind,
        metadata: { name, namespace },
      }))
      .map((user) => [keyOf(user), user]),
  );
  return [...users.values()].slice(0, MOST_USERS_KEPT);
}
