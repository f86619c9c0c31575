import { createServer } from "node:http";
import { json } from "node:stream/consumers";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { listenOnLoopback } from "../../dev/cluster/ports.ts";
import { startFaultProxy } from "../../dev/servers/fault-proxy.ts";
import { startGitServer } from "../../dev/servers/git-server.ts";
import { newApp } from "../support/app.ts";
import { eventually, privateApiServer } from "../support/cluster.ts";
import { annotated, configMap, file, template, workflow } from "../support/objects.ts";
import { startService } from "../support/service.ts";

const version = (value) => ({ "a.yaml": file(configMap("a", { value })) });
const readme = (text) => ({ "README.md": text });
const env = { FORGE_TOKEN: "token" };

let git;
beforeAll(async () => {
  git = await startGitServer();
});
afterAll(() => git.close());

/** Stands for a webhook's receiver and for GitHub. While `isDeaf`, it takes requests and never answers. */
async function startReceiver() {
  const receiver = { events: [], statuses: [], isDeaf: false };
  const server = createServer(async (request, response) => {
    const body = await json(request);
    if (request.url === "/hook") receiver.events.push(body);
    else receiver.statuses.push({ ...body, revision: request.url.split("/").at(-1) });
    if (!receiver.isDeaf) response.end();
  });
  const url = `http://127.0.0.1:${await listenOnLoopback(server)}`;
  onTestFinished(() => server.close().closeAllConnections());
  const github = { type: "github", token: { env: "FORGE_TOKEN" }, apiUrl: url, repository: "acme/flows" };
  return Object.assign(receiver, {
    github,
    notify: [{ type: "webhook", url: `${url}/hook`, events: SYNC_EVENTS }, github],
    until: (count) => eventually(() => receiver.events.length >= count),
    told: () => receiver.events.map(({ type, revision }) => [type, revision]),
    statusOf: (commit) => eventually(() => receiver.statuses.findLast(({ revision }) => revision === commit) ?? false),
  });
}

const SYNC_EVENTS = ["sync-succeeded", "sync-rejected", "sync-failed", "sync-rolled-back"];

async function setUp(files = version("1")) {
  const [app, repo, receiver] = await Promise.all([newApp(), git.newRepo(), startReceiver()]);
  const first = await repo.commit(files);
  const start = (options = {}) => startService([app.from(repo, { notify: receiver.notify })], { env, ...options });
  const delivered = () => eventually(async () => expect((await app.record()).announced.pending).toEqual({}));
  const edit = async (change) =>
    app.patch(app.recordMap, { data: { "record.json": JSON.stringify(change(await app.record())) } });
  return { app, repo, receiver, first, start, delivered, edit };
}

test("commits to other files get a commit status and no message, and a recovery is told", async () => {
  const { repo, receiver, first, start, delivered } = await setUp();
  let service = await start();
  await service.result("app", first);
  expect((await receiver.statusOf(await service.push("app", repo, readme("1")))).state).toBe("success");
  const bad = await service.push("app", repo, { "bad.yaml": "a: [" }, "rejected");
  expect((await receiver.statusOf(await service.push("app", repo, readme("2"), "rejected"))).state).toBe("failure");
  await delivered();
  await service.stop();

  const meanwhile = await repo.commit(readme("3"));
  service = await start();
  expect((await receiver.statusOf(meanwhile)).description).toMatch(/^Sync of \w{7} was rejected: bad.yaml:\d/);
  const reverted = await service.push("app", repo, { "bad.yaml": null });
  await receiver.until(3);
  await service.stop();
  expect(receiver.told()).toEqual([
    ["sync-succeeded", first],
    ["sync-rejected", bad],
    ["sync-succeeded", reverted],
  ]);
});

test("a notification that a crash cut off is repeated with its id, and one that arrived is not", async () => {
  const { repo, receiver, first, start, delivered } = await setUp();
  receiver.isDeaf = true;
  const crashing = await start();
  await receiver.until(1);
  await crashing.stop("SIGKILL");
  receiver.isDeaf = false;
  const second = await start();
  await receiver.until(2);
  const [{ time: _, ...original }, repeat] = receiver.events;
  expect(original).toMatchObject({
    revision: first,
    counts: { create: 1 },
    id: expect.stringMatching(/^[\da-f-]{36}$/),
  });
  expect(repeat).toMatchObject(original);
  await delivered();
  await second.stop("SIGKILL");

  const third = await start();
  await third.result("app", first);
  const next = await third.push("app", repo, version("2"));
  await receiver.until(3);
  await third.stop();
  expect(receiver.told().slice(2)).toEqual([["sync-succeeded", next]]);
  expect(receiver.events[2].id).not.toBe(original.id);
});

