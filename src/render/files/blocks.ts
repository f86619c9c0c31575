import { memoize } from "../../lib/memoize.ts";

/** Neighbours in a list. A block that is the same array as before holds the same items. */
export type Block<Item> = readonly Item[];

const LARGEST = 32;
/** Shorter ones are cut anew with whatever changed beside them, so that a list does not crumble over time. */
const SMALLEST_KEPT = 8;
const JOINED_AT_ONCE = 10_000;

const byFirstItem = new WeakMap<object, Block<object>>();

/**
 * Cuts a list into blocks, and gives the very same block wherever its items stand together again. What is remembered
 * for each block thus serves the next commit too, without a look at the thousands of items that did not change.
 */
export const blocksOf = memoize(cut) as typeof cut;

function cut<Item extends object>(items: readonly Item[]): readonly Block<Item>[] {
  const blocks: Block<Item>[] = [];
  let cutUpTo = 0;
  const cutUntil = (end: number): void => {
    while (cutUpTo < end) {
      const block = items.slice(cutUpTo, Math.min(end, cutUpTo + LARGEST));
      for (const item of block) byFirstItem.delete(item);
      byFirstItem.set(block[0] as Item, block);
      blocks.push(block);
      cutUpTo += block.length;
    }
  };
  for (let at = 0; at < items.length; ) {
    const known = byFirstItem.get(items[at] as Item) as Block<Item> | undefined;
    const isKept = known && (known.length >= SMALLEST_KEPT || known.length === items.length);
    if (isKept && standsAt(known, items, at)) {
      cutUntil(at);
      blocks.push(known);
      cutUpTo = at += known.length;
    } else at++;
  }
  cutUntil(items.length);
  return blocks;
}

function standsAt<Item>(block: Block<Item>, items: readonly Item[], start: number): boolean {
  for (let index = 0; index < block.length; index++) if (block[index] !== items[start + index]) return false;
  return true;
}

/** A `filter` for a test whose answer for an item never changes. It looks only at the blocks that are new to it. */
export function lastingFilter<Tested extends object>(
  test: (item: Tested) => boolean,
): <Item extends Tested>(items: readonly Item[]) => Item[] {
  const filter = memoize((block: Block<Tested>) => block.filter(test));
  return <Item extends Tested>(items: readonly Item[]) => concatenate(blocksOf(items), filter) as Item[];
}

/** `flatMap`, which is many times slower on long lists. */
export function concatenate<Part, Item>(parts: readonly Part[], itemsOf: (part: Part) => readonly Item[]): Item[] {
  let items: Item[] = [];
  // In portions, because a call takes only so many arguments.
  for (let at = 0; at < parts.length; at += JOINED_AT_ONCE) {
    items = items.concat(...parts.slice(at, at + JOINED_AT_ONCE).map(itemsOf));
  }
  return items;
}
