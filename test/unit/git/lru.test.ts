import { expect, test } from "vitest";
import { Lru } from "../../../src/git/lru.ts";

test("stays within its capacity by forgetting what was used longest ago", () => {
  const lru = new Lru(10);
  for (const key of ["a", "b", "b", "c"]) lru.set(key, key, 3);
  lru.get("a");
  lru.set("d", "d", 3);
  expect(["a", "b", "c", "d"].map((key) => lru.get(key))).toEqual(["a", undefined, "c", "d"]);
  expect([lru.set("huge", "huge", 11), lru.get("huge")]).toEqual(["huge", undefined]);
});
