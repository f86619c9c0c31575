import { abortable } from "../lib/async.ts";
import { pause } from "../lib/event-loop.ts";
import { groupBy } from "../lib/graph.ts";
import { type KubeObject, keyOf, type ObjectKey } from "../model/object.ts";
import type { Holdings } from "../reconcile/app-source.ts";
import type { Neighbours } from "../reconcile/context/context.ts";
import { isSameApp, ownerOf } from "../state/ownership.ts";
import type { AppRunner } from "./app-controller.ts";

/** It is `maybe` where a file that cannot be read names the object. */
type Holds = (object: KubeObject) => "yes" | "maybe" | false;
type Claims = ReadonlyMap<ObjectKey, string>;

/** What one commit of an app holds. */
interface Reading {
  readonly commit: string;
  /** Resolves with undefined if the commit cannot be read. */
  readonly holds: Promise<Holds | undefined>;
  /** Fires when the reading has been waited for long enough. */
  readonly patience: AbortSignal;
  result?: Holds | "failed";
  /** Set if the commit has errors, which may pass. */
  retryAt?: number;
}

/** How long another app's repository, files or record may take. */
const PATIENCE_MS = 3000;
/** Files that could not be read are not tried again for this long, however many apps ask. */
const RETRY_MS = 30_000;

/** The last commit of each app that another app has asked about. */
const readings = new WeakMap<AppRunner, Reading>();

/** Reads the other apps' files rather than waiting for their syncs, so a move works whichever app sees it first. */
export function neighboursOf(name: string, runners: ReadonlyMap<string, AppRunner>): Neighbours {
  const others = (): AppRunner[] => [...runners.values()].filter(({ config }) => config.name !== name);
  const self = (): AppRunner | undefined => runners.get(name);
  const awaited = new WeakSet<Reading>();
  const told = new WeakSet<Reading>();

  const claimsBy = async (ask: (other: AppRunner) => Promise<readonly KubeObject[]>): Promise<Claims> => {
    const lists = others().map(async (other) =>
      (await ask(other)).map((object) => [keyOf(object), other.config.name] as const),
    );
    return new Map((await Promise.all(lists)).flat());
  };

  /** Returns undefined if the answer is not there yet. This app is then woken when it is. */
  const answerOf = async (reading: Reading): Promise<Reading["result"]> => {
    await abortable(reading.holds, reading.patience).catch(() => {});
    if (!reading.result && !awaited.has(reading)) {
      awaited.add(reading);
      void reading.holds.then(() => self()?.trigger("move"));
    }
    return reading.result;
  };

  const claimedBy = async (
    other: AppRunner,
    commit: string | undefined,
    objects: readonly KubeObject[],
  ): Promise<readonly KubeObject[] | undefined> => {
    if (!commit) return undefined;
    const reading = read(other, commit);
    const holds = await answerOf(reading);
    if (!holds) return objects.filter((object) => isNear(other, object) || other.config.repo === self()?.config.repo);
    if (holds === "failed") return undefined;
    const wanted = objects.filter(holds);
    // The other app is woken once for each reading, so that it takes the objects over.
    if (wanted.length > 0 && !told.has(reading)) other.trigger("move");
    if (wanted.length > 0) told.add(reading);
    return wanted;
  };

  const askAfresh = async (other: AppRunner, objects: readonly KubeObject[]): Promise<readonly KubeObject[]> => {
    const claimed = await claimedBy(other, await newestCommit(other, self()), objects);
    // A commit in the same repository could be the other half of a move, so there a doubt counts as a claim.
    return claimed ?? (other.config.repo === self()?.config.repo && !other.git.error ? objects : []);
  };

  const askKnown = async (other: AppRunner, objects: readonly KubeObject[]): Promise<readonly KubeObject[]> =>
    (await claimedBy(other, knownCommit(other, self()), objects)) ?? [];

  const certainClaims: Neighbours["certainClaims"] = (objects, afresh) =>
    claimsBy(async (other) => {
      const commit = await (afresh ? newestCommit : knownCommit)(other, self());
      const holds = commit && (await answerOf(read(other, commit)));
      return typeof holds === "function" ? objects.filter((object) => holds(object) === "yes") : [];
    });

  const releasedBy = async (owner: AppRunner, owned: readonly KubeObject[]): Promise<readonly KubeObject[]> => {
    const record = await patiently(owner.context.records.read());
    const commit = record && !record.paused && !record.pin && (await newestCommit(owner, self()));
    const holds = commit && (await answerOf(read(owner, commit)));
    return typeof holds === "function" ? owned.filter((object) => !holds(object)) : [];
  };

  const releases = async (objects: readonly KubeObject[]): Promise<ReadonlySet<ObjectKey>> => {
    const byOwner = groupBy(objects, (object) =>
      others().filter(({ context }) => isSameApp(ownerOf(object), context.app)),
    );
    const released = await Promise.all([...byOwner].map(([owner, owned]) => releasedBy(owner, owned)));
    return new Set(released.flat().map(keyOf));
  };

  return {
    claims: (objects) => claimsBy((other) => askAfresh(other, objects)),
    knownClaims: (objects) => claimsBy((other) => askKnown(other, objects)),
    certainClaims,
    releases,
  };
}

