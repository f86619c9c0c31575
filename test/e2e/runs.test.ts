import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { startFaultProxy } from "../../dev/servers/fault-proxy.ts";
import { connect } from "../../src/kube/client.ts";
import { cancel } from "../../src/runs/actions/cancel.ts";
import { decide } from "../../src/runs/actions/decide.ts";
import { launch } from "../../src/runs/actions/launch.ts";
import { relaunch } from "../../src/runs/actions/relaunch.ts";
import { findSource } from "../../src/runs/actions/source.ts";
import { awaitRun, getRun } from "../../src/runs/read.ts";
import { allSteps } from "../../src/runs/steps.ts";
import { folderOf, millrace, startMillrace } from "../support/cli.ts";
import {
  api,
  argoPath,
  eventually,
  kubeconfig,
  newNamespace,
  privateArgo,
  serviceAccount,
  uniqueName,
} from "../support/cluster.ts";
import {
  argoObject,
  client,
  create,
  gate,
  instant,
  sequence,
  shell,
  template,
  untilEnded,
  untilWaiting,
  workflowOf,
} from "../support/runs.ts";

const { signal } = new AbortController();
const user = "tester";
let namespace;
beforeAll(async () => {
  namespace = await newNamespace("runs");
});

const run = (...args) => millrace(["run", ...args, "-n", namespace], { env: { KUBECONFIG: kubeconfig } });

async function start(name, { values = {}, within = namespace, through = client } = {}) {
  const source = await findSource(through, within, name);
  return { namespace: within, name: (await launch(through, { source, values, user }, signal)).metadata.name };
}

async function again(ref, fromFailed) {
  return { ...ref, name: (await relaunch(client, ref, { user, fromFailed }, signal)).metadata.name };
}

async function statuses(ref) {
  return Object.fromEntries(allSteps((await getRun(client, ref)).steps).map(({ id, status }) => [id, status]));
}

/** Waits for the step, then settles it. */
async function settle(ref, node, verdict, more = {}) {
  await eventually(async () => (await statuses(ref))[node] === "waiting");
  return decide(client, ref, { verdict, user, node, ...more }, signal);
}

