import { setTimeout as sleep } from "node:timers/promises";
import { expect, onTestFinished, test } from "vitest";
import { startFaultProxy } from "../../dev/servers/fault-proxy.ts";
import { startGitServer } from "../../dev/servers/git-server.ts";
import { Heartbeat } from "../../src/controller/heartbeat.ts";
import { newAppContext } from "../../src/reconcile/context/context.ts";
import { ADMIN, apiClient, newUser } from "../support/api.ts";
import { newApp } from "../support/app.ts";
import { launchBrowser, openPage } from "../support/browser.ts";
import { millrace } from "../support/cli.ts";
import { eventually } from "../support/cluster.ts";
import { annotated, configMap, file } from "../support/objects.ts";
import { client } from "../support/runs.ts";
import { startService } from "../support/service.ts";

const version = (value) => ({ "a.yaml": file(configMap("a", { value })) });
const BROKEN = { "bad.yaml": "kind: [unclosed" };
const GAUGE = /^millrace_(app_\w+|held_objects|drifted_objects)\{/;

async function serving(settings = {}, options = {}) {
  const git = await startGitServer();
  onTestFinished(git.close);
  const [app, repo] = await Promise.all([newApp(), git.newRepo()]);
  const revision = await repo.commit(version("1"));
  const start = () => startService([app.from(repo, settings)], options);
  const service = await start();
  await service.result("app", revision);
  return { git, app, repo, revision, service, start };
}

const list = (app) => millrace(["list", "-n", app.namespace], { env: { KUBECONFIG: app.kubeconfig } });
const gaugesOf = async (service) => (await service.metrics()).split("\n").filter((line) => GAUGE.test(line));
const polls = (git, count, until = git.requests.listings + count) => eventually(() => git.requests.listings >= until);

/** Scrapes for a while, and returns each different answer that has the app's gauges. */
async function gaugesDuring(service, ms) {
  const seen = new Set();
  for (const end = Date.now() + ms; Date.now() < end; await sleep(10)) seen.add((await gaugesOf(service)).join("\n"));
  return [...seen].filter(Boolean);
}

test("the last check of git is shown without a write at every interval, and so is an outage", async () => {
  const { git, app, service, start } = await serving({ interval: "200ms" });
  const checked = () => service.metric('millrace_git_last_success_timestamp_seconds{app="app"}');
  await polls(git, 5);
  const [stored, before] = [await app.version(app.recordMap), await checked()];
  await polls(git, 10);
  expect(await app.version(app.recordMap)).toBe(stored);
  expect(await checked()).toBeGreaterThan(before + 1);
  expect(await service.metric('millrace_git_overdue_seconds{app="app"}')).toBe(0);
  expect(await app.json("inspect")).toMatchObject({ service: "running", gitCheckedAt: expect.stringMatching(/Z$/) });
  expect(await list(app)).toMatchObject({ stdout: expect.stringMatching(/GIT CHECKED\n.* \d+s ago\n$/), stderr: "" });
  expect((await app.run("sync")).stderr).toBe("");

  await git.stop();
  const failed = await app.run("sync", ["--wait"]);
  expect([failed.status, failed.stderr]).toEqual([1, expect.stringContaining("The sync failed: ")]);
  // A paused app has no failing sync that would show the outage.
  await app.json("pause");
  await eventually(async () => (await service.metric('millrace_git_overdue_seconds{app="app"}')) >= 3);
  expect(await list(app)).toMatchObject({
    stdout: expect.stringContaining("ago (git is down)"),
    stderr: expect.stringContaining("Git does not answer for 1 app"),
  });
  const last = await checked();
  await service.stop("SIGKILL");
  const next = await start();
  const overdue = await eventually(async () => (await next.metric('millrace_git_overdue_seconds{app="app"}')) ?? false);
  expect(overdue).toBeGreaterThanOrEqual(3);
  expect(await next.metric('millrace_git_last_success_timestamp_seconds{app="app"}')).toBe(last);
  await git.start();
  await eventually(async () => (await app.json("inspect")).stale === undefined);
  expect(await next.metric('millrace_git_overdue_seconds{app="app"}')).toBe(0);
  await next.stop();
});

test("an idle app's heartbeat is renewed, and never brings back a deleted record", async () => {
  const [app, stop] = [await newApp(), new AbortController()];
  onTestFinished(() => stop.abort());
  await app.deploy([configMap("a")]);
  const context = newAppContext({ app, client, signal: stop.signal, settings: {}, holder: "test", report: () => {} });
  const heartbeat = new Heartbeat(context, () => ({ answeredAt: Date.now(), isFailing: false }), 500);
  context.records.follow(() => heartbeat.review(context.records.current), stop.signal);
  const checks = new Set();
  await eventually(async () => checks.add((await app.record()).heartbeat.gitCheckedAt).size === 4);
  await app.remove(app.recordMap);
  await sleep(1500);
  expect(await app.find(app.recordMap)).toBeUndefined();
});

test("a rare interval is not overdue between its checks", async () => {
  const { service, app } = await serving({ interval: "0 0 1 1 *" });
  await sleep(2000);
  expect(await service.metric('millrace_git_overdue_seconds{app="app"}')).toBe(0);
  expect((await app.json("inspect")).stale).toBeUndefined();
  await service.stop();
});

test("a dead service shows in list and inspect, and commands that need it warn", async () => {
  const { app, repo, service, start } = await serving();
  await service.push("app", repo, version("2"));
  await service.stop("SIGKILL");
  expect(await app.json("inspect")).toMatchObject({ status: "succeeded", service: "absent" });
  expect((await app.run("inspect")).stdout).toMatch(/Git +last checked: \d+s ago \(no service\)\nStale +No service is/);
  expect((await list(app)).stderr).toContain("No service is syncing 1 app");
  for (const command of ["sync", "rollback", "resume"]) {
    expect(await app.run(command)).toMatchObject({
      status: 0,
      stderr: expect.stringContaining("No service has answered"),
    });
  }
  expect((await app.run("pause")).stderr).toBe("");
  const next = await start();
  await eventually(async () => (await app.json("inspect")).service === "running");
  expect((await app.run("resume")).stderr).toBe("");
  await next.stop();
});

test("an app that the service has dropped is found out by a command, or when its heartbeat expires", async () => {
  const { app, service } = await serving();
  service.configure([]);
  await eventually(() => service.logs().some(({ msg }) => msg === "configuration reloaded"));
  const record = await app.record();
  expect((await app.json("inspect")).service).toBe("running");
  const waiting = app.start("sync", ["--wait"]);
  await eventually(() => waiting.stderr.includes("No service has answered"));
  await waiting.stop();
  await eventually(async () => (await app.json("inspect")).service === "absent");

  const store = (heartbeat) =>
    app.patch(app.recordMap, { data: { "record.json": JSON.stringify({ ...record, heartbeat }) } });
  await store({ ...record.heartbeat, expiresAt: new Date(Date.now() - 5000).toISOString() });
  expect((await app.json("inspect")).service).toBe("absent");
  await store(undefined);
  expect((await list(app)).stdout).toMatch(/ unknown\n$/);
  expect((await app.run("sync")).stderr).toContain("No service has answered");

  await app.deploy([configMap("a")]);
  expect(await app.json("inspect")).not.toHaveProperty("service");
  await service.stop();
});

test("a service that is cut off from the API server is not ready, even between intervals", async () => {
  const proxy = await startFaultProxy();
  const { service } = await serving({}, { kubeconfig: proxy.kubeconfig });
  const ready = (value) => eventually(async () => (await service.metric('millrace_app_ready{app="app"}')) === value);
  await sleep(1000);
  proxy.inject(() => "reset");
  proxy.cutAll();
  await ready(0);
  proxy.inject();
  await ready(1);
  await Promise.all([service.stop(), proxy.close()]);
});

test("the API and the page show the last check, and a leader that has gone", async () => {
  const { app, repo, service } = await serving();
  const [admin, browser] = await Promise.all([newUser(app.namespace, ADMIN), launchBrowser()]);
  onTestFinished(() => browser.close());
  const path = `/apps/${app.namespace}/app`;
  const { body } = await (await apiClient(service.url, admin)).get(admin, path);
  expect(body).toMatchObject({ service: "running", gitCheckedAt: expect.stringMatching(/Z$/) });
  await service.stop();

  // This replica cannot lead, because the namespace of its Lease does not exist.
  const leaderElection = { name: "millrace", namespace: `${app.namespace}-missing` };
  const standby = await startService([app.from(repo)], { config: { leaderElection } });
  const { page, faults } = await openPage(browser, `${standby.url}/#token=${admin.token}`);
  await page.getByText("git checked").waitFor();
  await page.getByText("no service", { exact: true }).waitFor();
  expect(await page.getByText("succeeded").count()).toBe(0);
  await page.goto(`${standby.url}/#${path}`);
  await page.getByText("Git checked", { exact: true }).waitFor();
  await page.getByText("No service is syncing this app.").waitFor();
  expect(faults).toEqual([]);
  await standby.stop();
});

test("a restart or a reload changes no gauge of an app that is rejected, pinned, drifted or paused", async () => {
  const settings = { drift: "report", interval: "0 0 15 * 1#1" };
  const { git, app, repo, service, start } = await serving(settings);
  const kept = annotated(configMap("kept"), { "millrace.dev/prune": "never" });
  await service.push("app", repo, { "b.yaml": file(kept) });
  const good = await service.push("app", repo, { "b.yaml": null });
  await service.push("app", repo, version("2"));
  await app.json("rollback", "--wait");
  await app.patch(configMap("a"), { data: { value: "by hand" } });
  await eventually(async () => (await app.record()).drifted !== undefined);
  const bad = await service.push("app", repo, BROKEN, "rejected");
  await service.push("app", repo, { "README.md": "Other files." }, "rejected");
  const expected = await gaugesOf(service);
  expect(expected).toEqual([
    'millrace_app_ready{app="app"} 0',
    'millrace_app_paused{app="app"} 0',
    'millrace_app_pinned{app="app"} 1',
    'millrace_held_objects{app="app"} 1',
    'millrace_drifted_objects{app="app"} 1',
    'millrace_app_warnings{app="app"} 1',
    `millrace_app_info{app="app",revision="${good}"} 1`,
    `millrace_app_rejected{app="app",revision="${bad}"} 1`,
  ]);

  service.configure([app.from(repo, { ...settings, timeout: "1m" })]);
  expect(await gaugesDuring(service, 3000)).toEqual([expected.join("\n")]);
  expect(service.logs().some(({ msg }) => msg === "configuration reloaded")).toBe(true);
  await service.stop("SIGKILL");
  const second = await start();
  expect(await gaugesDuring(second, 2000)).toEqual([expected.join("\n")]);
  await git.stop();
  await second.hook("app");
  await second.result("app", undefined, "failed");
  expect(await gaugesOf(second)).toContain(expected.at(-1));
  await second.stop();
});

test("a paused app keeps its gauges through a restart, and a warning about one event too", async () => {
  const notify = [{ type: "webhook", url: { env: "UNSET_WEBHOOK_URL" } }];
  const { git, app, service, start, revision } = await serving({ notify });
  await eventually(async () => (await app.record()).warnings !== undefined);
  await app.json("pause");
  await eventually(async () => (await service.metric('millrace_app_paused{app="app"}')) === 1);
  const expected = await gaugesOf(service);
  expect(expected).toEqual(
    expect.arrayContaining([
      'millrace_app_ready{app="app"} 1',
      'millrace_app_warnings{app="app"} 1',
      `millrace_app_info{app="app",revision="${revision}"} 1`,
    ]),
  );
  await Promise.all([service.stop("SIGKILL"), git.stop()]);
  const next = await start();
  expect(await gaugesDuring(next, 7000)).toEqual([expected.join("\n")]);
  await next.stop();
});

test("a warning whose cause a reload has removed ends", async () => {
  const { app, repo, service } = await serving({ interval: "0 0 15 * 1#1" });
  await eventually(async () => (await app.record()).warnings !== undefined);
  service.configure([app.from(repo)]);
  await eventually(async () => (await app.record()).warnings === undefined);
  expect(await service.metric('millrace_app_warnings{app="app"}')).toBe(0);
  await service.stop();
});

test("the log of a broken app names its last good commit once", async () => {
  const { git, app, repo, service, revision } = await serving({ interval: "200ms" });
  for (const name of ["one", "two", "three"]) await service.push("app", repo, { [`${name}.yaml`]: "a: [" }, "rejected");
  await app.remove(configMap("a"));
  await eventually(async () => (await app.find(configMap("a"))) !== undefined);
  await git.stop();
  await service.result("app", undefined, "failed");
  await git.start();
  await polls(git, 5);
  expect(service.logs().filter(({ msg }) => msg === "sync succeeded")).toMatchObject([{ revision }]);
  await service.stop();
});
