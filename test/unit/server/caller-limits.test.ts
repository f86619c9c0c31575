import { expect, test } from "vitest";
import { sleep } from "../../../src/lib/async.ts";
import { limitCallers } from "../../../src/server/http/caller-limits.ts";

test("a newcomer does not wait behind another's backlog", async () => {
  const queue = limitCallers({ total: { running: 1, accepted: 100 }, each: { running: 1, accepted: 100 } });
  const order = [];
  const ask = (caller) => queue(caller, async () => order.push(caller));
  await Promise.all([...Array(50).fill("greedy"), "modest"].map(ask));
  expect(order.indexOf("modest")).toBeLessThan(3);
});

test("neither one caller nor all of them run more than their limit at once", async () => {
  const queue = limitCallers({ total: { running: 8, accepted: 100 }, each: { running: 2, accepted: 100 } });
  const mostRunning = async (callers) => {
    let [running, most] = [0, 0];
    const work = async () => {
      most = Math.max(most, ++running);
      await sleep(1);
      running--;
    };
    await Promise.all([...callers].map((caller) => queue(caller, work)));
    return most;
  };
  expect(await mostRunning("aaaaaa")).toBe(2);
  expect(await mostRunning("abcdefghijkl")).toBe(8);
});

test("too long a backlog is refused, and room returns when work fails", async () => {
  const queue = limitCallers({ total: { running: 1, accepted: 2 }, each: { running: 1, accepted: 2 } });
  const fail = (caller) =>
    queue(caller, () => Promise.reject(new Error("failed"))).catch(({ status }) => status ?? "ran");
  expect(await Promise.all(["a", "a", "a", "b", "b"].map(fail))).toEqual(["ran", "ran", 429, "ran", 429]);
  expect(await Promise.all(["a", "a"].map(fail))).toEqual(["ran", "ran"]);
});
