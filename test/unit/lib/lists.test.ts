import fc from "fast-check";
import { expect, test } from "vitest";
import { concatenate, diffLists, refilter } from "../../../src/lib/lists.ts";
import { Multimap } from "../../../src/lib/multimap.ts";

const numbers = (count, from = 0) => Array.from({ length: count }, (_, at) => from + at);
const edit = fc.record({ at: fc.nat(300), removed: fc.nat(40), added: fc.nat(40), movesTo: fc.option(fc.nat(300)) });

test("after any edits, a filter and a multimap that follow the changes equal those made anew", () => {
  const isEven = (number) => number % 2 === 0;
  const keysOf = (number) => [`own ${number}`, `shared ${number % 7}`];
  const property = fc.property(fc.array(edit, { minLength: 10, maxLength: 20 }), (edits) => {
    const versions = [{ list: [], even: [], groups: new Multimap(keysOf) }];
    for (const { at, removed, added, movesTo } of [{ at: 0, removed: 0, added: 200, movesTo: null }, ...edits]) {
      const last = versions.at(-1);
      let list = last.list.toSpliced(at, removed, ...numbers(added, 1000 * versions.length));
      if (movesTo !== null) list = list.toSpliced(movesTo, 0, ...last.list.slice(at, at + removed));
      const changes = diffLists(last.list, list);
      const kept = last.list.filter((item) => !changes.removed.has(item));
      expect(list.filter((item) => !changes.added.includes(item))).toEqual(kept);
      versions.push({ list, even: refilter(last.even, changes, isEven), groups: last.groups.update(changes) });
    }
    // Every version is compared only now, so this also shows that no update changed an earlier one.
    const everything = [...new Set(versions.flatMap(({ list }) => list))];
    for (const { list, even, groups } of versions) {
      expect(even).toEqual(list.filter(isEven));
      expect(groups.get("shared 3").toSorted()).toEqual(list.filter((number) => number % 7 === 3).sort());
      expect(everything.flatMap((number) => groups.get(`own ${number}`)).sort()).toEqual(list.toSorted());
    }
  });
  fc.assert(property, { seed: 1, numRuns: 50 });
});

test("edits that are far apart report only the items that changed", () => {
  const before = numbers(3000);
  const { removed, added } = diffLists(before, before.toSpliced(2900, 1).toSpliced(1500, 0, -1).with(10, -2));
  expect([[...removed], added]).toEqual([
    [10, 2900],
    [-2, -1],
  ]);
});

test("more parts are joined than a call takes arguments, and an item that is a list stays one", () => {
  expect(concatenate(numbers(200_000), (number) => [number])).toHaveLength(200_000);
  expect(concatenate([1, 2], (number) => [[number]])).toEqual([[1], [2]]);
});