test("a crash right after the outcome is stored loses no notification", async () => {
  const { app, receiver, first, start } = await setUp();
  const proxy = await startFaultProxy();
  const isOutcome = ({ method, body }) => method === "PUT" && body.includes('\\"result\\":\\"succeeded\\"');
  proxy.inject((request) => (isOutcome(request) ? { cutAfter: 0, how: "stall" } : undefined));
  const crashing = await start({ kubeconfig: proxy.kubeconfig });
  await eventually(async () => (await app.record()).status.result === "succeeded");
  await Promise.all([crashing.stop("SIGKILL"), proxy.close()]);
  expect(receiver.events).toEqual([]);
  const next = await start();
  await receiver.until(1);
  await next.stop();
  expect(receiver.told()).toEqual([["sync-succeeded", first]]);
});

test("an outage of the API server is told although it cannot be stored, and so is its end", async () => {
  const { receiver, first, start, delivered } = await setUp();
  const proxy = await startFaultProxy();
  const service = await start({ kubeconfig: proxy.kubeconfig });
  await receiver.until(1);
  await delivered();
  proxy.inject(() => "reset");
  proxy.cutAll();
  await eventually(() => service.hook("app").then(() => receiver.events.length > 1), { interval: 1000 });
  proxy.inject();
  await eventually(() => receiver.events.at(-1).type === "sync-succeeded");
  await Promise.all([service.stop(), proxy.close()]);
  expect([receiver.events[1].type, receiver.events.at(-1).revision]).toEqual(["sync-failed", first]);
  expect(new Set(receiver.events.map(({ id }) => id)).size).toBe(receiver.events.length);
});

test("a failed verification and its rollback outlast a crash, with none of the record's text", async () => {
  const smoke = annotated(workflow("smoke", "report"), { "millrace.dev/run": "verify" });
  const files = (spec) => ({ "a.yaml": file(template("report", spec), smoke) });
  const { app, repo, receiver, first, start, delivered, edit } = await setUp(files({}));
  const crashing = await start();
  await crashing.result("app", first);
  await receiver.statusOf(first);
  await delivered();
  receiver.isDeaf = true;
  const timesOut = { activeDeadlineSeconds: 1, templates: [{ name: "main", suspend: {} }] };
  const bad = await crashing.push("app", repo, files(timesOut), "failed");
  await eventually(async () => (await app.record()).announced.pending.rollback !== undefined);
  await receiver.until(2);
  await crashing.stop("SIGKILL");
  await edit((record) => ({
    ...record,
    pin: { ...record.pin, message: "forged" },
    status: { ...record.status, result: "succeeded", message: "forged" },
  }));
  const { id } = receiver.events[1];
  receiver.events.length = 0;
  receiver.isDeaf = false;
  const next = await start();
  await receiver.until(2);
  await delivered();
  await next.stop();
  expect(receiver.told()).toEqual([
    ["sync-failed", bad],
    ["sync-rolled-back", bad],
  ]);
  expect(receiver.events[0].id).toBe(id);
  expect((await receiver.statusOf(bad)).state).toBe("failure");
  expect(JSON.stringify([receiver.events, receiver.statuses])).not.toContain("forged");
});

test("apps of one name in other namespaces or clusters each have a commit status of their own", async () => {
  const cluster = await privateApiServer({ crds: "none" });
  onTestFinished(() => cluster.close());
  const { app, repo, receiver, first, start } = await setUp();
  const [neighbour, abroad] = [await newApp(), await newApp({ cluster, namespace: app.namespace })];
  const notify = [receiver.github];
  const services = await Promise.all([
    start(),
    startService([neighbour.from(repo, { notify: receiver.notify })], { env, config: { clusterName: "prod" } }),
    startService([abroad.from(repo, { notify })], { env, kubeconfig: cluster.kubeconfig }),
  ]);
  await eventually(() => receiver.statuses.length === 3);
  await receiver.until(2);
  await Promise.all(services.map((service) => service.stop()));
  const contexts = receiver.statuses.splice(0).map(({ context }) => context);
  const own = `millrace/app (${(await app.uid(app.recordMap)).slice(0, 8)}/${app.namespace})`;
  expect(new Set(contexts).size).toBe(3);
  expect(contexts).toEqual(expect.arrayContaining([own, `millrace/app (prod/${neighbour.namespace})`]));
  expect(receiver.events.find(({ cluster }) => cluster).summary).toBe(`[prod] Sync of ${first.slice(0, 7)} succeeded`);

  const later = await repo.commit(version("2"));
  const restarted = await start();
  expect((await receiver.statusOf(later)).context).toBe(own);
  await restarted.stop();
});

test("an app from an earlier release keeps the plain status, and the upgrade notifies nobody", async () => {
  const { app, repo, receiver, first, start, edit } = await setUp();
  const earlier = await startService([app.from(repo)]);
  await earlier.result("app", first);
  await earlier.stop();
  await edit(({ heartbeat: _, ...record }) => record);
  const upgraded = await start();
  await upgraded.result("app", first);
  await eventually(async () => (await app.record()).heartbeat !== undefined);
  await upgraded.stop();
  expect([receiver.events, receiver.statuses]).toEqual([[], []]);

  await repo.commit(version("2"));
  const restarted = await start();
  await eventually(() => receiver.statuses.length === 2);
  await restarted.stop();
  expect(receiver.statuses.map(({ context }) => context)).toEqual([expect.stringContaining(" ("), "millrace/app"]);
});
