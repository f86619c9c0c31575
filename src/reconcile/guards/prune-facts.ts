import pLimit from "p-limit";
import type { DesiredObjects } from "../../app-index/desired.ts";
import { type Target, targetOf } from "../../kube/client.ts";
import { type KubeObject, keyOf } from "../../model/object.ts";
import { type Prune, type PruneFacts, type PruneRequest, planPrune } from "../../plan/prune.ts";
import { scopesDefinedBy } from "../../plan/scopes.ts";
import type { AppContext } from "../context/context.ts";
import { predictUpdatedConsumers, readConsumers, readEach } from "./consumers.ts";
import { readContents, readDependents } from "./dependents.ts";

export const NO_FACTS: PruneFacts = {
  liveConsumers: [],
  consumersUnknown: new Map(),
  contents: new Map(),
  claimed: new Map(),
};

type PruneOptions = Pick<PruneRequest, "desired" | "runs" | "confirmed" | "sizeBefore" | "isAppDeletion">;

/** Caches the objects that last held back a prune of each commit. Losing them costs only requests. */
const lastConsumers = new WeakMap<DesiredObjects, readonly Target[]>();
const MAX_CACHED_CONSUMERS = 20;

/**
 * Asks the API server about the objects that left git, since a watch may have stalled. Nothing is listed
 * for an object that the commit or a cached consumer still needs.
 */
export async function readPruneFacts(
  context: AppContext,
  leaving: readonly KubeObject[],
  options: PruneOptions,
): Promise<PruneFacts> {
  if (leaving.length === 0) return NO_FACTS;
  const { app, client, members } = context;
  const planWith = (facts: PruneFacts): Prune => planPrune({ ...options, app, members: members.objects, facts });
  const scopes = leaving.filter((object) => scopesDefinedBy(object).length > 0);
  const [known, contents] = await Promise.all([
    readEach(client, lastConsumers.get(options.desired) ?? []),
    pLimit(2).map(scopes, async (object) => [keyOf(object), await readContents(client, object)] as const),
  ]);
  let facts: PruneFacts = {
    ...NO_FACTS,
    liveConsumers: known,
    dependents: known,
    contents: new Map(contents),
    skipsWaits: context.settings.wait === false,
  };
  let prune = planWith(facts);
  // A read may free another object, as when a cached consumer turns out to go with its owner. That one is read next.
  for (const searched = new Map<string, KubeObject>(); prune.deletions.some((one) => !searched.has(keyOf(one))); ) {
    for (const object of prune.deletions) searched.set(keyOf(object), object);
    const [consumers, owned] = await Promise.all([
      readConsumers(context, [...searched.values()], options.desired),
      readDependents(client, [...searched.values()], [...members.objects.values()]),
    ]);
    facts = {
      ...facts,
      ...consumers,
      ...owned,
      updated: await predictUpdatedConsumers(context, searched, options.desired, consumers.liveConsumers),
      liveConsumers: [...known, ...consumers.liveConsumers],
      dependents: [...known, ...owned.dependents],
    };
    prune = planWith(facts);
  }
  lastConsumers.set(options.desired, consumersToCache(prune, facts));
  return facts;
}

/** A pod with an owner is not cached, since only the lists can tell whether it is about to go with that owner. */
function consumersToCache({ held }: Prune, { liveConsumers, dependents = [] }: PruneFacts): Target[] {
  const listed = new Set([...liveConsumers, ...dependents]);
  const consumers = held
    .flatMap(({ neededBy = [] }) => neededBy)
    .filter((object) => listed.has(object) && (object.kind !== "Pod" || !object.metadata.ownerReferences?.length));
  const unique = new Map(consumers.map((object) => [keyOf(object), targetOf(object)]));
  return [...unique.values()].slice(0, MAX_CACHED_CONSUMERS);
}
