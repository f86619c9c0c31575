import { setImmediate } from "node:timers/promises";
import fc from "fast-check";
import { expect, test } from "vitest";
import { FairSemaphore } from "../../../src/lib/fair-semaphore.ts";

test("owners whose work hangs leave room for another", async () => {
  const semaphore = new FairSemaphore(32);
  const started = [0, 0, 0];
  for (const owner of started.keys()) {
    for (let count = 0; count < 40; count++) void semaphore.run(owner, () => new Promise(() => started[owner]++));
  }
  expect(await semaphore.run("healthy", async () => "through")).toBe("through");
  expect(started).toEqual([16, 8, 4]);
});

test("a place that comes free goes to the owner that runs least", async () => {
  const semaphore = new FairSemaphore(2);
  const [order, finish] = [[], []];
  const run = (owner) => semaphore.run(owner, () => new Promise((done) => order.push(owner) && finish.push(done)));
  for (const owner of ["a", "b", "a", "b", "c"]) void run(owner);
  await setImmediate();
  finish[0]();
  await setImmediate();
  expect(order).toEqual(["a", "b", "c"]);
});

test("the limit holds and all work ends, whatever fails or is given up", async () => {
  const job = fc.record({ owner: fc.nat(4), turns: fc.nat(3), fails: fc.boolean(), isDropped: fc.boolean() });
  const holds = fc.asyncProperty(
    fc.integer({ min: 1, max: 6 }),
    fc.array(job, { size: "medium" }),
    async (limit, jobs) => {
      const [semaphore, drop, ran] = [new FairSemaphore(limit), new AbortController(), new Set()];
      let [running, most] = [0, 0];
      const work = async (job) => {
        ran.add(job);
        most = Math.max(most, ++running);
        for (let turn = 0; turn < job.turns; turn++) await setImmediate();
        running--;
        if (job.fails) throw new Error("failed");
      };
      const results = jobs.map((job) =>
        semaphore.run(job.owner, () => work(job), job.isDropped ? drop.signal : undefined),
      );
      drop.abort();
      await Promise.allSettled(results);
      expect(most).toBeLessThanOrEqual(limit);
      expect(jobs.filter((job) => !job.isDropped && !ran.has(job))).toEqual([]);
      expect(jobs.filter((job) => job.isDropped && ran.has(job)).length).toBeLessThanOrEqual(limit);

      for (let owner = 0; owner < limit; owner++) void semaphore.run(owner, () => new Promise(() => running++));
      await setImmediate();
      expect(running).toBe(limit);
    },
  );
  await fc.assert(holds, { seed: 1, numRuns: 100 });
});
