import { readlinkSync } from "node:fs";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { connect } from "../../dev/cluster/api.ts";
import { readKubeconfig } from "../../dev/cluster/kubeconfig.ts";
import { startFaultProxy } from "../../dev/servers/fault-proxy.ts";
import { api, argoPath, eventually, find, newNamespace, serviceAccount } from "../support/cluster.ts";

let namespace;
let core;
beforeAll(async () => {
  namespace = await newNamespace("cluster");
  core = `/api/v1/namespaces/${namespace}`;
});

const shell = (name, script, more = {}) => ({ name, image: "any", command: ["sh", "-c", script], ...more });
const logOf = (pod, query = "") => api("GET", `${core}/pods/${pod}/log?${query}`);

async function startPod(name, spec) {
  await api("POST", `${core}/pods`, { metadata: { name }, spec: { restartPolicy: "Never", ...spec } });
}

function statusLike(path, expected) {
  return eventually(async () => {
    const { status } = await find(path);
    expect(status).toMatchObject(expected);
    return status;
  });
}

const podLike = (name, expected) => statusLike(`${core}/pods/${name}`, expected);

describe("the stand-in node", async () => {
  const standIn = await find("/api/v1/nodes/stand-in");
  beforeAll(async () => {
    if (!standIn) return;
    // Nothing below may run, least of all a stop, unless a pod is alone in its PID namespace.
    const script = `echo /proc/[0-9]*; test "$(readlink /proc/self/ns/pid)" != "${readlinkSync("/proc/self/ns/pid")}"`;
    await startPod("alone", { containers: [shell("main", script)] });
    await podLike("alone", { phase: "Succeeded" });
    expect(await logOf("alone")).toBe("/proc/1\n");
  });
  const it = test.skipIf(!standIn).concurrent;

  it("gives a pod its environment and volumes, and keeps the host out of reach", async () => {
    await api("POST", `${core}/configmaps`, { metadata: { name: "settings" }, data: { colour: "it's blue" } });
    await api("POST", `${core}/secrets`, { metadata: { name: "keys" }, stringData: { id: "s3cret", other: "x" } });
    const script = `echo "$X_colour|$KEY|$BOTH|$POD|\${ABSENT-unset}|$PWD"; cat /work/from-init
      stat -c '%n %a' /etc/keys/*; ls -A /absent
      touch /usr/x /etc/keys/x 2>&1 | grep -c Read-only; test -e '${process.cwd()}/package.json' || echo hidden > /dev/stderr
      printf farewell > /dev/termination-log; exit 3`;
    const work = { name: "work", mountPath: "/work" };
    const main = shell("main", script, {
      workingDir: "/new/folder",
      envFrom: [{ prefix: "X_", configMapRef: { name: "settings" } }],
      env: [
        { name: "KEY", valueFrom: { secretKeyRef: { name: "keys", key: "id" } } },
        { name: "BOTH", value: "$(KEY) $$(KEY)" },
        { name: "POD", valueFrom: { fieldRef: { fieldPath: "metadata.name" } } },
        { name: "ABSENT", valueFrom: { configMapKeyRef: { name: "none", key: "a", optional: true } } },
      ],
      volumeMounts: [work, { name: "keys", mountPath: "/etc/keys" }, { name: "absent", mountPath: "/absent" }],
    });
    await startPod("inputs", {
      initContainers: [shell("init", "echo prepared > /work/from-init", { volumeMounts: [work] })],
      containers: [main],
      volumes: [
        { name: "work", emptyDir: {} },
        { name: "keys", secret: { secretName: "keys", defaultMode: 0o400, items: [{ key: "id", path: "key" }] } },
        { name: "absent", secret: { secretName: "none", optional: true } },
      ],
    });
    const state = { terminated: { exitCode: 3, message: "farewell" } };
    await podLike("inputs", { phase: "Failed", containerStatuses: [{ state }] });
    expect(await logOf("inputs")).toBe(
      "it's blue|s3cret|s3cret $(KEY)|inputs|unset|/new/folder\nprepared\n/etc/keys/key 400\n2\nhidden\n",
    );
  });

  it("restarts a failed container, keeps its previous log, and ends sidecars last", async () => {
    const volumeMounts = [{ name: "work", mountPath: "/work" }];
    const script = "test -e /work/ran && echo second && exit; touch /work/ran; echo first; exit 1";
    await startPod("again", {
      restartPolicy: "OnFailure",
      initContainers: [shell("sidecar", "sleep 600", { restartPolicy: "Always" })],
      containers: [shell("main", script, { volumeMounts })],
      volumes: [{ name: "work", emptyDir: {} }],
    });
    const initContainerStatuses = [{ state: { terminated: {} } }];
    await podLike("again", { phase: "Succeeded", containerStatuses: [{ restartCount: 1 }], initContainerStatuses });
    expect([await logOf("again", "previous=true"), await logOf("again")]).toEqual(["first\n", "second\n"]);
  });

  it("ends a pod at its deadline", async () => {
    await startPod("late", { activeDeadlineSeconds: 1, containers: [shell("main", "sleep 600")] });
    await podLike("late", { phase: "Failed", reason: "DeadlineExceeded" });
  });

  it("serves logs as the kubelet does", async () => {
    const script = "echo early; sleep 2; head -c 40000 /dev/zero | tr '\\0' x; echo; echo late; printf half";
    await startPod("talker", { containers: [shell("main", script)] });
    const followed = await eventually(async () => {
      const log = await logOf("talker", "follow=true&timestamps=true");
      return log !== "" && log;
    });
    const stamp = /^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{9}Z /gm;
    const rest = `${"x".repeat(40_000)}\nlate\nhalf`;
    expect(followed.match(stamp)).toHaveLength(4);
    expect(followed.replace(stamp, "")).toBe(`early\n${rest}`);
    expect(await logOf("talker", "tailLines=2")).toBe("late\nhalf");
    expect(await logOf("talker", "limitBytes=3")).toBe("ear");
    const secondLater = new Date(Date.parse(`${followed.slice(0, 19)}Z`) + 1000).toISOString();
    expect(await logOf("talker", `sinceTime=${secondLater}`)).toBe(rest);
  });

  it("makes a StatefulSet with a claim ready, and lets its pod be deleted", async () => {
    const labels = { app: "store" };
    const containers = [{ name: "main", image: "any", volumeMounts: [{ name: "data", mountPath: "/data" }] }];
    const claim = { accessModes: ["ReadWriteOnce"], resources: { requests: { storage: "1Gi" } } };
    const sets = `/apis/apps/v1/namespaces/${namespace}/statefulsets`;
    await api("POST", sets, {
      metadata: { name: "store" },
      spec: {
        selector: { matchLabels: labels },
        template: { metadata: { labels }, spec: { containers } },
        volumeClaimTemplates: [{ metadata: { name: "data" }, spec: claim }],
      },
    });
    await statusLike(`${sets}/store`, { readyReplicas: 1 });
    await statusLike(`${core}/persistentvolumeclaims/data-store-0`, { phase: "Bound" });
    await api("PATCH", `${sets}/store`, { spec: { replicas: 0 } });
    await eventually(async () => !(await find(`${core}/pods/store-0`)));
  });

  async function startWorkflow(name, script) {
    const outputs = { parameters: [{ name: "out", globalName: "out", valueFrom: { path: "/tmp/out", default: "" } }] };
    const spec = { entrypoint: "main", templates: [{ name: "main", container: shell("main", script), outputs }] };
    const workflow = { apiVersion: "argoproj.io/v1alpha1", kind: "Workflow", metadata: { name }, spec };
    await api("POST", argoPath(namespace, "workflows"), workflow);
    return argoPath(namespace, "workflows", name);
  }

  it("runs a workflow that uses git, ssh and Ansible", async () => {
    const play = "[{hosts: localhost, gather_facts: false, tasks: [{copy: {content: played, dest: /tmp/out}}]}]";
    const script = `git --version && ssh -V && echo '${play}' > /tmp/play.yml && ansible-playbook /tmp/play.yml`;
    const outputs = { parameters: [{ name: "out", value: "played" }] };
    await statusLike(await startWorkflow("tools", script), { phase: "Succeeded", outputs });
  });

  it("lets Argo terminate a running step", async () => {
    const path = await startWorkflow("endless", "echo started; sleep 600");
    await eventually(async () => expect(await logOf("endless", "container=main")).toContain("started"));
    await api("PATCH", path, { spec: { shutdown: "Terminate" } });
    await statusLike(path, { phase: "Failed" });
    await podLike("endless", { phase: "Failed" });
  });
});

