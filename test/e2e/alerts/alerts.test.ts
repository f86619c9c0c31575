import { readFileSync } from "node:fs";
import { load } from "js-yaml";
import { beforeAll, expect, test } from "vitest";
import { render } from "../../support/chart.ts";
import { millrace } from "../../support/cli.ts";
import { requirePrometheus, testRules } from "../../support/prometheus.ts";
import { DISTURBANCES, inputOf, parseSeries, relabeled } from "./series.ts";
import { STORIES } from "./stories.ts";

const read = (path) => readFileSync(new URL(`../../../${path}`, import.meta.url), "utf8");
const rulesOf = ({ groups }) => groups.flatMap((group) => group.rules);
const rules = rulesOf(load(read("config/alerts.yaml")));
const runbookUrl = "https://git.example.com/millrace/docs/runbook.md";
let chartRules;

beforeAll(async () => {
  const [objects] = await Promise.all([render({ prometheusRule: { enabled: true, runbookUrl } }), requirePrometheus()]);
  chartRules = rulesOf(objects.find(({ kind }) => kind === "PrometheusRule").spec);
});

/** Requires one alert, with the same labels, in every minute of `firing` and in no other. */
function promtoolTest(name, series, firing) {
  const end = Math.max(...series.map(({ values }) => values.length)) - 1;
  const minutes = (last, count) => `count_over_time(ALERTS{alertstate="firing"}[${count * 60 - 30}s] @ ${last * 60})`;
  const expected = firing ? [{ value: firing[1] - firing[0] + 1 }] : [];
  const queries = [minutes(end, end + 1), ...(firing ? [minutes(firing[1], expected[0].value)] : [])];
  const checks = queries.flatMap((query) => [`sum(${query})`, `max(${query})`]);
  const promql_expr_test = checks.map((expr) => ({ expr, eval_time: `${end}m`, exp_samples: expected }));
  return { name, interval: "1m", input_series: series.map(inputOf), promql_expr_test };
}

test.each(rules.map((rule, at) => [rule.alert, at]))(
  "%s fires for as long as its cause lasts, and not otherwise",
  async (alert, at) => {
    const stories = Object.entries(STORIES[alert]).map(([name, { series, firing }]) => ({
      name,
      series: series.map(parseSeries),
      firing,
    }));
    expect(stories.filter(({ firing }) => !firing)).not.toEqual([]);
    const tests = stories.map(({ name, series, firing }) => promtoolTest(name, series, firing));

    const [{ series, firing }] = stories;
    // One comes while the alert fires, and one while it waits out its `for`, if there is time.
    const minutes = [firing[0] + 4, ...(rules[at].for && firing[0] >= 5 ? [firing[0] - 3] : [])];
    for (const [what, disturb] of Object.entries(DISTURBANCES)) {
      if (what === "a new commit" && !series.some(({ labels }) => labels.revision)) continue;
      const disturbed = minutes.map((minute) => series.flatMap((each) => disturb(each, minute)));
      tests.push(...disturbed.map((each, which) => promtoolTest(`${what} at ${minutes[which]}`, each, firing)));
    }

    const foreign = series.map((each) => relabeled(each, { job: "millrace-other" }));
    const leader = parseSeries(`leader | 1x${Math.max(...series.map(({ values }) => values.length))}`);
    const narrowed = [...tests, promtoolTest("another release has the fault", [...foreign, leader])];
    const results = await Promise.all([testRules([rules[at]], tests), testRules([chartRules[at]], narrowed)]);
    for (const result of results) expect(result).toContain("SUCCESS");
  },
);

test("the alert for a failure names the step and the commit, where the series have them", async () => {
  const since = 'template="report",revision="0123456789abcdef",step="load"';
  const summaries = [
    [
      "MillraceRunFailed",
      `run_failing_since_timestamp_seconds ${since} | 1x9`,
      "The last run of report in app etl failed at step load, since commit 0123456.",
    ],
    [
      "MillraceRunFailed",
      'run_last_info template="report",status="failed" | 1x9',
      "The last run of report in app etl failed.",
    ],
    [
      "MillraceScheduleFailing",
      `cron_failing_since_timestamp_seconds cron="nightly",${since} | 1x9`,
      "The runs of schedule nightly in app etl fail at step load, since commit 0123456.",
    ],
  ];
  const tests = summaries.map(([alertname, series, summary]) => {
    const subject = alertname === "MillraceRunFailed" ? { template: "report" } : { cron: "nightly" };
    const exp_labels = { namespace: "ops", job: "millrace", app: "etl", severity: "warning", ...subject };
    const check = { alertname, eval_time: "6m", exp_alerts: [{ exp_labels, exp_annotations: { summary } }] };
    return { interval: "1m", input_series: [inputOf(parseSeries(series))], alert_rule_test: [check] };
  });
  const withSummary = chartRules.map((rule) => ({ ...rule, annotations: { summary: rule.annotations.summary } }));
  expect(await testRules(withSummary, tests)).toContain("SUCCESS");
});

test("the chart narrows every series in every rule", () => {
  const selectors = chartRules.flatMap(({ expr }) => expr.match(/millrace_\w+(\{[^}]*\})?/g));
  expect(selectors.filter((selector) => !selector.includes('{namespace="ops",job="millrace"'))).toEqual([]);
});

test("every alert has advice, links to its own section of the runbook, and is listed with its severity", () => {
  const sections = read("docs/runbook.md").match(/(?<=^### ).*/gm);
  expect(sections.toSorted()).toEqual(rules.map(({ alert }) => alert).sort());
  for (const [at, { alert, annotations, labels }] of rules.entries()) {
    expect(annotations.description).toMatch(/^[^\n]{20,}$/);
    expect(annotations.runbook_url).toBe(`docs/runbook.md#${alert.toLowerCase()}`);
    expect(chartRules[at].annotations.runbook_url).toBe(`${runbookUrl}#${alert.toLowerCase()}`);
    expect(read("docs/metrics.md")).toMatch(new RegExp(`#${alert.toLowerCase()}\\) +\\| ${labels.severity} `));
  }
});

test("the advice and the runbook use only commands and flags that exist", async () => {
  const advice = rules.map(({ annotations }) => annotations.description).join("\n");
  const lines = `${advice}\n${read("docs/runbook.md")}`.matchAll(/(?<=^|["`])millrace ((?:run )?[a-z]+)([^"`#\n]*)/gm);
  const flagsOf = new Map();
  for (const [, command, rest] of lines) {
    flagsOf.set(command, [...(flagsOf.get(command) ?? []), ...(rest.match(/(?<= )-[\w-]+/g) ?? [])]);
  }
  expect(flagsOf.size).toBeGreaterThan(10);
  for (const [command, flags] of flagsOf) {
    const { stdout } = await millrace([...command.split(" "), "--help"]);
    expect(stdout).toContain(`Usage: millrace ${command} `);
    for (const flag of flags) expect(stdout, command).toMatch(new RegExp(` ${flag}[, ]`));
  }
});

test("the chart refuses a runbook address that is no URL, or has a section already", async () => {
  for (const url of ["wiki/runbook", `${runbookUrl}#top`]) {
    await expect(render({ prometheusRule: { enabled: true, runbookUrl: url } })).rejects.toThrow("runbookUrl");
  }
});
