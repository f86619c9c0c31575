import { randomBytes } from "node:crypto";
import fc from "fast-check";
import { expect, test } from "vitest";
import { historyConfigMap, readContent, toResult } from "../../../src/runs/history/format.ts";
import { Journal } from "../../../src/runs/history/journal.ts";
import { Results, standingOf } from "../../../src/runs/history/results.ts";
import { at } from "./workflows.ts";

const app = { namespace: "ns", name: "etl" };
const result = (second, status, fields = {}) => ({
  ...{ namespace: "ns", name: `run-${second}`, uid: `${second}`, template: "job", source: "job", status },
  ...{ createdAt: at(second), finishedAt: at(second), ...fields },
});
const resultsOf = (runs) => {
  const results = new Results();
  for (const run of runs) results.add(run);
  return results;
};

test("trimming, storing and seeing old runs again change no standing", () => {
  const status = fc.constantFrom("successful", "failed", "failed", "failed", "canceled", "canceled");
  const ends = fc.array(fc.tuple(status, fc.constantFrom("a", "b", undefined), fc.boolean()), { size: "large" });
  const property = fc.property(ends, fc.constantFrom(1, 0.25, 0), (given, share) => {
    const runs = given.map(([status, schedule], second) => result(second, status, { schedule }));
    const remaining = runs.filter((_, index) => given[index][2]);
    const restarted = resultsOf([...resultsOf(runs).all(share), ...remaining]);
    expect(standingOf(restarted.of("job"))).toEqual(standingOf(runs.toReversed()));
    const ofSchedule = runs.filter(({ schedule }) => schedule === "a").reverse();
    expect(standingOf(restarted.of("argoproj.io/CronWorkflow/ns/a"))).toEqual(standingOf(ofSchedule));
    expect(restarted.of("job").length).toBeLessThanOrEqual(14);
  });
  fc.assert(property, { seed: 1, numRuns: 200 });
});

test("a canceled run ends no streak of failures", () => {
  const statuses = ["failed", "successful", "failed", "failed", "canceled"];
  const standing = standingOf(statuses.map((status, second) => result(second, status)).reverse());
  expect(standing).toMatchObject({
    last: { uid: "4" },
    lastSuccess: { uid: "1" },
    firstFailure: { uid: "2" },
    lastFailure: { uid: "3" },
  });
});

test("the results of a template that left the app are forgotten once they are old", () => {
  const results = resultsOf(["wanted", "old", "young"].map((source, day) => result(day, "failed", { source })));
  results.forget((key) => key === "wanted", Date.parse(at(2)));
  expect([...results.keys()]).toEqual(["wanted", "young"]);
});

test("a result has short texts, and nothing but its own fields", () => {
  const long = "x".repeat(5000);
  const stored = toResult(result(1, "failed", { message: long, failedStep: { id: long, message: long }, waiting: [] }));
  expect(JSON.stringify(stored).length).toBeLessThan(900);
  expect(stored).not.toHaveProperty("waiting");
});

test("a journal that is too large keeps less, and never takes a dropped end for news", async () => {
  const journal = new Journal(undefined, 0, () => {});
  for (let index = 1; index <= 30_000; index++) journal.ended.set(randomBytes(8).toString("hex"), index * 1000);
  for (let index = 0; index < 6000; index++) {
    const fields = { queuedAt: at(0), hasWorked: true, waiting: [randomBytes(300).toString("hex")] };
    journal.open.set(`${index}`, result(index, "waiting", fields));
  }
  const build = (share) => ({ results: [], journal: journal.toStored(share) });
  const configMap = await historyConfigMap(app, { name: "history" }, build);
  expect(Buffer.from(configMap.binaryData["runs.json.gz"], "base64").length).toBeLessThan(2 ** 20);
  const next = new Journal((await readContent(configMap)).journal, 0, () => {});
  expect(next.open.size).toBeGreaterThan(1000);
  expect([...journal.ended].every(([id, time]) => next.ended.has(id) || time < next.sinceMs)).toBe(true);
});

test("ends are forgotten only while the watch is current", () => {
  const journal = new Journal(undefined, 0, () => {});
  journal.ended.set("old", 1000).set("young", 3_500_000);
  journal.trim(undefined);
  expect(journal.ended.size).toBe(2);
  journal.trim(3_600_000);
  expect([[...journal.ended.keys()], journal.sinceMs]).toEqual([["young"], 3_000_000]);
});

test("a later format is not overwritten, and a stored event can name no URL and no sync", async () => {
  const stored = (unsent) => {
    const journal = { ...new Journal(undefined, 0, () => {}).toStored(1), unsent: [["id", unsent]] };
    return historyConfigMap(app, { name: "history" }, () => ({ results: [], journal }));
  };
  const overdue = { type: "schedule-overdue", schedule: { namespace: "ns", name: "nightly", dueAt: at(0) } };
  const routed = await stored({ ...overdue, app, routes: [{ url: "http://127.0.0.1/" }] });
  expect((await readContent(routed)).journal.unsent).toEqual([["id", overdue]]);
  expect((await readContent(await stored({ type: "sync-succeeded" }))).journal).toBeUndefined();
  await expect(readContent({ ...routed, data: { format: "2" } })).rejects.toThrow("needs a newer millrace");
});
