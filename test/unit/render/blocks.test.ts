import fc from "fast-check";
import { expect, test } from "vitest";
import { blocksOf, concatenate, lastingFilter } from "../../../src/render/files/blocks.ts";

const items = (count) => Array.from({ length: count }, (_, number) => ({ number }));

test("after any edits, the blocks are the list and a lasting filter is a filter", () => {
  const edit = fc.record({ at: fc.nat(300), removed: fc.nat(40), added: fc.nat(40), movesTo: fc.option(fc.nat(300)) });
  const isEven = ({ number }) => number % 2 === 0;
  const evenAmong = lastingFilter(isEven);
  const property = fc.property(fc.array(edit, { minLength: 10, maxLength: 20 }), (edits) => {
    let list = items(200);
    for (const { at, removed, added, movesTo } of edits) {
      const cut = list.slice(at, at + removed);
      list = list.toSpliced(at, removed, ...items(added));
      if (movesTo !== null) list = list.toSpliced(movesTo, 0, ...cut);
      const positions = (some) => some.map((item) => list.indexOf(item));
      expect(positions(blocksOf(list).flat())).toEqual(positions(list));
      expect(positions(evenAmong(list))).toEqual(positions(list.filter(isEven)));
    }
  });
  fc.assert(property, { seed: 1, numRuns: 50 });
});

test("a thousand edits each cost a block or two, and the list does not crumble", () => {
  let list = items(3000);
  let before = new Set(blocksOf(list));
  for (let edit = 0; edit < 1000; edit++) {
    list = list.toSpliced((edit * 7919) % list.length, edit % 3 === 0 ? 0 : 1, ...items(edit % 3 === 1 ? 0 : 1));
    const blocks = blocksOf(list);
    const renewed = blocks.filter((block) => !before.has(block)).flat().length;
    expect(renewed).toBeLessThan(100);
    before = new Set(blocks);
  }
  expect(before.size).toBeLessThan(200);
});

test("more parts are joined than a call takes arguments, and an item that is a list stays one", () => {
  expect(concatenate(items(200_000), ({ number }) => [number])).toHaveLength(200_000);
  expect(concatenate([1, 2], (number) => [[number]])).toEqual([[1], [2]]);
});
