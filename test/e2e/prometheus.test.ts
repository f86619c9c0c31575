import { readFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { load } from "js-yaml";
import { beforeAll, expect, onTestFinished, test } from "vitest";
import { startGitServer } from "../../dev/servers/git-server.ts";
import { render } from "../support/chart.ts";
import { folderOf, millrace } from "../support/cli.ts";
import { api, argoPath, eventually, kubeconfig, newNamespace } from "../support/cluster.ts";
import { file, schedule, template, workflow } from "../support/objects.ts";
import { requirePrometheus, startPrometheus } from "../support/prometheus.ts";
import { create, untilEnded } from "../support/runs.ts";
import { startService } from "../support/service.ts";

const alertsFile = fileURLToPath(new URL("../../config/alerts.yaml", import.meta.url));
const rules = load(readFileSync(alertsFile, "utf8")).groups.flatMap((group) => group.rules);
const dashboard = JSON.parse(readFileSync(new URL("../../config/dashboard.json", import.meta.url), "utf8"));
const asAdmin = { env: { KUBECONFIG: kubeconfig } };
let chartAlertsFile;

beforeAll(async () => {
  const [objects] = await Promise.all([render({ prometheusRule: { enabled: true } }), requirePrometheus()]);
  const { spec } = objects.find(({ kind }) => kind === "PrometheusRule");
  chartAlertsFile = join(folderOf({ "alerts.yaml": JSON.stringify(spec) }), "alerts.yaml");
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

  await create(namespace, workflow("one", "report"));
  await untilEnded(namespace, "one");
  await eventually(async () => expect(await valuesOf("sum(millrace_runs_total)")).toEqual([1]));
  const started = await millrace(["run", "start", "cronworkflow/yearly", "-n", namespace, "--wait"], asAdmin);
  expect(started.status, started.stderr).toBe(0);
  const second = await leader.push("etl", repo, { "more.yaml": file(template("more")) });
  await api("DELETE", argoPath(namespace, "workflowtemplates", "more"));
  const totals = { "count(up == 1)": 2, "sum(millrace_leader)": 1, "count(millrace_app_info)": 1 };
  const counted = { ...totals, "sum(millrace_runs_total)": 2, "sum(millrace_drift_repairs_total)": 1 };
  for (const [query, total] of Object.entries(counted)) {
    await eventually(async () => expect(await valuesOf(query), query).toEqual([total]));
  }

  const variables = { app: "etl", template: "report", __interval: "2m", __rate_interval: "2m", __range: "1h" };
  const filled = (query) => query.replace(/\$([a-z_]\w*)/g, (_, name) => variables[name]);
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

  // Some metrics have series only while something is wrong, but all are declared.
  const known = (await leader.metrics()).match(/(?<=^# TYPE )millrace_\w+/gm);
  expect(known).toEqual(
    expect.arrayContaining([...new Set(rules.flatMap((rule) => JSON.stringify(rule).match(/millrace_\w+/g)))]),
  );
  const loaded = (await prometheus.get("rules")).groups.flatMap((group) => group.rules);
  expect(loaded.map(({ health }) => health)).toEqual(rules.map(() => "ok"));
  expect(await prometheus.query('ALERTS{alertstate="firing"}')).toEqual([]);

  const documented = readFileSync(new URL("../../docs/metrics.md", import.meta.url), "utf8");
  for (const name of known) expect(documented).toContain(name);
});
