import type { Definition } from "../argo/definition.ts";
import type { ListChanges } from "../lib/lists.ts";
import { Multimap } from "../lib/multimap.ts";
import type { Manifest, SourcePlace } from "../model/manifest.ts";
import type { KubeObject } from "../model/object.ts";
import type { Outcome } from "./check-object.ts";
import type { Finding } from "./core/finding.ts";
import { CommitObjects, type Lookup, type Target } from "./core/lookup.ts";

/** An outcome with the lookups that its check made. It is valid for as long as they give the same answers. */
export interface Recorded extends Outcome {
  readonly reads: readonly { readonly kind: keyof Lookup; readonly target: Target; readonly answer: unknown }[];
}

interface Result {
  readonly manifest: Manifest;
  readonly outcome: Recorded;
  /** A change to any object with one of these names may change the outcome. */
  readonly names: readonly string[];
}

/** Stands for a read that no one name settles, such as a spelling hint or a live template. Each check repeats it. */
const ANY_NAME = "*";

/** What one check of an app leaves for the next. */
export class CheckCache {
  /** The settings that every outcome depends on. */
  readonly settings: readonly unknown[];
  /** Other apps' objects have two outcomes: before the commit and after it. */
  readonly outcomes = { own: new WeakMap(), before: new WeakMap(), after: new WeakMap() };
  /** Only the objects that others call keep their parsed form. */
  readonly definitions = new WeakMap<KubeObject, Definition>();
  readonly locations = new WeakMap<Finding, { readonly manifest: Manifest; readonly location: SourcePlace }>();
  /** This is replaced as a whole, so a check that is abandoned leaves it intact. */
  last = {
    commit: new CommitObjects(),
    /** The recorded reads, inverted: for each name, the results that depend on it. */
    byName: new Multimap<Result>(({ names }) => names),
    byNeed: new Multimap<Result>(({ outcome }) => outcome.supplied),
    withFindings: [] as readonly Result[],
  };

  constructor(settings: readonly unknown[]) {
    this.settings = settings;
  }
}

/** Checks the changed objects, and those whose recorded reads a change may answer differently. */
export function* checkDirty(
  last: CheckCache["last"],
  { removed, added }: ListChanges<Manifest>,
  lookup: Lookup,
  check: (object: KubeObject) => Generator<void, Recorded>,
): Generator<void, Omit<CheckCache["last"], "commit">> {
  const changedNames = new Set([ANY_NAME, ...[...removed, ...added].map(({ object }) => object.metadata.name)]);
  const dirty = new Set([...changedNames].flatMap((name) => last.byName.get(name)));
  const readers = [...dirty].map(({ manifest }) => manifest).filter((manifest) => !removed.has(manifest));
  const results: Result[] = [];
  for (const manifest of [...added, ...readers]) {
    const outcome = yield* check(manifest.object);
    const read = outcome.reads.map(({ kind, target }) =>
      kind !== "hint" && lookup.inCommit(target) ? target.name : ANY_NAME,
    );
    results.push({ manifest, outcome, names: [...new Set([manifest.object.metadata.name, ...read])] });
  }
  const candidates = [...last.withFindings.filter((result) => !dirty.has(result)), ...results];
  return {
    byName: last.byName.update({ removed: dirty, added: results }),
    byNeed: last.byNeed.update({ removed: dirty, added: results }),
    withFindings: candidates.filter(({ outcome }) => outcome.findings.length > 0),
  };
}

export function isCacheValid({ reads }: Recorded, lookup: Lookup): boolean {
  return reads.every(({ kind, target, answer }) => lookup[kind](target) === answer);
}

export function recordReads(lookup: Lookup, check: (lookup: Lookup) => Outcome): Recorded {
  const reads = new Map<string, Recorded["reads"][number]>();
  const ask = <Kind extends keyof Lookup>(kind: Kind, target: Target): ReturnType<Lookup[Kind]> => {
    const id = `${kind} ${target.key}`;
    const read = reads.get(id) ?? { kind, target, answer: lookup[kind](target) };
    reads.set(id, read);
    return read.answer as ReturnType<Lookup[Kind]>;
  };
  const { findings, supplied } = check({
    find: (target) => ask("find", target),
    inCommit: (target) => ask("inCommit", target),
    hint: (target) => ask("hint", target),
  });
  return { findings, supplied, reads: [...reads.values()] };
}
