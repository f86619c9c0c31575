import { beforeAll, expect, test } from "vitest";
import { startFaultProxy } from "../../dev/servers/fault-proxy.ts";
import { connect } from "../../src/kube/client.ts";
import { podLogs } from "../../src/runs/logs/pod-logs.ts";
import { millrace, startMillrace } from "../support/cli.ts";
import { api, eventually, kubeconfig, newNamespace } from "../support/cluster.ts";
import { argoObject, client, create, gate, sequence, shell, untilEnded } from "../support/runs.ts";

let namespace;
beforeAll(async () => {
  namespace = await newNamespace("logs");
});

const pods = () => `/api/v1/namespaces/${namespace}/pods`;

function startPod(name, script, restartPolicy = "Never") {
  const containers = [
    {
      name: "app",
      image: "node",
      command: ["sh", "-c", script],
      volumeMounts: [{ name: "state", mountPath: "/state" }],
    },
  ];
  const spec = { restartPolicy, containers, volumes: [{ name: "state", emptyDir: {} }] };
  return api("POST", pods(), { metadata: { name, labels: { test: name.split("-")[0] } }, spec });
}

const untilOver = (name) =>
  eventually(async () => (await api("GET", `${pods()}/${name}`)).status.phase === "Succeeded");

function read(through, group, options = {}, signal = new AbortController().signal) {
  const lines = [];
  const notices = [];
  const sink = { line: ({ text }) => void lines.push(text), notice: (text) => notices.push(text) };
  const done = podLogs(through, { namespaces: [namespace], labelSelector: `test=${group}`, ...options }, sink, signal);
  return { lines, notices, done };
}

/** Cuts most log responses at a random byte, in one of three ways. Counts the cuts that fall inside the text. */
async function cuttingProxy() {
  const proxy = await startFaultProxy();
  let seed = 7;
  const random = () => (seed = (seed * 48_271) % 2_147_483_647) / 2_147_483_647;
  const cuts = { count: 0 };
  const sizes = new Map();
  const sizeOf = async (path) => Buffer.byteLength(await api("GET", path).catch(() => ""));
  proxy.inject(async ({ path }) => {
    if (!path.includes("/log?") || random() < 0.25) return undefined;
    const isLive = path.includes("follow=true");
    if (isLive || !sizes.has(path)) sizes.set(path, sizeOf(path.replace("follow=true", "follow=false")));
    const written = await sizes.get(path);
    const cutAfter = Math.floor(random() ** 3 * (isLive ? written + 1000 : written));
    if (cutAfter < written) cuts.count++;
    return { cutAfter, how: random() < 0.05 ? "stall" : random() < 0.5 ? "end" : "reset" };
  });
  return { proxy, cuts };
}

test("hundreds of cuts at random bytes lose no line and repeat none", async () => {
  // Each burst is one write, so its lines share a timestamp, and some are equal in text too.
  const script = `for i in $(seq 1 40); do printf 'same\\nsame\\n\\nline %s é€😀\\nsame\\n' $i; sleep 0.1; done
    head -c 40000 /dev/zero | tr '\\0' x; echo; sleep 1.1; printf 'half a'; sleep 0.3; printf ' line\\nno line feed'`;
  const bursts = Array.from({ length: 40 }, (_, index) => ["same", "same", "", `line ${index + 1} é€😀`, "same"]);
  const expected = [...bursts.flat(), "x".repeat(40_000), "half a line", "no line feed"];
  const { proxy, cuts } = await cuttingProxy();
  const until = startPod("cut", script).then(() => untilOver("cut"));
  const readers = Array.from({ length: 2 }, () => read(connect(proxy), "cut", { follow: true, until, idleMs: 1000 }));
  await Promise.all(readers.map(({ done }) => done));
  while (cuts.count < 200) {
    const more = Array.from({ length: 8 }, () => read(connect(proxy), "cut", { idleMs: 1000 }));
    await Promise.all(more.map(({ done }) => done));
    readers.push(...more);
  }
  await proxy.close();
  for (const { lines, notices } of readers) expect({ lines, notices }).toEqual({ lines: expected, notices: [] });
});

test("follows a container through a restart, and a pod that comes later", async () => {
  const { proxy } = await cuttingProxy();
  const controller = new AbortController();
  const { lines, done } = read(connect(proxy), "again", { follow: true, idleMs: 1000 }, controller.signal);
  await startPod(
    "again-1",
    "if [ -e /state/ran ]; then seq 21 40; else touch /state/ran; seq 1 20; exit 1; fi",
    "OnFailure",
  );
  await eventually(() => lines.length >= 40);
  await startPod("again-2", "seq 41 50");
  await eventually(() => lines.length >= 50);
  controller.abort(new Error("enough"));
  await expect(done).rejects.toThrow("enough");
  await proxy.close();
  expect(lines).toEqual(Array.from({ length: 50 }, (_, index) => String(index + 1)));
});

test("a tail is exact among equal lines with equal timestamps, also across cuts", async () => {
  await startPod("tail", "echo early; sleep 1.1; printf 'same\\nsame\\nsame\\nsame\\nend\\n'");
  await untilOver("tail");
  const { proxy } = await cuttingProxy();
  const tails = [0, 3, 100].map((tail) =>
    read(connect(proxy), "tail", { tail, follow: true, until: Promise.resolve(), idleMs: 1000 }),
  );
  await Promise.all(tails.map(({ done }) => done));
  await proxy.close();
  expect(tails.map(({ lines }) => lines.join(" "))).toEqual(["", "same same end", "early same same same same end"]);
  const plain = read(client, "tail", { select: async ({ metadata }) => metadata.name !== "tail" });
  expect([await plain.done, plain.lines]).toEqual([0, []]);
});

test("run logs -f follows steps that start later, and ends with the run", async () => {
  const templates = [
    sequence("main", "gate", "first", "second"),
    gate,
    shell("first", "echo one; echo two"),
    shell("second", "echo three"),
  ];
  await create(namespace, argoObject("Workflow", "talker", { entrypoint: "main", templates }));
  const options = { env: { KUBECONFIG: kubeconfig } };
  const run = (...args) => millrace(["run", ...args, "-n", namespace], options);
  const follower = startMillrace(["run", "logs", "talker", "-f", "-n", namespace], options);
  await eventually(async () => (await run("approve", "talker")).status === 0);
  await untilEnded(namespace, "talker");
  const own = (text) => text.split("\n").filter((line) => line && !line.includes("argo=true"));
  expect(await follower.exited).toBe(0);
  expect(own(follower.stdout)).toEqual(["[first] one", "[first] two", "[second] three"]);
  expect(own((await run("logs", "talker", "--node", "second", "--no-prefix")).stdout)).toEqual(["three"]);
  expect(await run("logs", "talker", "--node", "frist")).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('"first"?'),
  });
});
