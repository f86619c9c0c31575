import { setImmediate } from "node:timers/promises";
import fc from "fast-check";
import { expect, test } from "vitest";
import { Batches } from "../../src/lib/batches.ts";
import { prioritizeConnections, yieldIfBusy, yieldNow } from "../../src/lib/event-loop.ts";
import { FairSemaphore } from "../../src/lib/fair-semaphore.ts";
import { isSameData } from "../../src/lib/fields.ts";

function work(ms) {
  for (const until = performance.now() + ms; performance.now() < until; );
}

test("many loops together hold the event loop for no longer than one", async () => {
  let [pieces, most, isOver] = [0, 0, false];
  const loop = async () => {
    await yieldNow();
    for (let left = 4; left > 0; left--) {
      work(5);
      pieces++;
      await yieldIfBusy();
    }
  };
  const loops = Promise.all(Array.from({ length: 20 }, loop)).finally(() => (isOver = true));
  for (; !isOver; pieces = 0) {
    await setImmediate();
    most = Math.max(most, pieces);
  }
  await loops;
  expect(most).toBeGreaterThan(0);
  expect(most).toBeLessThanOrEqual(4);
});

test("a response goes before background work that has waited longer", async () => {
  const order = [];
  await Promise.all(
    ["background", "background", "responses"].map((among) => yieldNow(among).then(() => order.push(among))),
  );
  expect(order).toEqual(["responses", "background", "background"]);
});

test("work gives way to a queue of connections, but not for ever", async () => {
  let isOver = false;
  const turn = yieldNow().then(() => (isOver = true));
  let accepted = 0;
  for (; !isOver; accepted++) {
    prioritizeConnections();
    await setImmediate();
  }
  await turn;
  expect(accepted).toBeGreaterThan(3);
});

test("calls share the next read, and never one that has begun", async () => {
  const batches = new Batches(3);
  const late = [];
  const read = async (items) => {
    if (items[0] === "a") late.push(...["c", "d", "e", "f"].map((item) => batches.join("key", item, read)));
    return items.join("");
  };
  const early = [batches.join("key", "a", read), batches.join("key", "b", read), batches.join("other", "z", read)];
  expect(await Promise.all(early)).toEqual(["ab", "ab", "z"]);
  expect(await Promise.all(late)).toEqual(["cde", "cde", "cde", "f"]);
});

test("a read that fails or hangs does not take the next one with it", async () => {
  const batches = new Batches();
  await expect(batches.join("key", "a", () => Promise.reject(new Error("refused")))).rejects.toThrow("refused");
  await new Promise((begun) => batches.join("key", "b", () => new Promise(() => begun(undefined))));
  expect(await batches.join("key", "c", async (items) => items)).toEqual(["c"]);
});

test("a semaphore holds work back until a slot is free, and never starts what was given up", async () => {
  const semaphore = new FairSemaphore(1, 60_000);
  const [started, stop] = [[], new AbortController()];
  let fail;
  const first = semaphore.run({}, () => new Promise((_resolve, reject) => (fail = reject)));
  const dropped = semaphore.run({}, async () => started.push("dropped"), stop.signal);
  const last = semaphore.run({}, async () => started.push("last"));
  stop.abort(new Error("given up"));
  await expect(dropped).rejects.toThrow("given up");
  await setImmediate();
  expect(started).toEqual([]);
  fail(new Error("refused"));
  await expect(first).rejects.toThrow("refused");
  await last;
  expect(started).toEqual(["last"]);
});

test("work that hangs gives up its slot in a semaphore", async () => {
  const semaphore = new FairSemaphore(1, 10);
  void semaphore.run({}, () => new Promise(() => {}));
  expect(await semaphore.run({}, async () => "through")).toBe("through");
});

test("data is the same exactly when its JSON is, whatever the order of keys", () => {
  const { value } = fc.letrec((tie) => ({
    value: fc.oneof(
      fc.constantFrom(null, 0, "0", ""),
      fc.array(tie("value"), { maxLength: 2 }),
      fc.dictionary(fc.constantFrom("a", "length"), tie("value")),
    ),
  }));
  const sorted = (_key, item) =>
    item && typeof item === "object" && !Array.isArray(item)
      ? Object.fromEntries(Object.entries(item).sort(([one], [other]) => one.localeCompare(other)))
      : item;
  const same = fc.property(value, value, (one, other) => {
    expect(isSameData(one, other)).toBe(JSON.stringify(one, sorted) === JSON.stringify(other, sorted));
    expect(isSameData(one, JSON.parse(JSON.stringify(one, sorted)))).toBe(true);
  });
  fc.assert(same, { seed: 1, numRuns: 500 });
});
