import { spawn } from "node:child_process";
import { createServer } from "node:http";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { startGitServer } from "../../dev/servers/git-server.ts";
import { cancel } from "../../src/runs/actions/cancel.ts";
import { decide } from "../../src/runs/actions/decide.ts";
import { launch } from "../../src/runs/actions/launch.ts";
import { relaunch } from "../../src/runs/actions/relaunch.ts";
import { findSource } from "../../src/runs/actions/source.ts";
import { getRun } from "../../src/runs/read.ts";
import { allSteps } from "../../src/runs/steps.ts";
import { writeYaml } from "../../src/yaml/write.ts";
import { millrace } from "../support/cli.ts";
import { api, argoPath, eventually, kubeconfig, privateArgo } from "../support/cluster.ts";
import { client, workflowOf } from "../support/runs.ts";
import { startService } from "../support/service.ts";
import { lacksShared, readCases } from "../support/shared.ts";
import { graphNodes, job, node, survey, workflow } from "../unit/awx/definitions.ts";
import { listen, NASTY, playbooks, startGitDaemon, startSshGit } from "./awx-world.ts";

const { signal } = new AbortController();
const PASSWORD = 'pa"ss {{ word }}';
const GRAPHS = readCases("awx-graphs.jsonl").slice(2, 2 + Number(process.env.MILLRACE_AWX_GRAPHS ?? 2));
const ASKS = {
  ask_variables_on_launch: true,
  ask_limit_on_launch: true,
  ask_tags_on_launch: true,
  allow_simultaneous: true,
};
const gate = (identifier, timeout, fields = {}) => ({ identifier, approval_node: { name: "Go?", timeout }, ...fields });
const pause = (identifier, wait, fields = {}) => ({ identifier, wait, ...fields });
const heard = [];
const cleanUps = [];
let namespace, site, pinned;

