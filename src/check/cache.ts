import type { Definition } from "../argo/definition.ts";
import type { Manifest } from "../model/manifest.ts";
import type { KubeObject } from "../model/object.ts";
import type { Block } from "../render/files/blocks.ts";
import type { Outcome } from "./check-object.ts";
import type { Finding } from "./core/finding.ts";
import type { Target, World } from "./core/world.ts";

interface Question {
  readonly kind: keyof World;
  readonly target: Target;
  readonly answer: unknown;
}

/** An outcome holds for as long as the world gives the same answers to what its check asked. */
export interface Memo extends Outcome {
  readonly questions: readonly Question[];
}

/** The outcomes of a block of objects in one, so that an unchanged block costs only its questions. */
export interface BlockMemo extends Pick<Memo, "questions" | "vouched"> {
  readonly findings: readonly (readonly [Manifest, Finding])[];
}

export interface Memories {
  /** Whatever every outcome depends on. */
  readonly settings: readonly unknown[];
  readonly outcomes: WeakMap<KubeObject, Memo>;
  readonly blocks: WeakMap<Block<Manifest>, BlockMemo>;
  /** Those of other apps' objects, without and with the commit. */
  readonly before: WeakMap<KubeObject, Memo>;
  readonly after: WeakMap<KubeObject, Memo>;
  /** Only objects that are called are kept laid out. */
  readonly definitions: WeakMap<KubeObject, Definition>;
  readonly places: WeakMap<Finding, { readonly manifest: Manifest; readonly place: ReturnType<Manifest["locate"]> }>;
}

/** Keeps nothing alive that the caller has let go of, but for the targets of what it still holds. */
export interface CheckCache {
  memories?: Memories;
}

export function memoriesFor(cache: CheckCache, settings: readonly unknown[]): Memories {
  if (cache.memories?.settings.every((setting, index) => setting === settings[index])) return cache.memories;
  const [outcomes, before, after] = [new WeakMap(), new WeakMap(), new WeakMap()];
  cache.memories = {
    settings,
    outcomes,
    before,
    after,
    definitions: new WeakMap(),
    blocks: new WeakMap(),
    places: new WeakMap(),
  };
  return cache.memories;
}

export function holdsIn(world: World, { questions }: Pick<Memo, "questions">): boolean {
  return questions.every(({ kind, target, answer }) => world[kind](target) === answer);
}

export function record(world: World, check: (world: World) => Outcome): Memo {
  const questions = new Map<string, Question>();
  const ask = <Kind extends keyof World>(kind: Kind, target: Target): ReturnType<World[Kind]> => {
    const id = `${kind} ${target.key}`;
    const question = questions.get(id) ?? { kind, target, answer: world[kind](target) };
    questions.set(id, question);
    return question.answer as ReturnType<World[Kind]>;
  };
  const { findings, vouched } = check({
    find: (target) => ask("find", target),
    inCommit: (target) => ask("inCommit", target),
    hint: (target) => ask("hint", target),
  });
  return { findings, vouched, questions: [...questions.values()] };
}