describe("start", () => {
  const parameters = [
    { name: "env", enum: ["test", "prod"] },
    { name: "version", value: "latest" },
    { name: "retries", default: "3" },
  ];
  beforeAll(() =>
    create(namespace, template("release", [sequence("main", "a:instant"), instant], { arguments: { parameters } })),
  );

  test("reports every wrong parameter at once, and creates nothing", async () => {
    const { status, stderr } = await run("start", "release", "-p", "verison=2", "-p", "retries={{workflow.name}}");
    expect(stderr).toContain('There is no parameter "verison". Did you mean "version"?');
    expect(stderr).toContain('The parameter "env" is required, as one of: test, prod.');
    expect(stderr).toContain('The parameter "retries" holds a "{{"');
    expect(status).toBe(1);
    expect((await run("start", "release", "-p", "env")).status).toBe(2);
    await expect(start("relaese")).rejects.toThrow('Did you mean "release"?');
    expect((await api("GET", argoPath(namespace, "workflows"))).items).toEqual([]);
  });

  test("takes a file, flags over it and an entrypoint, and waits for the result", async () => {
    const file = join(folderOf({ "p.yaml": "env: test\nversion: 1.10\n" }), "p.yaml");
    const flags = ["--parameter-file", file, "-p", "env=prod", "--entrypoint", "instant"];
    const result = await run("start", "release", ...flags, "--wait", "-o", "json");
    expect(result.stderr).toContain("instant: successful");
    expect(result.json()).toMatchObject({
      status: "successful",
      revision: null,
      parameters: { env: "prod", version: "1.10", retries: "3" },
      nodes: [{ id: "instant", status: "successful" }],
    });
    expect(result.status).toBe(0);
    const listed = await run("list", "release");
    expect(listed.stdout).toMatch(new RegExp(`${result.json().name} +successful +release`));
  });

  test("runs a cluster template, and a schedule now with the schedule's own values", async () => {
    const name = uniqueName("shared");
    const path = "/apis/argoproj.io/v1alpha1/clusterworkflowtemplates";
    const spec = { arguments: { parameters } };
    await api("POST", path, { ...template(name, [instant], spec), kind: "ClusterWorkflowTemplate" });
    try {
      const workflowSpec = {
        workflowTemplateRef: { name, clusterScope: true },
        arguments: { parameters: [{ name: "env", value: "prod" }] },
      };
      await create(
        namespace,
        argoObject("CronWorkflow", "yearly", { schedules: ["0 0 1 1 *"], suspend: true, workflowSpec }),
      );
      const direct = await start(name, { values: { env: "test" } });
      const scheduled = await start("cronworkflow/yearly", { values: { version: 2 } });
      expect(await awaitRun(client, direct, signal)).toMatchObject({ status: "successful", template: name });
      expect(await awaitRun(client, scheduled, signal)).toMatchObject({ status: "successful", schedule: "yearly" });
      expect((await getRun(client, scheduled)).parameters).toEqual({ env: "prod", version: "2", retries: "3" });
      await expect(start("yearly", { values: { env: "staging" } })).rejects.toThrow("must be one of: test, prod");
    } finally {
      await api("DELETE", `${path}/${name}`);
    }
  });

  test("needs only the rights to read the template and create a run", async () => {
    const rules = [
      { apiGroups: ["argoproj.io"], resources: ["workflowtemplates"], verbs: ["get"] },
      { apiGroups: ["argoproj.io"], resources: ["workflows"], verbs: ["create"] },
    ];
    const launcher = connect(await serviceAccount(namespace, "launcher", rules));
    await create(namespace, template("just-made", [instant]));
    const ref = await eventually(() => start("just-made", { through: launcher }));
    expect((await awaitRun(client, ref, signal)).status).toBe("successful");
  });

  test("makes one run when the answer to its create is lost", async () => {
    const proxy = await startFaultProxy();
    let creates = 0;
    proxy.inject(({ method, path }) =>
      method === "POST" && path.includes("/workflows?") && ++creates === 1 ? "lose-answer" : undefined,
    );
    await create(namespace, template("lossy", [instant]));
    await awaitRun(client, await start("lossy", { through: connect(proxy) }), signal);
    await proxy.close();
    const { items } = await api(
      "GET",
      `${argoPath(namespace, "workflows")}?labelSelector=workflows.argoproj.io/workflow-template=lossy`,
    );
    expect([creates, items.length]).toEqual([2, 1]);
  });

  test("throws a run away, before its first step, if Argo took an older template for it", async () => {
    const version = (step) => template("moving", [sequence("main", `${step}:instant`), instant]);
    const write = (step) => api("PATCH", argoPath(namespace, "workflowtemplates", "moving"), version(step));
    await create(namespace, version("new"));
    const proxy = await startFaultProxy();
    const seen = [];
    // To the launcher this is a controller whose cache lags: it reads the new template, and Argo the old one.
    proxy.inject(async ({ method, path }) => {
      if (method === "POST" && path.includes("/workflows?") && seen.length === 0) {
        seen.push(await write("old"));
        await eventually(async () => (await statuses(await finished("moving"))).old === "successful");
      }
      if (method === "DELETE") {
        seen.push(await api("GET", path));
        await write("new");
      }
    });
    const finished = async (name) => {
      const probe = await create(
        namespace,
        argoObject("Workflow", uniqueName("probe"), { workflowTemplateRef: { name } }),
      );
      return awaitRun(client, probe.metadata, signal);
    };
    const ref = await start("moving", { through: connect(proxy) });
    await awaitRun(client, ref, signal);
    await proxy.close();
    expect(await statuses(ref)).toEqual({ new: "successful" });
    expect(seen[1].status.storedWorkflowTemplateSpec.templates[0].steps[0][0].name).toBe("old");
    expect(seen[1].status.nodes).toBeUndefined();
  });
});

