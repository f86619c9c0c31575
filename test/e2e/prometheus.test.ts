import { readFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { load } from "js-yaml";
import { beforeAll, expect, onTestFinished, test } from "vitest";
import { startGitServer } from "../../dev/servers/git-server.ts";
import { render } from "../support/chart.ts";
import { folderOf } from "../support/cli.ts";
import { api, argoPath, eventually, newNamespace } from "../support/cluster.ts";
import { file, schedule, template, workflow } from "../support/objects.ts";
import { promtool, requirePrometheus, startPrometheus } from "../support/prometheus.ts";
import { create, untilEnded } from "../support/runs.ts";
import { startService } from "../support/service.ts";

const alertsFile = fileURLToPath(new URL("../../config/alerts.yaml", import.meta.url));
const rules = load(readFileSync(alertsFile, "utf8")).groups.flatMap((group) => group.rules);
const dashboard = JSON.parse(readFileSync(new URL("../../config/dashboard.json", import.meta.url), "utf8"));
let chartAlertsFile;

beforeAll(async () => {
  const [objects] = await Promise.all([render({ prometheusRule: { enabled: true } }), requirePrometheus()]);
  const { spec } = objects.find(({ kind }) => kind === "PrometheusRule");
  chartAlertsFile = join(folderOf({ "alerts.yaml": JSON.stringify(spec) }), "alerts.yaml");
});

// Each alert with series, one sample a minute, and the minutes at which it must be quiet and must fire.
// A metric's name is followed by labels of its own, and then by its values.
const CASES = {
  MillraceNoLeader: { quiet: [4, 6], firing: 8, series: ["leader | 1x4 0x9", 'leader instance="b" | 0x14'] },
  MillraceCommitRejected: {
    quiet: [2, 9],
    firing: 4,
    series: ['syncs_total result="rejected" | 0x2 1x9', "app_ready | 1x2 0x4 1x4"],
  },
  MillraceAppNotReady: {
    quiet: [14, 25],
    firing: 16,
    // The leader changes on the way, and the app is paused in the end.
    series: ["app_ready | 0x8 stale", 'app_ready instance="b" | _x9 0x20', "app_paused | 0x20 1x9"],
  },
  MillraceAppNotFollowingGit: { quiet: [1400], firing: 1450, series: ["app_paused | 0x1450", "app_pinned | 1x1450"] },
  MillraceObjectsHeld: { quiet: [350], firing: 370, series: ["held_objects | 2x370"] },
  MillraceDriftNotRepaired: { quiet: [29, 45], firing: 31, series: ["drifted_objects | 1x40 0x9"] },
  MillraceDriftKeepsReturning: { quiet: [50, 100], firing: 70, series: ["drift_repairs_total | 0+1x70 70x30"] },
  MillraceRunFailed: {
    quiet: [2, 12],
    firing: 8,
    series: ['run_last_info status="failed" | 1x9 stale', 'run_last_info status="successful" | _x10 1x5'],
  },
  MillraceRunsOftenFail: {
    quiet: [1, 60],
    firing: 9,
    series: ['runs_total status="failed" | 0+1x4 4x60', 'runs_total status="successful" | 0x10 0+1x60'],
  },
  MillraceScheduleOverdue: { quiet: [4, 12], firing: 7, series: ["cron_overdue_seconds | 0+60x9 0x5"] },
  MillraceApprovalWaiting: { quiet: [230], firing: 250, series: ["approvals_waiting | 1x250"] },
};

function promtoolCase(alert, { quiet, firing, series }, job = "millrace") {
  const input = series.map((text) => {
    const [, name, own = "", values] = /^(\w+) (\S+ )?\| (.*)$/.exec(text);
    return { series: `millrace_${name}{namespace="ops",job="${job}",app="etl",${own}}`, values };
  });
  const expr = `count(ALERTS{alertname="${alert}",alertstate="firing"})`;
  const at = (minute, samples) => ({ expr, eval_time: `${minute}m`, exp_samples: samples });
  const checks = [...quiet.map((minute) => at(minute, [])), ...[firing ?? []].flat().map((m) => at(m, [{ value: 1 }]))];
  return { name: alert, interval: "1m", input_series: input, promql_expr_test: checks };
}

function testRules(ruleFile, tests) {
  const folder = folderOf({ "tests.yaml": JSON.stringify({ rule_files: [ruleFile], tests }) });
  return promtool("test", "rules", join(folder, "tests.yaml"));
}

test("every alert has advice, fires when it should, and is quiet before and after", async () => {
  expect(await promtool("check", "rules", alertsFile, chartAlertsFile)).toContain("SUCCESS");
  expect(rules.map(({ alert }) => alert)).toEqual(Object.keys(CASES));
  for (const { annotations } of rules) expect(annotations.description).toMatch(/^[^\n]{20,}$/);
  const tests = Object.entries(CASES).map(([alert, given]) => promtoolCase(alert, given));
  const unscraped = promtoolCase("MillraceNoLeader", { quiet: [1], firing: 3, series: [] });
  expect(await testRules(alertsFile, [...tests, unscraped])).toContain("SUCCESS");

  const ofOtherRelease = { quiet: [7], series: CASES.MillraceScheduleOverdue.series };
  const foreign = promtoolCase("MillraceScheduleOverdue", ofOtherRelease, "millrace-other");
  expect(await testRules(chartAlertsFile, [...tests, unscraped, foreign])).toContain("SUCCESS");
});

test("with two replicas scraped, every dashboard query returns data and nothing is doubled", async () => {
  const [namespace, git] = await Promise.all([newNamespace("prometheus"), startGitServer()]);
  onTestFinished(git.close);
  const repo = await git.newRepo();
  const first = await repo.commit({ "all.yaml": file(template("report"), schedule("yearly", "report")) });
  const config = { leaderElection: { name: "millrace", namespace } };
  const replica = () => startService([{ name: "etl", repo: repo.url, namespace }], { config });
  const leader = await replica();
  await leader.result("etl", first);
  const urls = [leader.url, (await replica()).url];
  const prometheus = await startPrometheus({ urls, labels: { namespace: "ops" }, ruleFile: chartAlertsFile });
  onTestFinished(prometheus.stop);
  const valuesOf = async (query) => (await prometheus.query(query)).map(({ value }) => Number(value[1]));
  const runOnce = async (name) => {
    await create(namespace, workflow(name, "report"));
    await untilEnded(namespace, name);
  };

  await runOnce("one");
  await eventually(async () => expect(await valuesOf("sum(millrace_runs_total)")).toEqual([1]));
  await runOnce("two");
  const second = await leader.push("etl", repo, { "more.yaml": file(template("more")) });
  await api("DELETE", argoPath(namespace, "workflowtemplates", "more"));
  const totals = { "count(up == 1)": 2, "sum(millrace_leader)": 1, "count(millrace_app_info)": 1 };
  const counted = { ...totals, "sum(millrace_runs_total)": 2, "sum(millrace_drift_repairs_total)": 1 };
  for (const [query, total] of Object.entries(counted)) {
    await eventually(async () => expect(await valuesOf(query), query).toEqual([total]));
  }

  const variables = { app: "etl", template: "report", __interval: "2m", __rate_interval: "2m", __range: "1h" };
  const filled = (query) => query.replace(/\$(\w+)/g, (_, name) => variables[name]);
  const queries = [...dashboard.panels.flatMap(({ targets = [] }) => targets), ...dashboard.annotations.list];
  expect(queries.length).toBeGreaterThan(15);
  for (const { expr } of queries) {
    await eventually(async () => expect((await valuesOf(filled(expr))).filter(Number.isFinite), expr).not.toEqual([]));
  }
  const commits = await prometheus.query(filled(dashboard.annotations.list[0].expr));
  expect(commits.map(({ metric }) => metric.revision).sort()).toEqual([first, second].sort());
  for (const { name, query } of dashboard.templating.list.filter(({ type }) => type === "query")) {
    const [, series, label] = /^label_values\((.*), (\w+)\)$/.exec(filled(query));
    expect(await prometheus.get(`label/${label}/values`, { "match[]": series })).toContain(variables[name]);
  }

  const known = await prometheus.get("label/__name__/values");
  expect(known).toEqual(expect.arrayContaining([...new Set(rules.flatMap(({ expr }) => expr.match(/millrace_\w+/g)))]));
  const loaded = (await prometheus.get("rules")).groups.flatMap((group) => group.rules);
  expect(loaded.map(({ health }) => health)).toEqual(rules.map(() => "ok"));
  expect(await prometheus.query('ALERTS{alertstate="firing"}')).toEqual([]);

  const documented = readFileSync(new URL("../../docs/metrics.md", import.meta.url), "utf8");
  for (const name of (await leader.metrics()).match(/(?<=^# TYPE )millrace_\w+/gm)) expect(documented).toContain(name);
});