describe("the fault proxy", () => {
  let proxy;
  let through;
  beforeAll(async () => {
    const rules = [{ apiGroups: [""], resources: ["configmaps"], verbs: ["*"] }];
    proxy = await startFaultProxy((await serviceAccount(namespace, "editor", rules)).kubeconfig);
    through = connect(readKubeconfig(proxy.kubeconfig));
    await eventually(() => through("GET", `${core}/configmaps`));
  });
  afterAll(() => proxy.close());

  function create(name, fault) {
    proxy.inject(() => fault);
    return through("POST", `${core}/configmaps`, { metadata: { name } });
  }

  test("passes requests on with the caller's rights, and records them", async () => {
    await create("passed", undefined);
    const request = {
      method: "POST",
      path: `${core}/configmaps`,
      body: '{"metadata":{"name":"passed"}}',
      watch: false,
    };
    expect(proxy.requests.at(-1)).toEqual(request);
    await expect(through("GET", `${core}/secrets`)).rejects.toMatchObject({ status: 403 });
  });

  test.each([
    ["refused", { status: 429, retryAfter: 1 }, { status: 429 }, false],
    ["reset", "reset", { code: "ECONNRESET" }, false],
    ["lost", "lose-answer", { code: "ECONNRESET" }, true],
    ["cut", { cutAfter: 10 }, { code: "ECONNRESET" }, true],
  ])("spoils a write: %s", async (name, fault, error, isWritten) => {
    await expect(create(name, fault)).rejects.toMatchObject(error);
    expect(Boolean(await find(`${core}/configmaps/${name}`))).toBe(isWritten);
  });

  test("expires a watch, ends a stream early, and holds a request until it is cut", async () => {
    proxy.inject(() => "expire");
    expect(await through("GET", `${core}/configmaps?watch=true`)).toMatchObject({
      type: "ERROR",
      object: { code: 410 },
    });
    proxy.inject(() => ({ cutAfter: 1, how: "end" }));
    expect(await through("GET", "/healthz")).toBe("o");
    const stalled = create("stalled", "stall").catch((error) => error);
    await eventually(() => proxy.requests.at(-1).body.includes("stalled"));
    proxy.cutAll();
    expect(await stalled).toMatchObject({ code: "ECONNRESET" });
  });
});