function definitions(urls) {
  return {
    controller_projects: [
      { name: "Site", scm_type: "git", scm_url: urls.https, credential: "Git login" },
      { name: "Over ssh", scm_type: "git", scm_url: urls.ssh, credential: "Deploy key" },
      { name: "Over git", scm_type: "git", scm_url: urls.git },
    ],
    controller_inventories: [{ name: "Lab" }, { name: "Farm", variables: { from_inventory: "farm" } }],
    controller_hosts: [
      ...["a", "b"].map((name) => ({ name, inventory: "Lab" })),
      { name: "off", inventory: "Farm", enabled: false },
    ],
    controller_inventory_sources: [
      { name: "File", inventory: "Farm", source: "scm", source_project: "Over git", source_path: "hosts.ini" },
    ],
    controller_credential_types: [
      {
        name: "Api",
        inputs: { fields: [{ id: "host" }, { id: "token", secret: true }] },
        injectors: {
          env: { API_TOKEN: "{  { token }}", API_FILE: "{  { tower.filename }}" },
          file: { template: "host={  { host | upper }}" },
          extra_vars: { api_host: "{  { host }}" },
        },
      },
    ],
    controller_credentials: [
      { name: "Api key", credential_type: "Api", inputs: { host: "api", token: "$encrypted$" } },
      { name: "Login", credential_type: "Machine", inputs: { username: "ops" } },
    ],
    controller_notifications: [
      { name: "Hook", notification_type: "webhook", notification_configuration: { url: `${urls.hook}/hook` } },
      { name: "Chat", notification_type: "slack", notification_configuration: { token: "$encrypted$" } },
    ],
    controller_templates: [
      job("Probe", {
        ...ASKS,
        extra_vars: { v1: "template", v2: "template", v3: "template", sum: "{% raw %}{{ 1 + 1 }}{% endraw %}" },
        ...survey({ variable: "v2", type: "text", default: "template survey" }),
      }),
      job("Deaf", { allow_simultaneous: true, limit: "b", notification_templates_success: ["Hook"] }),
      job("Locked", { ...ASKS, credentials: ["Made later"] }),
      job("Everything / at once", {
        project: "Over ssh",
        playbook: "everything.yml",
        inventory: null,
        credentials: ["Api key", "Login", "Vault key"],
        ask_inventory_on_launch: true,
        job_type: "check",
        skip_tags: "skipped",
        verbosity: 1,
      }),
      job("Slow", { ...ASKS, ask_timeout_on_launch: true, playbook: "slow.yml" }),
    ],
    controller_workflows: [
      workflow(
        "Main flow",
        [
          node("sync", "Site", { success_nodes: ["Gate 1"] }),
          gate("Gate 1", 3600, { success_nodes: ["first"] }),
          node("first", "Probe", {
            extra_data: {
              v3: "node",
              v5: "node",
              give: { v4: "grandparent", older: "first", text: "from the launch" },
            },
            limit: "b",
            success_nodes: ["nested"],
          }),
          node("nested", "Inner", { extra_data: { v6: "unasked" }, failure_nodes: ["last"] }),
          node("last", "Deaf", { extra_data: { v3: "unasked" } }),
        ],
        {
          limit: "a",
          extra_vars: { v5: "workflow", v6: "workflow", v7: "workflow" },
          ask_variables_on_launch: true,
          ...survey(
            { variable: "v6", type: "text", default: "workflow survey" },
            { variable: "pin", type: "password", required: true },
          ),
          notification_templates_success: ["Hook", "Chat"],
          notification_templates_approvals: ["Hook"],
        },
      ),
      workflow("Inner", [
        node("breaks", "Probe", { extra_data: { give: { v4: "parent" }, outcome: "failed" }, limit: "a" }),
      ]),
      workflow(
        "Resume",
        [
          gate("gate", 0, { success_nodes: ["fine"] }),
          node("fine", "Probe", { limit: "a", extra_data: { give: { v4: "kept" } }, success_nodes: ["locked"] }),
          node("locked", "Locked", { limit: "a" }),
        ],
        survey({ variable: "pin", type: "password", required: true }),
      ),
      workflow("Gates", [
        gate("timer", 1, { always_nodes: ["ask"] }),
        gate("ask", 0, { success_nodes: ["granted"], failure_nodes: ["refused"] }),
        pause("granted", 0),
        pause("refused", "1s"),
      ]),
      workflow("Strict gate", [gate("timer", 1, { success_nodes: ["after"] }), pause("after", 0)]),
      workflow("Queue", [gate("ask", 0)]),
      workflow("Alone", [gate("in", 0)]),
      workflow("Twice", [
        node("1", "Alone", { success_nodes: ["not"] }),
        node("2", "Alone", { success_nodes: ["not"] }),
        pause("not", 0),
      ]),
      workflow("Long", [
        node("sleep", "Slow", { failure_nodes: ["handler"], always_nodes: ["later"] }),
        pause("idle", "1h"),
        node("handler", "Probe"),
        pause("later", 0),
      ]),
      workflow("Limits", [
        node("timed", "Slow", { timeout: 1 }),
        node("large", "Probe", { limit: "a", job_tags: "large" }),
      ]),
      workflow(
        "Interview",
        [],
        survey(
          { variable: "count", question_name: "Count", type: "integer", required: true },
          {
            variable: "zones",
            question_name: "Zones",
            type: "multiselect",
            choices: "a\nb",
            default: ["a"],
            required: true,
          },
          { variable: "pin", question_name: "Pin", type: "password" },
        ),
      ),
      workflow("Tick", [pause("tick", 0)], { labels: ["Clock"] }),
      ...GRAPHS.map(({ nodes }, index) => workflow(`Graph ${index}`, graphNodes(nodes, "Probe"))),
    ],
    controller_schedules: [
      ["Now", "20200101T000000 RRULE:FREQ=MINUTELY;INTERVAL=1"],
      ["Not yet", "20990101T000000 RRULE:FREQ=MINUTELY;INTERVAL=1"],
      ["Over", "20200101T000000 RRULE:FREQ=MINUTELY;INTERVAL=1;COUNT=5"],
    ].map(([name, rule]) => ({ name, unified_job_template: "Tick", rrule: `DTSTART;TZID=Asia/Tokyo:${rule}` })),
  };
}

const addSecret = (name, stringData) =>
  api("POST", `/api/v1/namespaces/${namespace}/secrets`, { metadata: { name }, stringData });

