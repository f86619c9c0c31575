import { readFileSync } from "node:fs";
import { beforeAll, expect, test } from "vitest";
import { render } from "../../support/chart.ts";
import { requirePrometheus, testRules } from "../../support/prometheus.ts";
import { inputOf, parseSeries } from "./series.ts";

const dashboard = JSON.parse(readFileSync(new URL("../../../config/dashboard.json", import.meta.url), "utf8"));
const NOW = 3600;

beforeAll(requirePrometheus);

/** Requires these rows, by labels and value, from a panel's first query after an hour of constant series. */
async function expectRows(title, series, labels, rows) {
  const query = dashboard.panels.find((panel) => panel.title === title).targets[0].expr;
  const expr = `max by (${labels}) (${query.replace(/\$(app|template)/g, ".*")})`;
  const exp_samples = rows.map(([texts, value]) => ({
    labels: `{${texts.flatMap((text, at) => (text ? [`${labels[at]}="${text}"`] : []))}}`,
    value,
  }));
  const input_series = series.map((text) => inputOf(parseSeries(`${text}x60`)));
  const tests = [{ interval: "1m", input_series, promql_expr_test: [{ expr, eval_time: `${NOW}s`, exp_samples }] }];
  expect(await testRules([], tests)).toContain("SUCCESS");
}

const schedule = (name, { overdue = 0, suspended = 0, blocked = 0, replaced = 0 } = {}) => [
  `cron_overdue_seconds cron="${name}" | ${overdue}`,
  `cron_suspended cron="${name}" | ${suspended}`,
  `cron_blocked_seconds cron="${name}" | ${blocked}`,
  `cron_replaced_runs cron="${name}" | ${replaced}`,
];
const failing = (name) => `cron_failing_since_timestamp_seconds cron="${name}",revision="abc",step="load" | 100`;

const HEALTHY = [
  "leader | 1",
  "app_ready | 1",
  "git_overdue_seconds | 2",
  ...schedule("fine", { replaced: 1 }),
  ...schedule("overlapping", { blocked: 500 }),
  'run_elapsed_seconds template="slow",cron="overlapping" | 600',
  'run_expected_seconds template="slow",cron="overlapping" | 900',
  'run_stuck_seconds template="slow",cron="overlapping" | 3',
  ...schedule("off", { suspended: 1 }),
  failing("off"),
];
const BROKEN = [
  ...HEALTHY,
  ...schedule("late", { overdue: 600 }),
  failing("late"),
  ...schedule("held", { blocked: 300 }),
  'run_stuck_seconds template="report",cron="held" | 400',
  ...schedule("hasty", { replaced: 2 }),
  ...schedule("bad"),
  failing("bad"),
  'run_failing_since_timestamp_seconds template="report",revision="def",step="send" | 200',
  'run_elapsed_seconds template="backup" | 1000',
  'run_expected_seconds template="backup" | 900',
  'app_ready app="web" | 0',
  'app_rejected app="web",revision="fed" | 1',
  'app_ready app="db" | 0',
  'git_overdue_seconds app="db" | 120',
  'drifted_objects app="db" | 1',
  'app_warnings app="db" | 1',
];
const COLUMNS = ["app", "name", "problem", "step", "revision"];
const ago = (seconds) => 1000 * (NOW - seconds);

test("the first table lists each problem once, with its step, commit and start", async () => {
  await expectRows("What is broken", BROKEN, COLUMNS, [
    [["etl", "late", "missed a firing"], ago(600)],
    [["etl", "late", "schedule fails", "load", "abc"], 100_000],
    [["etl", "held", "blocked by its run"], ago(300)],
    [["etl", "hasty", "runs are replaced"], 0],
    [["etl", "bad", "schedule fails", "load", "abc"], 100_000],
    [["etl", "report", "runs fail", "send", "def"], 200_000],
    [["etl", "report", "run is stuck"], ago(400)],
    [["etl", "backup", "run is too long"], ago(100)],
    [["web", "", "commit rejected", "", "fed"], 0],
    [["db", "", "not synced"], 0],
    [["db", "", "git does not answer"], ago(120)],
    [["db", "", "differs from git"], 0],
    [["db", "", "has warnings"], 0],
  ]);
});

test("the first table tells a healthy service from one that is gone", async () => {
  await expectRows("What is broken", HEALTHY, COLUMNS, [[["", "", "none"], 0]]);
  await expectRows("What is broken", [], COLUMNS, [[["", "", "no leader"], 0]]);
});

test("each schedule has one row, with its worst state", async () => {
  const states = {
    fine: "ok",
    overlapping: "ok",
    off: "suspended",
    late: "missed a firing",
    held: "blocked by its run",
    hasty: "runs are replaced",
    bad: "schedule fails",
  };
  const rows = Object.entries(states).map((row) => [row, 1]);
  await expectRows("Schedules", BROKEN, ["cron", "state"], rows);
});

test.each([
  [{}, "http://localhost:8080"],
  [{ externalUrl: "https://ops.example.com/millrace/" }, "https://ops.example.com/millrace"],
])("with the configuration %j, the chart's dashboard links to %s", async (config, url) => {
  const objects = await render({ config, dashboard: { enabled: true } });
  const { templating } = JSON.parse(objects.find(({ data }) => data?.["millrace.json"]).data["millrace.json"]);
  expect(templating.list.find(({ name }) => name === "url")).toMatchObject({ query: url, current: { value: url } });
});
