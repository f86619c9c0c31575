import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { startGitServer } from "../../dev/servers/git-server.ts";
import { folderOf, millrace } from "../support/cli.ts";
import { eventually, kubeconfig, newNamespace } from "../support/cluster.ts";
import { annotated, caller, file, schedule } from "../support/objects.ts";
import { requirePrometheus, startPrometheus } from "../support/prometheus.ts";
import { gate, shell, template } from "../support/runs.ts";
import { startService } from "../support/service.ts";

/** The real rules with no waiting, and with a gap of 15 seconds bridged in place of 5 minutes. */
const hastened = readFileSync(new URL("../../config/alerts.yaml", import.meta.url), "utf8")
  .replace(/^ +for: .*\n/gm, "")
  .replaceAll("[5m]", "[15s]");

const report = (script) => file(template("report", [shell("load", script)]), schedule("yearly", "report"));
const slow = file(annotated(template("slow", [gate]), { "millrace.dev/expect-within": "2s" }));

test("real faults raise their alerts, which outlast a failover and go when their advice is followed", async () => {
  const [namespace, git] = await Promise.all([newNamespace("alerts"), startGitServer(), requirePrometheus()]);
  onTestFinished(git.close);
  const repo = await git.newRepo();
  const first = await repo.commit({ "report.yaml": report("exit 1"), "slow.yaml": slow });
  const config = { leaderElection: { name: "millrace", namespace } };
  const replica = () => startService([{ name: "etl", repo: repo.url, namespace }], { config });
  const leader = await replica();
  await leader.result("etl", first);
  const standby = await replica();
  const ruleFile = join(folderOf({ "alerts.yaml": hastened }), "alerts.yaml");
  const prometheus = await startPrometheus({ urls: [leader.url, standby.url], labels: { namespace: "ops" }, ruleFile });
  onTestFinished(prometheus.stop);
  const run = (...args) => millrace(["run", ...args, "-n", namespace], { env: { KUBECONFIG: kubeconfig } });
  const alerts = async () => {
    const { alerts } = await prometheus.get("alerts");
    return Object.fromEntries(alerts.filter(({ labels }) => labels.app).map((each) => [each.labels.alertname, each]));
  };
  const untilFiring = (...names) =>
    eventually(async () => expect(Object.keys(await alerts()).sort()).toEqual(names.map((name) => `Millrace${name}`)));

  expect((await run("start", "cronworkflow/yearly", "--wait")).status).toBe(1);
  const waiting = (await run("start", "slow")).stdout.trim();
  await leader.push("etl", repo, { "broken.yaml": file(caller("broken", "missing")) }, "rejected");
  await untilFiring("AppNotReady", "ApprovalWaiting", "CommitRejected", "RunFailed", "RunTooLong", "ScheduleFailing");
  const before = await alerts();
  for (const { annotations } of [before.MillraceRunFailed, before.MillraceScheduleFailing]) {
    expect(annotations.summary).toMatch(new RegExp(`at step \\S+, since commit ${first.slice(0, 7)}\\.$`));
  }

  await leader.stop();
  // Once the old leader's series have left the rules' window, only the new leader can keep the alerts on.
  await eventually(async () => (await prometheus.query("count_over_time(millrace_leader[17s])")).length === 1);
  const starts = (all) => Object.entries(all).map(([name, { activeAt }]) => `${name} ${activeAt}`);
  expect(starts(await alerts()).sort()).toEqual(starts(before).sort());

  await standby.push("etl", repo, { "broken.yaml": null, "report.yaml": report("true") });
  await untilFiring("ApprovalWaiting", "RunFailed", "RunTooLong", "ScheduleFailing");
  const [, advised] = /"millrace run (start [^"]*) -n /.exec(before.MillraceScheduleFailing.annotations.description);
  expect((await run(...advised.split(" "), "--wait")).status).toBe(0);
  expect((await run("cancel", waiting)).status).toBe(0);
  await untilFiring();
});