beforeAll(async () => {
  const argo = await privateArgo({ workflowRestrictions: { templateReferencing: "Strict" } });
  namespace = argo.namespace;
  const [server, open] = await Promise.all([
    startGitServer({ tls: true, auth: { username: "git", password: "s3cret" } }),
    startGitServer(),
  ]);
  const receiver = createServer(async (request, response) => {
    heard.push({ path: request.url, ...JSON.parse(Buffer.concat(await request.toArray()).toString()) });
    response.end();
  });
  const [role, app] = await Promise.all([open.newRepo(), open.newRepo()]);
  await role.commit({ "meta/main.yml": "{}", "defaults/main.yml": "from_role: galaxy" });
  site = await server.newRepo();
  const other = await open.newRepo();
  pinned = await site.commit(playbooks());
  await other.commit(playbooks(role.url));
  const [ssh, daemon, port] = await Promise.all([startSshGit(other), startGitDaemon(role), listen(receiver)]);
  await role.commit({ "hosts.ini": "[web]\nw1 from_source=git\noff\n" });
  cleanUps.push(argo.stop, server.close, open.close, ssh.close, daemon.close, () => receiver.close());
  await Promise.all([
    addSecret("git-login", { username: "git", password: "s3cret", "ca.crt": server.ca }),
    addSecret("deploy-key", ssh.secret),
    addSecret("api-key", { token: "t0ken {{ x }}" }),
    addSecret("vault-key", { vault_password: "open sesame" }),
  ]);
  const hook = `http://127.0.0.1:${port}`;
  const revision = await app.commit({
    "awx.yml": writeYaml(definitions({ https: site.url, ssh: ssh.url, git: daemon.url, hook })),
  });
  const notify = [{ type: "slack", url: { env: "SLACK" }, events: [] }];
  const service = await startService([{ name: "awx", repo: app.url, namespace, policy: "restricted", notify }], {
    env: { SLACK: `${hook}/slack` },
  });
  await service.result("awx", revision);
});
afterAll(() => Promise.all(cleanUps.map((cleanUp) => cleanUp())));

const cli = (...args) => millrace(["run", ...args, "-n", namespace], { env: { KUBECONFIG: kubeconfig } });
const refOf = (name) => ({ namespace, name });
const read = (name) => getRun(client, refOf(name));
const statuses = ({ steps }) => Object.fromEntries(allSteps(steps).map(({ id, status }) => [id, status]));
const step = ({ steps }, id) => allSteps(steps).find((candidate) => candidate.id === id);
const seen = (run, id) => JSON.parse(step(run, id).outputs.seen);
const answer = (name, verdict, node) => decide(client, refOf(name), { verdict, node, user: "tester" }, signal);

async function start(template, values = {}) {
  const source = await findSource(client, namespace, template);
  return (await launch(client, { source, values, user: "tester" }, signal)).metadata.name;
}

const until = (name, isDone) =>
  eventually(async () => ((await read(name).then((run) => isDone(run) || run.finishedAt)) ? read(name) : false), {
    timeout: 170_000,
    interval: 400,
  });
const untilStep = (name, id, status) => until(name, (run) => statuses(run)[id] === status);
const ended = (name) => until(name, () => false);

