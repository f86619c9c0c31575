/** How a list differs from an earlier one. The items that are neither removed nor added have kept their order. */
export interface ListChanges<Item> {
  readonly removed: ReadonlySet<Item>;
  readonly added: readonly Item[];
  readonly all: readonly Item[];
}

/** Compares two lists of distinct items by identity. An item that moved counts as both removed and added. */
export function diffLists<Item>(before: readonly Item[], all: readonly Item[]): ListChanges<Item> {
  const shorter = Math.min(before.length, all.length);
  let [head, tail] = [0, 0];
  while (head < shorter && before[head] === all[head]) head++;
  while (head + tail < shorter && before[before.length - 1 - tail] === all[all.length - 1 - tail]) tail++;
  const old = before.slice(head, before.length - tail);
  const removed = new Set(old);
  let next = 0;
  const added = all.slice(head, all.length - tail).filter((item) => {
    const at = removed.has(item) ? old.indexOf(item, next) : -1;
    if (at >= 0) next = at + 1;
    return at < 0 || !removed.delete(item);
  });
  return { removed, added, all };
}

/** Returns `all.filter(test)` from its result for the earlier list, and tests only the added items. */
export function refilter<Item>(
  before: readonly Item[],
  { removed, added, all }: ListChanges<Item>,
  test: (item: Item) => boolean,
): readonly Item[] {
  const [kept, matching] = [before.filter((item) => !removed.has(item)), added.filter(test)];
  return matching.length > 0 ? inOrderOf(all, [...kept, ...matching]) : kept;
}

/** Sorts some of a list's items as the list has them. */
export function inOrderOf<Item>(all: readonly Item[], items: readonly Item[]): readonly Item[] {
  // For a few items, searching the list is quicker than looking up each of its entries.
  if (items.length <= 16) return items.length < 2 ? items : items.toSorted((a, b) => all.indexOf(a) - all.indexOf(b));
  const wanted = new Set(items);
  return all.filter((item) => wanted.has(item));
}

/** Does what `flatMap` does, which is many times slower on long lists. */
export function concatenate<Part, Item>(parts: readonly Part[], itemsOf: (part: Part) => readonly Item[]): Item[] {
  let items: Item[] = [];
  // A call takes only so many arguments.
  for (let at = 0; at < parts.length; at += 10_000) items = items.concat(...parts.slice(at, at + 10_000).map(itemsOf));
  return items;
}

/** Splits a text at white space, so that a long list of names need not take a line for each. */
export function words(text: string): string[] {
  return text.split(/\s+/);
}
