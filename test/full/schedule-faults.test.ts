import { once } from "node:events";
import { createServer } from "node:http";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { startGitServer } from "../../dev/servers/git-server.ts";
import { millrace } from "../support/cli.ts";
import { api, argoPath, eventually, kubeconfig, newNamespace } from "../support/cluster.ts";
import { annotated, file, schedule, workflow } from "../support/objects.ts";
import { create, gate, instant, sampleOf, sequence, shell, template, untilEnded, workflowOf } from "../support/runs.ts";
import { startService } from "../support/service.ts";

const often = { schedules: ["@every 3s"] };
const exiting = (code) => ({
  workflowSpec: { workflowTemplateRef: { name: "dump" }, arguments: { parameters: [{ name: "code", value: code }] } },
  when: "{{= cronworkflow.lastScheduledTime == nil }}",
});
const locking = { synchronization: { mutexes: [{ name: "publish" }] } };
const optional = { name: "optional", template: "bad", continueOn: { failed: true } };
const container = (name, script, more) => ({ name, ...shell(name, script).container, ...more });
/** For each template: the step that is to blame for its failure, its entrypoint, and the rest of its spec. */
const BLAME = {
  handler: ["onExit", { steps: [[optional]] }, { onExit: "worse" }],
  "dag-handler": ["onExit", { dag: { tasks: [optional] } }, { onExit: "worse" }],
  later: ["load", { steps: [[optional], [{ name: "load", template: "worse" }]] }],
  "no-list": [
    "",
    { steps: [[optional], [{ name: "each", template: "instant", withParam: "{{steps.optional.exitCode}}" }]] },
  ],
  set: [
    "main/first",
    {
      containerSet: {
        containers: [container("first", "exit 3"), container("main", "true", { dependencies: ["first"] })],
      },
    },
  ],
};
const OBJECTS = [
  template("extract", [shell("main", "true", { nodeSelector: { disk: "none" } })]),
  schedule("stuck", "extract", { ...often, concurrencyPolicy: "Forbid" }),
  template("hold", [gate]),
  schedule("patient", "hold", { ...often, concurrencyPolicy: "Forbid" }),
  annotated(schedule("slow", "hold", { ...often, concurrencyPolicy: "Forbid" }), {
    "millrace.dev/expect-within": "5s",
  }),
  schedule("replacing", "hold", { ...often, concurrencyPolicy: "Replace" }),
  template("dump", [shell("main", "exit {{workflow.parameters.code}}")], {
    arguments: { parameters: [{ name: "code", value: "0" }] },
  }),
  schedule("broken", "dump", { ...often, ...exiting("1") }),
  schedule("sound", "dump", { schedules: ["@every 12s"], ...exiting("0") }),
  template("publish", [sequence("main", "upload"), shell("upload", "sleep 6", locking)]),
  template("download", [
    shell("main", "true", { initContainers: [{ name: "fetch", ...shell("", "sleep 600").container }] }),
  ]),
  template("doomed", [shell("main", "exit 1")]),
  schedule("giving-up", "doomed", {
    ...often,
    concurrencyPolicy: "Forbid",
    stopStrategy: { expression: "cronworkflow.failed >= 1" },
  }),
  ...Object.entries(BLAME).map(([name, [, main, spec]]) =>
    template(name, [{ name: "main", ...main }, shell("bad", "exit 3"), shell("worse", "exit 9"), instant], spec),
  ),
  template("invoices", [instant]),
  // No controller has this id, so it never fires.
  {
    ...schedule("dead", "invoices", { schedules: ["@every 10s"] }),
    metadata: { name: "dead", labels: { "workflows.argoproj.io/controller-instanceid": "none" } },
  },
];

let namespace, git, service;
const sample = async (name, labels) => sampleOf(await service.metrics(), `millrace_${name}`, labels);
const until = (name, labels, check) => eventually(async () => check(await sample(name, labels)));

beforeAll(async () => {
  [namespace, git] = await Promise.all([newNamespace("schedules"), startGitServer()]);
  const repo = await git.newRepo();
  const commit = await repo.commit({ "all.yaml": file(...OBJECTS) });
  service = await startService([{ name: "etl", repo: repo.url, namespace }]);
  await service.result("etl", commit);
});

afterAll(async () => {
  await service.stop();
  await Promise.all([git.close(), api("DELETE", argoPath(namespace, "cronworkflows"))]);
});

