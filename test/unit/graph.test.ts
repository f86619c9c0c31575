import { expect, test } from "vitest";
import { findCycles } from "../../src/lib/graph.ts";

test.each([
  ["a diamond", { a: "bc", b: "d", c: "d" }, []],
  ["a loop on one item", { a: "a" }, ["a"]],
  ["two separate cycles", { a: "b", b: "ac", c: "d", d: "c" }, ["ab", "cd"]],
  ["two cycles through one item", { a: "bc", b: "a", c: "a" }, ["ab"]],
])("the cycles in %s", (_, edges, expected) => {
  const cycles = findCycles(Object.keys(edges), (item) => edges[item] ?? []);
  expect(cycles.map((cycle) => cycle.join(""))).toEqual(expected);
});

test("a cycle may be longer than the stack", () => {
  expect(findCycles([0], (item) => [(item + 1) % 100_000])[0]).toHaveLength(100_000);
});
