import { abortable } from "../lib/async.ts";
import { yieldIfBusy } from "../lib/event-loop.ts";
import { groupBy } from "../lib/graph.ts";
import { type KubeObject, keyOf, type ObjectKey } from "../model/object.ts";
import type { DefinedObjects } from "../reconcile/app-source.ts";
import type { Neighbours } from "../reconcile/context/context.ts";
import { isSameApp, ownerOf } from "../state/ownership.ts";
import type { AppController } from "./app-controller.ts";

/** Says whether a commit defines an object. The answer is `maybe` if a file that cannot be parsed names it. */
type Matcher = (object: KubeObject) => "yes" | "maybe" | false;
type Claims = ReadonlyMap<ObjectKey, string>;

/** One read of a commit of another app, which all the apps that ask share. */
interface CommitRead {
  readonly commit: string;
  /** Resolves with undefined if the commit cannot be read. */
  readonly matcher: Promise<Matcher | undefined>;
  /** Fires when askers should stop waiting for this read. */
  readonly timeout: AbortSignal;
  result?: Matcher | "failed";
  /** This is set if the commit has errors, because a failed build may work the next time. */
  retryAt?: number;
}

/** A sync waits this long for another app's repository, files or record. */
const TIMEOUT_MS = 3000;
/** Files that could not be read are not tried again for this long, however many apps ask. */
const RETRY_MS = 30_000;

/** The last commit of each app that another app has asked about. */
const lastReads = new WeakMap<AppController, CommitRead>();

/** Reads the other apps' files rather than waiting for their syncs, so a move works whichever app sees it first. */
export function neighboursOf(name: string, controllers: ReadonlyMap<string, AppController>): Neighbours {
  const others = (): AppController[] => [...controllers.values()].filter(({ config }) => config.name !== name);
  const self = (): AppController | undefined => controllers.get(name);
  const awaited = new WeakSet<CommitRead>();
  const notified = new WeakSet<CommitRead>();

  const claimsBy = async (ask: (other: AppController) => Promise<readonly KubeObject[]>): Promise<Claims> => {
    const lists = others().map(async (other) =>
      (await ask(other)).map((object) => [keyOf(object), other.config.name] as const),
    );
    return new Map((await Promise.all(lists)).flat());
  };

  /** Returns undefined if the answer is not there yet. This app is then woken when it is. */
  const answerOf = async (reading: CommitRead): Promise<CommitRead["result"]> => {
    await abortable(reading.matcher, reading.timeout).catch(() => {});
    if (!reading.result && !awaited.has(reading)) {
      awaited.add(reading);
      void reading.matcher.then(() => self()?.trigger("move"));
    }
    return reading.result;
  };

  const claimedBy = async (
    other: AppController,
    commit: string | undefined,
    objects: readonly KubeObject[],
  ): Promise<readonly KubeObject[] | undefined> => {
    if (!commit) return undefined;
    const reading = read(other, commit);
    const matcher = await answerOf(reading);
    if (!matcher)
      return objects.filter((object) => isInAppNamespace(other, object) || other.config.repo === self()?.config.repo);
    if (matcher === "failed") return undefined;
    const wanted = objects.filter(matcher);
    // The other app is woken once for each read, so that it takes the objects over.
    if (wanted.length > 0 && !notified.has(reading)) other.trigger("move");
    if (wanted.length > 0) notified.add(reading);
    return wanted;
  };

  const askByNewest = async (other: AppController, objects: readonly KubeObject[]): Promise<readonly KubeObject[]> => {
    const claimed = await claimedBy(other, await newestCommit(other, self()), objects);
    // A commit in the same repository could be the other half of a move, so if it cannot be read, it counts as a claim.
    return claimed ?? (other.config.repo === self()?.config.repo && !other.git.error ? objects : []);
  };

  const askByKnown = async (other: AppController, objects: readonly KubeObject[]): Promise<readonly KubeObject[]> =>
    (await claimedBy(other, knownCommit(other, self()), objects)) ?? [];

  const certainClaims: Neighbours["certainClaims"] = (objects, fetchFirst) =>
    claimsBy(async (other) => {
      const commit = await (fetchFirst ? newestCommit : knownCommit)(other, self());
      const matcher = commit && (await answerOf(read(other, commit)));
      return typeof matcher === "function" ? objects.filter((object) => matcher(object) === "yes") : [];
    });

  const releasedBy = async (owner: AppController, owned: readonly KubeObject[]): Promise<readonly KubeObject[]> => {
    const record = await withTimeout(owner.context.records.read());
    const commit = record && !record.paused && !record.pin && (await newestCommit(owner, self()));
    const matcher = commit && (await answerOf(read(owner, commit)));
    return typeof matcher === "function" ? owned.filter((object) => !matcher(object)) : [];
  };

  const noLongerDefined = async (objects: readonly KubeObject[]): Promise<ReadonlySet<ObjectKey>> => {
    const byOwner = groupBy(objects, (object) =>
      others().filter(({ context }) => isSameApp(ownerOf(object), context.app)),
    );
    const released = await Promise.all([...byOwner].map(([owner, owned]) => releasedBy(owner, owned)));
    return new Set(released.flat().map(keyOf));
  };

  return {
    claims: (objects) => claimsBy((other) => askByNewest(other, objects)),
    knownClaims: (objects) => claimsBy((other) => askByKnown(other, objects)),
    certainClaims,
    noLongerDefined,
  };
}

