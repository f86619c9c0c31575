import { groupBy } from "./graph.ts";

const SHARDS = 256;

/**
 * Groups items by the keys that each has, and is immutable. The keys are spread over shards, so that an update copies
 * only the shards that it touches and shares the others with the earlier value.
 */
export class Multimap<Item> {
  readonly #keysOf: (item: Item) => Iterable<string>;
  #shards: readonly (Map<string, readonly Item[]> | undefined)[] = [];

  constructor(keysOf: (item: Item) => Iterable<string>) {
    this.#keysOf = keysOf;
  }

  /** Returns the items that have the key, in the order in which they were added. */
  get(key: string): readonly Item[] {
    return this.#shards[shardOf(key)]?.get(key) ?? [];
  }

  update({ removed, added }: { readonly removed: ReadonlySet<Item>; readonly added: Iterable<Item> }): Multimap<Item> {
    const shards = Array.from({ length: SHARDS }, (_, at) => this.#shards[at]);
    const additions = groupBy(added, this.#keysOf);
    for (const key of new Set([...groupBy(removed, this.#keysOf).keys(), ...additions.keys()])) {
      const at = shardOf(key);
      const shard = (shards[at] !== this.#shards[at] && shards[at]) || new Map(shards[at]);
      const items = (shard.get(key) ?? []).filter((item) => !removed.has(item)).concat(additions.get(key) ?? []);
      if (items.length > 0) shard.set(key, items);
      else shard.delete(key);
      shards[at] = shard;
    }
    const next = new Multimap(this.#keysOf);
    next.#shards = shards;
    return next;
  }
}

function shardOf(key: string): number {
  let hash = 0;
  for (let at = 0; at < key.length; at++) hash = (hash * 31 + key.charCodeAt(at)) % 65_521;
  return hash % SHARDS;
}
