// Each run here waits at a gate that nobody opens, so a command that waited for the run would never end.
import { beforeAll, expect, onTestFinished, test } from "vitest";
import { startGitServer } from "../../dev/servers/git-server.ts";
import { ADMIN, apiClient, newUser } from "../support/api.ts";
import { millrace, startMillrace } from "../support/cli.ts";
import { eventually, kubeconfig, newNamespace } from "../support/cluster.ts";
import { file } from "../support/objects.ts";
import { argoObject, create, gate, sequence, shell, template, untilWaiting, workflowOf } from "../support/runs.ts";
import { startService } from "../support/service.ts";

const env = { KUBECONFIG: kubeconfig };
let namespace;
beforeAll(async () => {
  namespace = await newNamespace("follow");
});

const run = (...args) => millrace(["run", ...args, "-n", namespace], { env });
const said = (stdout) => stdout.split("\n").filter((line) => line.startsWith("said "));
const say = { ...shell("say", "echo said {{inputs.parameters.word}}"), inputs: { parameters: [{ name: "word" }] } };
const saying = (name, word = name, more = {}) => ({
  name,
  template: "say",
  arguments: { parameters: [{ name: "word", value: word }] },
  ...more,
});
const start = (name, templates, spec = {}) =>
  create(namespace, argoObject("Workflow", name, { entrypoint: "main", templates, ...spec }));

async function follow(name, node) {
  const { status, stdout, stderr } = await run("logs", name, "-f", "--node", node, "--no-prefix");
  return { status, lines: said(stdout), stderr };
}

test("following ends with a step, its retries, a group or a loop, also if it starts before them", async () => {
  const flaky = shell("flaky", "echo said try {{retries}}; [ {{retries}} = 1 ]", { retryStrategy: { limit: "2" } });
  const group = { name: "group", steps: [[saying("last", "inner")], [saying("second")]] };
  const loop = saying("loop", "{{item}}", { withItems: ["a", "b"] });
  const steps = [
    [{ name: "open", template: "gate" }],
    [{ name: "flaky", template: "flaky" }, saying("unwanted", "nothing", { when: "1 == 2" })],
    [{ name: "group", template: "group" }],
    [loop],
    [saying("last")],
    [{ name: "hold", template: "gate" }],
  ];
  await start("steps", [{ name: "main", parallelism: 1, steps }, gate, flaky, group, say]);
  await untilWaiting(namespace, "steps");
  const expected = {
    flaky: ["said try 0", "said try 1"],
    "flaky(0)": ["said try 0"],
    unwanted: [],
    group: ["said inner", "said second"],
    second: ["said second"],
    loop: ["said a", "said b"],
    last: ["said last"],
  };
  const early = Object.keys(expected).map((node) => follow("steps", node));
  const neverTried = follow("steps", "flaky(2)");
  expect((await run("approve", "steps")).status).toBe(0);
  const results = await Promise.all(early);
  expect(results.map(({ status, lines }) => [status, lines])).toEqual(Object.values(expected).map((each) => [0, each]));
  expect(results[2].stderr).toBe("There are no logs: the step was skipped.\n");
  expect(await neverTried).toMatchObject({ status: 1, stderr: expect.stringContaining('no step "flaky(2)"') });
  expect(await follow("steps", "group/last")).toMatchObject({ status: 0, lines: ["said inner"] });
  expect((await workflowOf(namespace, "steps")).status.phase).toBe("Running");
});

test("a step that can never be reached is an error, and one that can is waited for", async () => {
  const library = template("library", [{ name: "entry", steps: [[saying("far")]] }, say]);
  await create(namespace, library);
  const main = {
    name: "main",
    steps: [
      [{ name: "off", template: "inner", when: "1 == 2" }],
      [{ name: "fail", template: "fail" }],
      [saying("after")],
    ],
  };
  const exit = {
    name: "exit",
    steps: [
      [{ name: "open", template: "gate" }],
      [{ name: "called", templateRef: { name: "library", template: "entry" } }],
      [{ name: "hold", template: "gate" }],
    ],
  };
  const inner = { name: "inner", steps: [[saying("hidden")]] };
  await start("never", [main, exit, inner, shell("fail", "exit 1"), say, gate], { onExit: "exit" });
  await untilWaiting(namespace, "never");
  const far = follow("never", "far");
  expect(await follow("never", "off/hidden")).toMatchObject({ status: 1 });
  expect((await run("approve", "never")).status).toBe(0);
  expect(await far).toMatchObject({ status: 0, lines: ["said far"] });
  for (const node of ["after", "hidden", "fial"]) {
    const stderr = expect.stringContaining(`The run has no step "${node}".`);
    expect(await follow("never", node)).toMatchObject({ status: 1, stderr });
  }
  expect((await workflowOf(namespace, "never")).status.phase).toBe("Running");
});

test("following ends with one container of a set, while the pod goes on", async () => {
  const container = (name, script) => ({ name, image: "busybox", command: ["sh", "-c", script] });
  const containers = [container("quick", "echo said quick"), container("main", "echo said slow; sleep 600")];
  await start("set", [sequence("main", "both"), { name: "both", containerSet: { containers } }]);
  expect(await follow("set", "both/quick")).toMatchObject({ status: 0, lines: ["said quick"] });
  const canceled = follow("set", "both");
  expect((await run("cancel", "set")).status).toBe(0);
  expect((await canceled).status).toBe(0);
});

test("the API's stream ends with a task of a DAG, and without a step it goes on", async () => {
  const git = await startGitServer();
  onTestFinished(git.close);
  const [repo, admin] = await Promise.all([git.newRepo(), newUser(namespace, ADMIN)]);
  const tasks = [
    saying("work"),
    saying("rescue", "rescue", { depends: "work.Failed" }),
    { name: "hold", template: "wait" },
  ];
  const served = template("served", [{ name: "main", dag: { tasks } }, sequence("wait", "gate"), gate, say]);
  const revision = await repo.commit({ "a.yaml": file(served) });
  const service = await startService([{ name: "app", namespace, repo: repo.url }]);
  await service.result("app", revision);
  const client = await apiClient(service.url, admin);
  await create(namespace, argoObject("Workflow", "dag", { workflowTemplateRef: { name: "served" } }));
  const whole = startMillrace(["run", "logs", "dag", "-f", "-n", namespace], { env });
  const stream = (node) => client.stream(admin, `/runs/${namespace}/dag/logs?follow=true&node=${node}`);
  const [work, rescue] = await Promise.all(["work", "rescue"].map(async (node) => (await stream(node)).ended));
  expect(work.map(({ data }) => data.text)).toContain("said work");
  expect([work.at(-1).event, rescue.map(({ event }) => event)]).toEqual(["end", ["notice", "end"]]);
  expect((await stream("wrok")).status).toBe(404);
  await eventually(() => whole.stdout.includes("said work"));
  expect(whole.child.exitCode).toBeNull();
  await Promise.all([whole.stop(), service.stop()]);
});
