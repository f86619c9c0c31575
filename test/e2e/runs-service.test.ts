import { once } from "node:events";
import { createServer } from "node:http";
import { json } from "node:stream/consumers";
import { afterAll, beforeAll, expect, test } from "vitest";
import { startGitServer } from "../../dev/servers/git-server.ts";
import { decide } from "../../src/runs/actions/decide.ts";
import { awaitRun, getRun, listRuns } from "../../src/runs/read.ts";
import { millrace } from "../support/cli.ts";
import { eventually, kubeconfig, privateArgo } from "../support/cluster.ts";
import { file, schedule, workflow } from "../support/objects.ts";
import { client, create, gate, instant, sampleOf, sequence, shell, template, untilWaiting } from "../support/runs.ts";
import { startService } from "../support/service.ts";

// One story, told in order: each test starts where the one before it ended.

const { signal } = new AbortController();
const events = [];
const receiver = createServer(async (request, response) => {
  events.push(await json(request));
  response.end();
});
let argo, namespace, git, repo, app, service, first, second;

const sample = async (name, labels) => sampleOf(await service.metrics(), `millrace_${name}`, labels);
const told = (type, check = () => true) =>
  eventually(() => events.find((event) => event.type === type && check(event)) ?? false);
const often = { schedules: ["@every 3s"] };

beforeAll(async () => {
  [argo, git] = await Promise.all([
    privateArgo(),
    startGitServer(),
    once(receiver.listen(0, "127.0.0.1"), "listening"),
  ]);
  namespace = argo.namespace;
  repo = await git.newRepo();
  const report = template("report", [shell("main", "echo report")]);
  const release = template("release", [sequence("main", "staging:gate", "production:gate"), gate]);
  first = await repo.commit({
    "templates.yaml": file(report, release, template("hold", [gate]), template("pulse", [instant])),
  });
  const notify = [{ type: "webhook", url: `http://127.0.0.1:${receiver.address().port}` }];
  app = { name: "etl", repo: repo.url, namespace, notify };
  service = await startService([app]);
  await service.result("etl", first);
});

afterAll(() => Promise.all([argo.stop(), git.close(), receiver.close()]));

test("an approval is granted and another denied, and each step of that is told", async () => {
  const started = await millrace(["run", "start", "release", "-n", namespace, "-o", "json"], {
    env: { KUBECONFIG: kubeconfig },
  });
  const ref = { namespace, name: started.json().name };
  expect(started.json().revision).toBe(first);
  await told("approval-waiting", ({ step }) => step.id === "staging");
  expect(await sample("approvals_waiting", { template: "release" })).toBe(1);
  await decide(client, ref, { verdict: "approved", user: "release-manager" }, signal);
  await told("approval-waiting", ({ step }) => step.id === "production");
  await decide(client, ref, { verdict: "denied", user: "on-call", comment: "freeze" }, signal);
  await told("run-failed");
  expect(events).toMatchObject([
    { type: "sync-succeeded", revision: first },
    { type: "run-started", revision: first },
    { type: "approval-waiting" },
    { type: "approval-approved", step: { id: "staging", by: "release-manager" } },
    { type: "approval-waiting" },
    { type: "approval-denied", step: { id: "production", by: "on-call", comment: "freeze" } },
    { type: "run-failed", steps: [{ status: "successful" }, { status: "failed" }] },
  ]);
  expect(await sample("runs_total", { template: "release", status: "failed" })).toBe(1);
  expect(await sample("approvals_waiting", { template: "release" })).toBe(0);
});

test("a schedule fires a pod, and is counted against the commit that is live", async () => {
  const schedules = [
    schedule("reports", "report", { ...often, when: "{{= cronworkflow.lastScheduledTime == nil }}" }),
    schedule("pulse", "pulse", often),
    schedule("blocked", "hold", { ...often, concurrencyPolicy: "Forbid" }),
    schedule("suspended", "report", { ...often, suspend: true }),
  ];
  second = await service.push("etl", repo, { "schedules.yaml": file(...schedules) });
  expect(await told("run-succeeded", ({ run }) => run.template === "report")).toMatchObject({ revision: second });
  expect(await sample("runs_total", { template: "report", status: "successful" })).toBe(1);
  expect(await sample("run_last_info", { template: "report", status: "successful", revision: second })).toBe(1);
  expect(await sample("run_queue_seconds_count", { template: "report" })).toBeGreaterThan(0);
  expect(await sample("cron_overdue_seconds", { cron: "pulse" })).toBe(0);
  expect(await sample("cron_next_firing_timestamp_seconds", { cron: "pulse" })).toBeGreaterThan(Date.now() / 1000 - 60);
});

test("with Argo's controller stopped it turns overdue, unlike those that are rightly skipped", async () => {
  await argo.stop();
  const overdue = await told("schedule-overdue");
  expect(overdue).toMatchObject({ schedule: { name: "pulse" }, revision: second });
  expect(await sample("cron_overdue_seconds", { cron: "pulse" })).toBeGreaterThanOrEqual(15);
  for (const cron of ["reports", "blocked", "suspended"])
    expect(await sample("cron_overdue_seconds", { cron })).toBe(0);
  await argo.start();
  await eventually(async () => (await sample("cron_overdue_seconds", { cron: "pulse" })) === 0);
});

test("a run that starts while the service is down keeps its commit, and is the only one that a restart counts", async () => {
  await service.stop();
  const { metadata: ref } = await create(namespace, workflow("unseen", "release"));
  await untilWaiting(namespace, "unseen");
  await decide(client, ref, { verdict: "denied", user: "on-call" }, signal);
  const { startedAt } = await awaitRun(client, ref, signal);
  expect(await getRun(client, ref)).toMatchObject({ app: { name: "etl" }, revision: second, mark: undefined });

  await eventually(() => Date.now() > Date.parse(startedAt) + 1000);
  const third = await repo.commit({ "notes.yaml": file(template("later", [gate])) });
  service = await startService([app]);
  await service.result("etl", third);
  await eventually(async () => (await getRun(client, ref)).mark?.revision === second);
  expect(await told("run-failed", ({ run }) => run.name === "unseen")).toMatchObject({ revision: second });
  expect(await sample("runs_total", { template: "release", status: "failed" })).toBe(1);
  const releases = (await listRuns(client, namespace)).filter((run) => run.template === "release");
  expect(releases.map(({ revision }) => revision)).toEqual([second, first]);
});