describe("approvals", () => {
  const ask = {
    name: "ask",
    suspend: {},
    inputs: { parameters: [{ name: "size", default: "small", enum: ["small", "large"] }] },
    outputs: {
      parameters: [
        { name: "size", valueFrom: { supplied: {} } },
        { name: "ticket", globalName: "ticket", valueFrom: { supplied: {} } },
      ],
    },
  };
  const tasks = [
    { name: "left", template: "gate" },
    { name: "right", template: "gate" },
  ];
  beforeAll(async () => {
    const use = {
      name: "use",
      template: "echo",
      arguments: {
        parameters: [
          { name: "text", value: "{{steps.ask.outputs.parameters.size}} {{workflow.outputs.parameters.ticket}}" },
        ],
      },
    };
    const echo = shell("echo", "echo {{inputs.parameters.text}} > /tmp/out", {
      inputs: { parameters: [{ name: "text" }] },
      outputs: { parameters: [{ name: "said", valueFrom: { path: "/tmp/out" } }] },
    });
    await create(
      namespace,
      template("asking", [{ name: "main", steps: [[{ name: "ask", template: "ask" }], [use]] }, ask, echo]),
    );
    await create(namespace, template("two-gates", [{ name: "main", dag: { tasks } }, gate]));
    await create(namespace, template("one-gate", [sequence("main", "gate", "after:instant"), gate, instant]));
  });

  test("an approval supplies outputs to a later pod, and records who and when", async () => {
    const waiter = startMillrace(["run", "start", "asking", "--wait", "-n", namespace], {
      env: { KUBECONFIG: kubeconfig },
    });
    await eventually(() => waiter.stderr.includes("ask: waiting"));
    const [, name] = /Waiting for run (\S+)\./.exec(waiter.stderr);
    const ref = { namespace, name };
    expect((await getRun(client, ref)).status).toBe("waiting");
    await expect(settle(ref, "ask", "approved", { outputs: { size: "huge" } })).rejects.toThrow(
      'The output "size" must be one of: small, large.\nThe output "ticket" is required.',
    );
    expect((await run("approve", name, "-p", "ticket=T-1", "--comment", "go {{=1+1}}")).status).toBe(0);
    expect(await waiter.exited).toBe(0);
    expect(waiter.stdout).toMatch(/ask +successful .* Approved by \S+ at 2\S+Z: go { {=1\+1}}\n +size=small\n/);
    expect(waiter.stdout).toMatch(/use +successful .* said=small T-1/);
  });

  test("a denial fails the run, and what follows never starts", async () => {
    const ref = await start("one-gate");
    await untilWaiting(namespace, ref.name);
    expect((await run("deny", ref.name, "-m", "not today")).status).toBe(0);
    await untilEnded(namespace, ref.name);
    expect((await run("get", ref.name, "-o", "json")).json()).toMatchObject({
      status: "failed",
      nodes: [{ id: "gate", status: "failed", approval: { state: "denied", comment: "not today" } }],
    });
  });

  test("acts on one step only, and asks which when several wait", async () => {
    const ref = await start("two-gates");
    await untilWaiting(namespace, ref.name, 2);
    await expect(decide(client, ref, { verdict: "approved", user }, signal)).rejects.toThrow("Name one: left, right.");
    await expect(decide(client, ref, { verdict: "approved", user, node: "rihgt" }, signal)).rejects.toThrow('"right"?');
    await settle(ref, "right", "approved");
    expect(await statuses(ref)).toEqual({ left: "waiting", right: "successful" });
  });

  test("of many decisions at once one wins, and the others are told whose", async () => {
    const ref = await start("one-gate");
    await untilWaiting(namespace, ref.name);
    const decisions = [0, 1, 2, 3, 4, 5].map((index) => ({
      verdict: index % 2 ? "approved" : "denied",
      user: `user-${index % 3}`,
    }));
    const results = await Promise.allSettled(
      [...decisions, ...decisions].map((each) => decide(client, ref, each, signal)),
    );
    const [winner, ...more] = results.filter(({ status }) => status === "fulfilled");
    expect(more).toEqual([]);
    const { state, by } = winner.value.approval;
    for (const { reason } of results.filter((result) => result !== winner)) {
      expect(reason.message).toContain(`Step gate was already ${state} by ${by} at `);
    }
    expect((await awaitRun(client, ref, signal)).status).toBe(state === "approved" ? "successful" : "failed");
  });

  test("a decision whose answer is lost still counts as the caller's", async () => {
    const ref = await start("one-gate");
    await untilWaiting(namespace, ref.name);
    const proxy = await startFaultProxy();
    proxy.inject(({ method }) => (method === "PATCH" ? "lose-answer" : undefined));
    const step = await decide(connect(proxy), ref, { verdict: "approved", user }, signal);
    await proxy.close();
    expect(step.approval).toMatchObject({ state: "approved", by: user });
  });

  test("reads and approves compressed steps, and says when they are offloaded", async () => {
    const ref = await start("one-gate");
    await untilWaiting(namespace, ref.name);
    const { status } = await workflowOf(namespace, ref.name);
    const path = argoPath(namespace, "workflows", ref.name);
    // No controller has this id, so the run stays as the test writes it.
    const hide = (id) => ({ labels: { "workflows.argoproj.io/controller-instanceid": id } });
    await api("PATCH", path, { metadata: hide("none"), status: { nodes: null, offloadNodeStatusVersion: "fnv:1" } });
    expect((await run("get", ref.name)).stdout).toContain("Argo keeps this run's steps in its database");
    await expect(decide(client, ref, { verdict: "approved", user }, signal)).rejects.toThrow("in its database");
    const compressedNodes = gzipSync(JSON.stringify(status.nodes)).toString("base64");
    await api("PATCH", path, { status: { nodes: null, offloadNodeStatusVersion: null, compressedNodes } });
    await settle(ref, "gate", "approved");
    await api("PATCH", path, { metadata: hide(null) });
    await awaitRun(client, ref, signal);
    expect(await statuses(ref)).toEqual({ gate: "successful", after: "successful" });
  });
});