describe.concurrent("on the real Argo", () => {
  test("a pod that cannot start shows as the stuck run that blocks its schedule", async () => {
    await until("cron_blocked_seconds", { cron: "stuck" }, (seconds) => seconds > 5);
    expect(await sample("run_stuck_seconds", { template: "extract", cron: "stuck" })).toBeGreaterThan(3);
  });

  test("a run that blocks its schedule is late only if it is past its limit", async () => {
    const overrun = async (cron) =>
      (await sample("run_elapsed_seconds", { cron })) - (await sample("run_expected_seconds", { cron }));
    for (const cron of ["slow", "patient"]) await until("cron_blocked_seconds", { cron }, (seconds) => seconds > 5);
    expect([(await overrun("slow")) > 0, (await overrun("patient")) > 0]).toEqual([true, false]);
    expect(await sample("run_stuck_seconds", { cron: "patient" })).toBe(0);
  });

  test("runs that Replace ends are counted for their schedule", async () => {
    await until("cron_replaced_runs", { cron: "replacing" }, (count) => count >= 2);
    expect(await sample("cron_replaced_runs", { cron: "patient" })).toBe(0);
  });

  test("a schedule that succeeds hides no other on the same template", async () => {
    await until("cron_last_info", { cron: "broken", status: "failed" }, Boolean);
    await until("cron_last_info", { cron: "sound", status: "successful" }, Boolean);
    expect(await sample("cron_failing_since_timestamp_seconds", { cron: "broken", step: "main" })).toBeGreaterThan(0);
    expect(await sample("cron_failing_since_timestamp_seconds", { cron: "sound" })).toBeUndefined();
  });

  test("a run by hand makes up for a missed firing", async () => {
    await until("cron_overdue_seconds", { cron: "dead" }, (seconds) => seconds > 0);
    const started = await millrace(["run", "start", "invoices", "-n", namespace], { env: { KUBECONFIG: kubeconfig } });
    expect(started).toMatchObject({ status: 0 });
    await until("cron_overdue_seconds", { cron: "dead" }, (seconds) => seconds === 0);
  });

  test("an init container at work is not stuck", async () => {
    await create(namespace, workflow("downloading", "download"));
    await until("run_elapsed_seconds", { template: "download" }, (seconds) => seconds > 30);
    expect(await sample("run_stuck_seconds", { template: "download" })).toBe(0);
    await api("DELETE", argoPath(namespace, "workflows", "downloading"));
  });

  test("a schedule that failures have stopped shows, and the runbook's patch restarts it", async () => {
    await until("cron_stopped", { cron: "giving-up" }, Boolean);
    const failures = () => sample("runs_total", { template: "doomed", status: "failed" });
    const before = await failures();
    await api("PATCH", argoPath(namespace, "cronworkflows", "giving-up"), { status: { phase: "Active", failed: 0 } });
    await until("cron_stopped", { cron: "giving-up" }, (stopped) => stopped === 0);
    await eventually(async () => (await failures()) > before);
  });

  test.each(Object.entries(BLAME))("the failure of %s is blamed on the step that caused it", async (name, [step]) => {
    await create(namespace, workflow(name, name));
    await until("run_last_info", { template: name, status: "failed" }, Boolean);
    const series = new RegExp(`run_failing_since.*template="${name}".*step="(.*)"`);
    const { nodes } = (await workflowOf(namespace, name)).status;
    const story = Object.values(nodes).map((node) => [node.name, node.phase, node.message].join(" "));
    expect(series.exec(await service.metrics())[1], story.join("\n")).toBe(step);
  });

  test("the wait for a step's lock is queue time", async () => {
    const names = ["first", "second"];
    for (const name of names) await create(namespace, workflow(name, "publish"));
    for (const name of names) await untilEnded(namespace, name);
    await until("run_queue_seconds_count", { template: "publish" }, (count) => count === 2);
    expect(await sample("run_queue_seconds_sum", { template: "publish" })).toBeGreaterThanOrEqual(6);
  });
});

test("a restart shows the same faults, even while git hangs", async () => {
  const faults = async () =>
    (await service.metrics()).match(/^millrace_cron_(failing|last_success).*"(broken|sound)".*/gm);
  const before = await faults();
  const silent = createServer();
  await once(silent.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => silent.close().closeAllConnections());
  await service.stop();
  service = await startService([{ name: "etl", repo: `http://127.0.0.1:${silent.address().port}/r.git`, namespace }]);
  await until("cron_replaced_runs", { cron: "replacing" }, (count) => count >= 2);
  expect(await faults()).toEqual(before);
  expect(service.logs().filter(({ msg }) => msg.startsWith("sync "))).toEqual([]);
});
