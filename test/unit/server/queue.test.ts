import { expect, test } from "vitest";
import { fairQueue } from "../../../src/server/auth/queue.ts";

test("a newcomer does not wait behind another's backlog", async () => {
  const queue = fairQueue({ atOnce: 1, waiting: 100, eachAtOnce: 1, eachWaiting: 100 });
  const order = [];
  const ask = (asker) => queue(asker, async () => order.push(asker));
  await Promise.all([...Array(50).fill("greedy"), "modest"].map(ask));
  expect(order.indexOf("modest")).toBeLessThan(3);
});

test("too long a backlog is refused, and room returns when work fails", async () => {
  const queue = fairQueue({ atOnce: 1, waiting: 2, eachAtOnce: 1, eachWaiting: 2 });
  const fail = (asker) =>
    queue(asker, () => Promise.reject(new Error("failed"))).catch(({ status }) => status ?? "ran");
  expect(await Promise.all(["a", "a", "a", "b", "b"].map(fail))).toEqual(["ran", "ran", 429, "ran", 429]);
  expect(await Promise.all(["a", "a"].map(fail))).toEqual(["ran", "ran"]);
});