describe("cancel", () => {
  test("stops a running pod and runs the exit handler, which --terminate skips", async () => {
    await create(
      namespace,
      template("slow", [sequence("main", "sleep"), shell("sleep", "sleep 600"), instant], { onExit: "instant" }),
    );
    await create(namespace, template("idle", [sequence("main", "gate"), gate, instant], { onExit: "instant" }));
    const [stopped, terminated] = await Promise.all([start("slow"), start("idle")]);
    await eventually(async () => (await statuses(stopped)).sleep === "running");
    const result = await run("cancel", stopped.name, "--wait", "-o", "json");
    expect(result.json().status).toBe("canceled");
    expect(await statuses(stopped)).toEqual({ sleep: "canceled", onExit: "successful" });

    await untilWaiting(namespace, terminated.name);
    await cancel(client, terminated, { user, terminate: true });
    expect(await awaitRun(client, terminated, signal)).toMatchObject({ status: "canceled", canceledBy: user });
    expect(await statuses(terminated)).toEqual({ gate: "canceled" });
    await expect(cancel(client, terminated, { user })).rejects.toThrow("has already ended: canceled");
  });
});

describe("relaunch --from-failed", () => {
  test("keeps a pod's output and volume, and runs the rest with the mended template", async () => {
    const volumeMounts = [{ name: "work", mountPath: "/work" }];
    const mounted = (name, script, more) => {
      const step = shell(name, script, more);
      return { ...step, container: { ...step.container, volumeMounts } };
    };
    const outputs = { parameters: [{ name: "id", valueFrom: { path: "/work/id" } }] };
    const tasks = [
      { name: "make", template: "make" },
      {
        name: "use",
        template: "use",
        depends: "make",
        arguments: { parameters: [{ name: "id", value: "{{tasks.make.outputs.parameters.id}}" }] },
      },
      { name: "last", template: "instant", depends: "use" },
    ];
    const version = (script) =>
      template(
        "mended",
        [
          { name: "main", dag: { tasks } },
          mounted("make", "date +%s%N > /work/id", { outputs }),
          mounted("use", script, { inputs: { parameters: [{ name: "id" }] } }),
          instant,
        ],
        {
          volumeClaimTemplates: [
            {
              metadata: { name: "work" },
              spec: { accessModes: ["ReadWriteOnce"], resources: { requests: { storage: "0.5Gi" } } },
            },
          ],
        },
      );
    await create(namespace, version("exit 3"));
    const first = await run("start", "mended", "--wait", "-o", "json");
    expect([first.status, first.json().nodes.map(({ status }) => status)]).toEqual([
      1,
      ["successful", "failed", "skipped"],
    ]);

    await api(
      "PATCH",
      argoPath(namespace, "workflowtemplates", "mended"),
      version('test "$(cat /work/id)" = {{inputs.parameters.id}}'),
    );
    const second = await run("relaunch", first.json().name, "--from-failed", "--wait", "-o", "json");
    expect(second.json().nodes.map(({ status }) => status)).toEqual(["successful", "successful", "successful"]);
    expect(second.json().nodes[0].outputs).toEqual(first.json().nodes[0].outputs);
    const pods = await api(
      "GET",
      `/api/v1/namespaces/${namespace}/pods?labelSelector=workflows.argoproj.io/workflow=${second.json().name}`,
    );
    expect(pods.items.map(({ metadata }) => metadata.name)).toEqual([expect.stringContaining("-use-")]);
    await expect(again({ namespace, name: second.json().name }, true)).rejects.toThrow("is successful");
  });

  test("takes up nested steps, loops and retries, and leaves a tolerated failure alone", async () => {
    const tasks = [
      { name: "optional", template: "gate", continueOn: { failed: true } },
      { name: "inner", template: "inner", dependencies: ["optional"] },
      { name: "last", template: "instant", dependencies: ["inner"] },
    ];
    const inner = {
      name: "inner",
      steps: [
        [{ name: "first", template: "gate" }],
        [{ name: "each", template: "gate", withItems: ["x", "y"] }],
        [{ name: "flaky", template: "flaky" }],
      ],
    };
    const flaky = { ...sequence("flaky", "one:instant", "two:gate"), retryStrategy: { limit: 0 } };
    await create(
      namespace,
      template("nested", [{ name: "main", dag: { tasks } }, inner, flaky, gate, instant], { onExit: "instant" }),
    );
    const first = await start("nested");
    await settle(first, "optional", "denied");
    await settle(first, "inner/first", "approved");
    await settle(first, "inner/each(0)", "approved");
    await settle(first, "inner/each(1)", "denied");
    await awaitRun(client, first, signal);
    expect((await run("get", first.name)).stdout).toMatch(
      /\ninner +failed.*\n├─ first +successful.*\n├─ each\(0:x\) .*\n└─ each\(1:y\) +failed/,
    );

    const second = await again(first, true);
    await settle(second, "inner/each(1)", "approved");
    await settle(second, "inner/flaky(0)/two", "denied");
    await awaitRun(client, second, signal);
    const third = await again(second, true);
    await settle(third, "inner/flaky(0)/two", "approved");
    expect((await awaitRun(client, third, signal)).status).toBe("successful");
    const { optional, ...rest } = await statuses(third);
    expect([optional, Object.keys(rest).length, new Set(Object.values(rest))]).toEqual([
      "failed",
      10,
      new Set(["successful"]),
    ]);
  });
});

