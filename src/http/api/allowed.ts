const BATCH = 64;

export async function allowedOf<Item>(items: readonly Item[], may: (item: Item) => Promise<boolean>): Promise<Item[]> {
  return (await firstAllowed(items, may)).items;
}

/** Stops asking once it has found more than the limit. */
export async function firstAllowed<Item>(
  candidates: readonly Item[],
  may: (item: Item) => Promise<boolean>,
  limit = Number.POSITIVE_INFINITY,
): Promise<{ readonly items: Item[]; readonly more: boolean }> {
  const items: Item[] = [];
  for (let start = 0; start < candidates.length && items.length <= limit; start += BATCH) {
    const batch = candidates.slice(start, start + BATCH);
    const verdicts = await Promise.all(batch.map((item) => may(item)));
    items.push(...batch.filter((_, index) => verdicts[index]));
  }
  return { items: items.slice(0, limit), more: items.length > limit };
}