/** Returns undefined if the work fails or takes too long. */
function withTimeout<T>(work: Promise<T>): Promise<T | undefined> {
  return abortable(work, AbortSignal.timeout(TIMEOUT_MS)).catch(() => undefined);
}

function sharedTip({ config }: AppController, asker: AppController | undefined): string | undefined {
  return asker?.config.repo === config.repo && asker.config.ref === config.ref ? asker.git.tip : undefined;
}

function knownCommit(other: AppController, asker: AppController | undefined): string | undefined {
  return sharedTip(other, asker) ?? other.git.tip;
}

async function newestCommit(other: AppController, asker: AppController | undefined): Promise<string | undefined> {
  const shared = sharedTip(other, asker);
  if (shared || other.git.error) return shared ?? other.git.tip;
  return (await withTimeout(other.source.resolve(performance.now()))) ?? other.git.tip;
}

function read(controller: AppController, commit: string): CommitRead {
  const known = lastReads.get(controller);
  if (known?.commit === commit && Date.now() < (known.retryAt ?? Number.POSITIVE_INFINITY)) return known;
  const load = async (): Promise<Matcher> => {
    const defined = await controller.source.definedObjects(controller.context, commit);
    const matcher = await matcherFor(controller, defined);
    Object.assign(reading, { result: matcher, retryAt: defined.unread ? Date.now() + RETRY_MS : undefined });
    return matcher;
  };
  const fail = (): undefined => void Object.assign(reading, { result: "failed", retryAt: Date.now() + RETRY_MS });
  const reading: CommitRead = { commit, matcher: load().catch(fail), timeout: AbortSignal.timeout(TIMEOUT_MS) };
  lastReads.set(controller, reading);
  return reading;
}

/** A broken file may hold an object only if it has the object's name, kind and namespace as whole values. */
async function matcherFor(controller: AppController, { keys, unread }: DefinedObjects): Promise<Matcher> {
  const values = new Set<string>();
  for (const [word, colon] of unread.matchAll(/[\w.:@-]+(["']?[ \t]*:)?/g)) {
    // The second form is for a value whose key lacks the space after its colon.
    if (!colon && !word.endsWith(":")) values.add(word).add(word.slice(word.indexOf(":") + 1));
    const turn = yieldIfBusy();
    if (turn) await turn;
  }
  // AWX definitions and a chart's values name objects without naming their kinds.
  const namesKinds = /\bapiVersion\b/.test(unread);
  return (object) => {
    const { name, namespace = "" } = object.metadata;
    const isNamed = values.has(name) && (!namesKinds || values.has(object.kind));
    return keys.has(keyOf(object))
      ? "yes"
      : isNamed && (isInAppNamespace(controller, object) || values.has(namespace)) && "maybe";
  };
}

function isInAppNamespace({ config }: AppController, { metadata: { namespace } }: KubeObject): boolean {
  return !namespace || namespace === config.namespace;
}
