import type { Definition } from "../argo/definition.ts";
import { Multimap } from "../lib/multimap.ts";
import type { Manifest, SourcePlace } from "../model/manifest.ts";
import type { KubeObject } from "../model/object.ts";
import type { Outcome } from "./check-object.ts";
import { CommitObjects } from "./commit.ts";
import type { Finding } from "./core/finding.ts";
import type { Target, World } from "./core/world.ts";

/** An outcome with the lookups that its check made. It is valid for as long as they give the same answers. */
export interface Memo extends Outcome {
  readonly reads: readonly { readonly kind: keyof World; readonly target: Target; readonly answer: unknown }[];
}

/** The outcome of one object in the last commit that was checked. */
export interface Result {
  readonly manifest: Manifest;
  readonly memo: Memo;
  /** A change to any object with one of these names may change the outcome. */
  readonly names: readonly string[];
}

/** Stands in `names` for a lookup that the commit's objects of one name do not settle, and that is repeated each time. */
export const ANY_NAME = "*";

/** What one check leaves for the next. Each app has its own. */
export interface CheckCache {
  state?: CacheState;
}

export class CacheState {
  /** The settings that every outcome depends on. */
  readonly settings: readonly unknown[];
  readonly outcomes = new WeakMap<KubeObject, Memo>();
  /** The outcomes of other apps' objects, without the commit and with it. */
  readonly before = new WeakMap<KubeObject, Memo>();
  readonly after = new WeakMap<KubeObject, Memo>();
  /** Only the objects that others call keep their parsed form. */
  readonly definitions = new WeakMap<KubeObject, Definition>();
  readonly locations = new WeakMap<Finding, { readonly manifest: Manifest; readonly location: SourcePlace }>();
  /** This is replaced as a whole, so a check that is abandoned leaves it intact. */
  last = {
    commit: new CommitObjects(),
    /** The recorded reads, inverted: for each name, the results that depend on it. */
    byName: new Multimap<Result>(({ names }) => names),
    byNeed: new Multimap<Result>(({ memo }) => memo.vouched),
    withFindings: [] as readonly Result[],
  };

  constructor(settings: readonly unknown[]) {
    this.settings = settings;
  }
}

export function resultOf(manifest: Manifest, memo: Memo, world: World): Result {
  const names = memo.reads.map(({ kind, target }) =>
    kind !== "hint" && world.inCommit(target) ? target.name : ANY_NAME,
  );
  return { manifest, memo, names: [...new Set([manifest.object.metadata.name, ...names])] };
}

export function isCacheValid({ reads }: Memo, world: World): boolean {
  return reads.every(({ kind, target, answer }) => world[kind](target) === answer);
}

export function recordReads(world: World, check: (world: World) => Outcome): Memo {
  const reads = new Map<string, Memo["reads"][number]>();
  const lookUp = <Kind extends keyof World>(kind: Kind, target: Target): ReturnType<World[Kind]> => {
    const id = `${kind} ${target.key}`;
    const read = reads.get(id) ?? { kind, target, answer: world[kind](target) };
    reads.set(id, read);
    return read.answer as ReturnType<World[Kind]>;
  };
  const { findings, vouched } = check({
    find: (target) => lookUp("find", target),
    inCommit: (target) => lookUp("inCommit", target),
    hint: (target) => lookUp("hint", target),
  });
  return { findings, vouched, reads: [...reads.values()] };
}