/** Returns undefined if the work fails or takes too long. */
function patiently<T>(work: Promise<T>): Promise<T | undefined> {
  return abortable(work, AbortSignal.timeout(PATIENCE_MS)).catch(() => undefined);
}

function sharedTip({ config }: AppRunner, asker: AppRunner | undefined): string | undefined {
  return asker?.config.repo === config.repo && asker.config.ref === config.ref ? asker.git.tip : undefined;
}

function knownCommit(other: AppRunner, asker: AppRunner | undefined): string | undefined {
  return sharedTip(other, asker) ?? other.git.tip;
}

async function newestCommit(other: AppRunner, asker: AppRunner | undefined): Promise<string | undefined> {
  const shared = sharedTip(other, asker);
  if (shared || other.git.error) return shared ?? other.git.tip;
  return (await patiently(other.source.resolve(performance.now()))) ?? other.git.tip;
}

function read(runner: AppRunner, commit: string): Reading {
  const known = readings.get(runner);
  if (known?.commit === commit && Date.now() < (known.retryAt ?? Number.POSITIVE_INFINITY)) return known;
  const load = async (): Promise<Holds> => {
    const holdings = await runner.source.holdings(runner.context, commit);
    const holds = await holdsBy(runner, holdings);
    Object.assign(reading, { result: holds, retryAt: holdings.unread ? Date.now() + RETRY_MS : undefined });
    return holds;
  };
  const fail = (): undefined => void Object.assign(reading, { result: "failed", retryAt: Date.now() + RETRY_MS });
  const reading: Reading = { commit, holds: load().catch(fail), patience: AbortSignal.timeout(PATIENCE_MS) };
  readings.set(runner, reading);
  return reading;
}

/** A broken file may hold an object only if it has the object's name, kind and namespace as whole values. */
async function holdsBy(runner: AppRunner, { keys, unread }: Holdings): Promise<Holds> {
  const values = new Set<string>();
  for (const [word, colon] of unread.matchAll(/[\w.:@-]+(["']?[ \t]*:)?/g)) {
    // The second form is for a value whose key lacks the space after its colon.
    if (!colon && !word.endsWith(":")) values.add(word).add(word.slice(word.indexOf(":") + 1));
    const turn = pause();
    if (turn) await turn;
  }
  // AWX definitions and a chart's values name objects without naming their kinds.
  const namesKinds = /\bapiVersion\b/.test(unread);
  return (object) => {
    const { name, namespace = "" } = object.metadata;
    const isNamed = values.has(name) && (!namesKinds || values.has(object.kind));
    return keys.has(keyOf(object)) ? "yes" : isNamed && (isNear(runner, object) || values.has(namespace)) && "maybe";
  };
}

/** Whether the object is where the app's files put theirs if they name no namespace. */
function isNear({ config }: AppRunner, { metadata: { namespace } }: KubeObject): boolean {
  return !namespace || namespace === config.namespace;
}
