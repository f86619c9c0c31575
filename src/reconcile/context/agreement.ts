import type { Desired, DesiredObjects } from "../../app-index/desired.ts";
import type { KubeObject, ObjectKey } from "../../model/object.ts";
import type { Objects } from "../../plan/changes.ts";
import { healthOf } from "../../plan/health.ts";
import { type Block, blocksOf } from "../../render/files/blocks.ts";
import type { Members } from "./members.ts";
import type { Placed } from "./placed.ts";

/** A member that needs no write. With a digest, that also holds for any later version of the same content. */
export interface Match {
  readonly live: KubeObject;
  readonly digest?: string;
}

/** All that a sync has to look at. Every other object is in the files, matched by its member, and healthy. */
export interface Open {
  readonly desired: DesiredObjects;
  readonly members: Objects;
}

/** Where files and cluster are known to agree. A change on either side opens an object again. */
export class Agreement {
  readonly #members: Pick<Members, "objects">;
  readonly #matches = new WeakMap<Desired, Match>();
  #blocks: ReadonlySet<Block<Desired>> = new Set();
  #open = new Set<ObjectKey>();

  /** `members` must still be empty. */
  constructor(members: Pick<Members, "objects" | "onChange">) {
    this.#members = members;
    members.onChange(({ key }) => this.#open.add(key));
  }

  matchOf(desired: Desired): Match | undefined {
    return this.#matches.get(desired);
  }

  note(desired: Desired, match: Match): void {
    this.#matches.set(desired, match);
  }

  openIn(placed: Pick<Placed, "manifests" | "desired">): Open {
    const [before, now] = [this.#blocks, new Set(blocksOf(placed.manifests))];
    const changed = [...without(now, before), ...without(before, now)].flatMap((block) => block.map(({ key }) => key));
    const [desired, members] = [new Map<ObjectKey, Desired>(), new Map<ObjectKey, KubeObject>()];
    for (const key of [...changed, ...this.#open]) {
      const [item, live] = [placed.desired.get(key), this.#members.objects.get(key)];
      if (item && live && this.matchOf(item)?.live === live && healthOf(live).state === "healthy") continue;
      if (item) desired.set(key, item);
      if (live) members.set(key, live);
    }
    this.#blocks = now;
    this.#open = new Set([...desired.keys(), ...members.keys()]);
    return { desired, members };
  }
}

function without<Item>(items: ReadonlySet<Item>, others: ReadonlySet<Item>): Item[] {
  return [...items].filter((item) => !others.has(item));
}
