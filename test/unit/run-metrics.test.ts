import { Registry } from "prom-client";
import { expect, test } from "vitest";
import { RunMetrics } from "../../src/metrics/runs.ts";

const idle = (template) => ({ template, active: 0, approvalsWaiting: 0 });
const end = (id) => ({ id, template: "job", status: "failed", seconds: 7 });

function setUp(templates = [idle("job")]) {
  const metrics = new RunMetrics(new Registry());
  const start = () => {
    const stop = new AbortController();
    metrics.track("etl", () => ({ templates, schedules: [], timings: [] }), stop.signal);
    return () => stop.abort();
  };
  const counts = async (scraper) => {
    const text = await metrics.scrape(scraper);
    return [/runs_total.*"failed"} (\d+)/, /duration_seconds_count.* (\d+)/]
      .map((series) => series.exec(text)?.[1])
      .join();
  };
  return { metrics, start, stop: start(), counts };
}

test("a template that has never run costs three series", async () => {
  expect((await setUp().metrics.scrape()).match(/^millrace_.*/gm)).toEqual(
    ["successful", "failed", "canceled"].map(
      (status) => `millrace_runs_total{app="etl",template="job",status="${status}"} 0`,
    ),
  );
});

test("every scraper sees a series at zero before its first count, and later counts at once", async () => {
  const { metrics, counts } = setUp();
  expect([await counts("a"), await counts("b")]).toEqual(["0,", "0,"]);
  void metrics.finished("etl", end("1"));
  expect([await counts("a"), await counts("a"), await counts("b")]).toEqual(["0,0", "0,0", "0,0"]);
  expect(await counts("a")).toBe("1,1");
  void metrics.finished("etl", end("2"));
  expect([await counts("b"), await counts("new")]).toEqual(["2,2", "2,2"]);
});

test.each([
  ["a scraper sees zero first", "a", ["0,0", "1,1"]],
  ["a person sees the count at once", undefined, ["1,1", "1,1"]],
])("after a start, %s", async (_, scraper, expected) => {
  const { metrics, counts } = setUp();
  void metrics.finished("etl", end("1"));
  expect([await counts(scraper), await counts(scraper)]).toEqual(expected);
});

test("a count first shows to a scraper, and not to a person beside it", async () => {
  const { metrics, counts } = setUp([{ ...idle("job"), active: 1 }]);
  await counts("a");
  let isSeen = false;
  void metrics.finished("etl", end("1")).then(() => {
    isSeen = true;
  });
  expect([await counts(), isSeen]).toEqual(["0,0", false]);
  expect([await counts("a"), isSeen]).toEqual(["1,1", true]);
});

test("an end counts once through a reload, and is left to the next leader if nobody saw it", async () => {
  const { metrics, counts, start, stop } = setUp();
  void metrics.finished("etl", end("1"));
  stop();
  expect(await counts()).toBe("0,0");
  start();
  void metrics.finished("etl", end("1"));
  expect(await counts()).toBe("1,1");
  void metrics.finished("etl", end("2"));
  metrics.removeApp("etl");
  expect(await counts()).toBe(",");
  start();
  for (const id of ["1", "2"]) void metrics.finished("etl", end(id));
  expect(await counts()).toBe("1,1");
});

test("of two templates with one name, neither hides the other", async () => {
  const last = (status) => ({ template: "job", status, revision: "a", finishedAt: "2026-01-01T00:00:00Z" });
  const both = ["failed", "successful"].map((status) => ({ ...idle("job"), active: 1, last: last(status) }));
  const text = await setUp(both).metrics.scrape();
  expect(text).toContain('millrace_runs_active{app="etl",template="job"} 2');
  expect(text.match(/^millrace_run_last_info/gm)).toHaveLength(2);
});