describe.concurrent("under templateReferencing: Strict", { timeout: 400_000 }, () => {
  test("variables, prompts, artifacts, passwords and the fixed commit reach each job", async () => {
    const started = await cli("start", "Main flow", "-p", `pin=${PASSWORD}`, "-p", `v7=${NASTY}`, "-o", "json");
    const { name, nodes } = started.json();
    expect(nodes.map(({ id }) => id)).toEqual(["sync", "Gate 1", "first", "nested", "nested/breaks", "last"]);
    expect((await untilStep(name, "Gate 1", "waiting")).status).toBe("waiting");
    expect((await cli("list", "Main flow")).stdout).toContain(name);
    await site.commit({ "later.txt": "a push after the project update" });
    expect((await cli("approve", name, "--node", "Gate 1")).status).toBe(0);
    const run = await ended(name);

    expect([run.status, statuses(run)]).toEqual([
      "successful",
      {
        sync: "successful",
        "Gate 1": "successful",
        first: "successful",
        nested: "failed",
        "nested/breaks": "failed",
        last: "successful",
      },
    ]);
    const fromWorkflow = {
      v5: "workflow",
      v6: "workflow survey",
      v7: NASTY,
      pin: "$encrypted$",
      pin_length: PASSWORD.length,
      host: "a",
    };
    expect(seen(run, "first")).toMatchObject({
      v1: "template",
      v2: "template survey",
      v3: "node",
      v4: "-",
      sum: "2",
      ...fromWorkflow,
    });
    // The nested workflow asks for nothing, so only artifacts get in.
    expect(seen(run, "nested/breaks")).toMatchObject({
      v4: "grandparent",
      v5: "-",
      v6: "-",
      echo: NASTY,
      awx_project_revision: pinned,
    });
    expect(seen(run, "last")).toMatchObject({
      ...fromWorkflow,
      v3: "-",
      v4: "parent",
      older: "first",
      host: "b",
      awx_project_revision: pinned,
    });

    const whole = await workflowOf(namespace, name);
    const secret = await api("GET", `/api/v1/namespaces/${namespace}/secrets/awx-passwords-${whole.metadata.uid}`);
    expect(secret.metadata.ownerReferences).toMatchObject([{ kind: "Workflow", name }]);
    const logs = (await cli("logs", name, "--node", "first")).stdout;
    expect([run.parameters.pin, logs]).toEqual(["$encrypted$", expect.stringContaining('"The pin is $encrypted$"')]);
    expect(JSON.stringify([whole, run, logs, heard])).not.toContain("word }}");

    const told = () => heard.filter((message) => JSON.stringify(message).includes(name));
    await eventually(() => expect(told()).toHaveLength(5));
    const hooks = told().filter(({ path }) => path === "/hook");
    expect(hooks.map(({ type, node }) => [type, node])).toEqual([
      ["approval-waiting", undefined],
      ["approval-approved", undefined],
      ["run-succeeded", "last"],
      ["run-succeeded", undefined],
    ]);
    expect(hooks[3].steps).toContainEqual({
      id: "nested/breaks",
      status: "failed",
      message: "The playbook failed with exit code 2.",
    });
    expect(JSON.stringify(told().find(({ path }) => path === "/slack"))).toContain("Gate 1: successful");
  });

  test("a job gets its project over ssh, its requirements, inventory, options and credentials", async () => {
    const run = await ended(await start("Everything / at once", { inventory: "Farm" }));
    expect([run.status, run.steps[0].message]).toEqual(["successful", undefined]);
    expect(seen(run, "Everything / at once")).toEqual({
      hosts: ["w1"],
      vars: ["farm", "git", "galaxy", "vaulted"],
      options: [true, 1, ["skipped"], "ops"],
      api: ["t0ken {{ x }}", "host=API", "api"],
    });
  });

  test("a relaunch from the failed node keeps approvals, artifacts and passwords", async () => {
    const name = await start("Resume", { pin: PASSWORD });
    await untilStep(name, "gate", "waiting");
    await answer(name, "approved");
    const failed = await ended(name);
    expect([failed.status, step(failed, "locked").message]).toEqual([
      "failed",
      'The credential "Made later" needs the Secret "made-later".',
    ]);

    await addSecret("made-later", { username: "ops" });
    const again = await ended(
      (await relaunch(client, refOf(name), { user: "tester", fromFailed: true }, signal)).metadata.name,
    );
    expect([again.status, statuses(again)]).toEqual([
      "successful",
      { gate: "successful", fine: "successful", locked: "successful" },
    ]);
    expect(step(again, "fine")).toMatchObject({ message: "Kept from the earlier run.", outputs: { v4: "kept" } });
    expect(seen(again, "locked")).toMatchObject({ v4: "kept", pin_length: PASSWORD.length });
    const pods = await api(
      "GET",
      `/api/v1/namespaces/${namespace}/pods?labelSelector=workflows.argoproj.io/workflow=${again.name}`,
    );
    expect([pods.items.length, again.parameters]).toEqual([1, { pin: "$encrypted$" }]);
  });

  test("an approval is denied, or times out into failure, and no entrypoint gets round it", async () => {
    const [name, strict] = await Promise.all([start("Gates"), start("Strict gate")]);
    await untilStep(name, "ask", "waiting");
    await answer(name, "denied");
    const run = await ended(name);
    expect([run.status, statuses(run)]).toEqual([
      "successful",
      { timer: "failed", ask: "failed", granted: "skipped", refused: "successful" },
    ]);
    expect(run.steps.map(({ approval }) => approval?.state)).toEqual(["timed-out", "denied", undefined, undefined]);

    const expired = await ended(strict);
    expect([expired.status, statuses(expired)]).toEqual(["failed", { timer: "failed", after: "skipped" }]);
    await expect(answer(strict, "approved")).rejects.toThrow("already timed out");
    expect(await cli("start", "Gates", "--entrypoint", "finish")).toMatchObject({
      status: 1,
      stderr: expect.stringContaining("skip an approval"),
    });
    await expect(start("Gates", { kept: "ask" })).rejects.toThrow('does not ask for "kept"');
  });

  test("runs queue, oldest first, and one can be canceled in the queue", async () => {
    const names = [];
    for (let count = 0; count < 4; count++) {
      names.push(await start("Queue"));
      await eventually(async () => Boolean((await workflowOf(namespace, names.at(-1))).status?.phase));
      // Argo orders its queue by whole seconds.
      const { createdAt } = await read(names.at(-1));
      await eventually(() => Date.now() > Date.parse(createdAt) + 1000);
    }
    await cancel(client, refOf(names[2]), { user: "tester" });
    expect((await ended(names[2])).status).toBe("canceled");
    for (const [index, name] of names.toSpliced(2, 1).entries()) {
      await untilStep(name, "ask", "waiting");
      expect((await read(names[3])).status).toBe(index < 2 ? "pending" : "waiting");
      await answer(name, "approved");
    }
  });

  test("parallel nodes take turns at a template that allows no simultaneous runs", async () => {
    const name = await start("Twice");
    const [{ id }] = (await until(name, ({ waiting }) => waiting.length > 0)).waiting;
    const other = id === "1/in" ? "2/in" : "1/in";
    expect(statuses(await read(name))[other]).toBe("pending");
    await answer(name, "approved", "in");
    await untilStep(name, other, "waiting");
    await answer(name, "approved", other);
    expect(Object.values(statuses(await ended(name)))).toEqual(Array(5).fill("successful"));
  });

  test("a survey is asked on a terminal, and the password is not shown", async () => {
    const command = `"${process.execPath}" dist/main.js run start Interview -n ${namespace}`;
    const terminal = spawn("python3", ["-c", "import pty, sys; pty.spawn(['sh', '-c', sys.argv[1]])", command]);
    let screen = "";
    terminal.stdout.on("data", (chunk) => (screen += chunk));
    for (const [prompt, typed] of [
      ["Count", "many"],
      ["whole number", "3"],
      ["Zones", ""],
      ["Pin", "hunter2"],
    ]) {
      await eventually(() => screen.includes(prompt));
      terminal.stdin.write(`${typed}\r`);
    }
    const [name] = await eventually(() => /interview-\w{8}/.exec(screen) ?? false);
    terminal.stdin.end();
    expect((await read(name)).parameters).toEqual({ count: "3", zones: '["a"]', pin: "$encrypted$" });
    expect(screen).not.toContain("hunter2");
  });

  test("cancel stops the jobs and runs no handlers", async () => {
    const name = await start("Long");
    const running = await untilStep(name, "sleep", "running");
    expect([running.status, statuses(running).idle]).toEqual(["running", "running"]);
    await expect(answer(name, "approved", "idle")).rejects.toThrow("does not wait for approval");
    await cancel(client, refOf(name), { user: "tester" });
    const run = await ended(name);
    expect([run.status, statuses(run)]).toEqual([
      "canceled",
      { sleep: "canceled", idle: "canceled", handler: "skipped", later: "skipped" },
    ]);
    const pods = `/api/v1/namespaces/${namespace}/pods?labelSelector=workflows.argoproj.io/workflow=${name}`;
    await eventually(async () =>
      expect((await api("GET", pods)).items.map(({ status }) => status.phase)).toEqual(["Failed"]),
    );
  });

  test("a job fails clearly when it overruns or says too much", async () => {
    const run = await ended(await start("Limits"));
    expect(run.steps.map(({ status, message }) => [status, message])).toEqual([
      ["failed", "The job timed out after 1 s."],
      ["failed", expect.stringMatching(/artifacts are too large.*"big".*256 KiB/)],
    ]);
  });

  test.skipIf(lacksShared("cases/awx-graphs.jsonl")).each(GRAPHS.map((graph, index) => [index, graph]))(
    "graph %i ends as on AWX with real playbooks",
    async (index, { status, ran }) => {
      const run = await ended(await start(`Graph ${index}`));
      expect([run.status, run.steps.filter((node) => node.status !== "skipped").map(({ id }) => id)]).toEqual([
        status,
        ran,
      ]);
    },
  );

  test("a schedule fires between its start and its end, and not otherwise", async () => {
    const runsOf = async (cron) =>
      (
        await api(
          "GET",
          `${argoPath(namespace, "workflows")}?labelSelector=workflows.argoproj.io/cron-workflow=${cron}`,
        )
      ).items;
    // If Argo saw the schedule before its template, it looks again only after a change or after 20 minutes.
    await api("PATCH", argoPath(namespace, "cronworkflows", "tick-now"), {
      metadata: { annotations: { seen: "again" } },
    });
    const { metadata } = await eventually(async () => (await runsOf("tick-now"))[0] ?? false, {
      timeout: 150_000,
      interval: 1000,
    });
    expect(await ended(metadata.name)).toMatchObject({
      status: "successful",
      schedule: "tick-now",
      steps: [{ id: "tick" }],
    });
    expect((await workflowOf(namespace, metadata.name)).metadata.labels["label.millrace.dev/clock"]).toBe("Clock");
    for (const cron of ["tick-not-yet", "tick-over"]) {
      const { status } = await api("GET", argoPath(namespace, "cronworkflows", cron));
      expect([await runsOf(cron), status?.conditions ?? []]).toEqual([[], []]);
    }
  });
});