describe.each(["Strict", "Secure"])("with templateReferencing: %s", (templateReferencing) => {
  let argo;
  beforeAll(async () => {
    argo = await privateArgo({ workflowRestrictions: { templateReferencing } });
  });
  afterAll(() => argo.stop());

  test("runs are launched, approved, denied, relaunched and canceled", async () => {
    const spec = { arguments: { parameters: [{ name: "env" }] } };
    await create(argo.namespace, template("guarded", [sequence("main", "one:gate", "two:gate"), gate], spec));
    const first = await start("guarded", { within: argo.namespace, values: { env: "prod" } });
    await settle(first, "one", "approved");
    await settle(first, "two", "denied");
    expect(await awaitRun(client, first, signal)).toMatchObject({
      status: "failed",
      message: expect.stringMatching(/^child/),
    });

    const resumed = await again(first, true);
    await settle(resumed, "two", "approved");
    expect((await awaitRun(client, resumed, signal)).status).toBe("successful");

    const whole = await again(first, false);
    await untilWaiting(argo.namespace, whole.name);
    expect(await getRun(client, whole)).toMatchObject({ parameters: { env: "prod" }, waiting: [{ id: "one" }] });
    await cancel(client, whole, { user });
    expect(await awaitRun(client, whole, signal)).toMatchObject({
      status: "canceled",
      message: expect.stringContaining("Stop"),
    });
  });
});
