import { afterAll, beforeAll, describe, test } from "vitest";
import { startGitServer } from "../../dev/servers/git-server.ts";
import { newApp } from "../support/app.ts";
import { api, argoPath, eventually } from "../support/cluster.ts";
import * as make from "../support/objects.ts";
import { startService } from "../support/service.ts";

const { annotated, configMap, file } = make;

let git;
beforeAll(async () => {
  git = await startGitServer();
});
afterAll(() => git.close());

const version = (value, folder = "app") => ({ [`${folder}/note.yaml`]: file(configMap("note", { value })) });
const readme = () => ({ "README.md": `${Math.random()}` });
const [TYPO, REVERT] = [{ "app/broken.yaml": "kind: [" }, { "app/broken.yaml": null }];
const waiting = make.template("smoke", { templates: [{ name: "main", suspend: {} }] });
const VERIFY = {
  "app/verify.yaml": file(annotated({ ...waiting, kind: "Workflow" }, { "millrace.dev/run": "verify" })),
};

/** A service whose first commit has synced. */
async function serving(files, settings = {}) {
  const [app, repo] = await Promise.all([newApp(), git.newRepo()]);
  const start = (options = {}) => startService([app.from(repo, { path: "app", ...settings })], options);
  const first = await repo.commit(files);
  const world = {
    app,
    repo,
    first,
    service: await start(),
    value: async () => (await app.find(configMap("note")))?.data.value,
    push: (next, expected = undefined) => world.service.push("app", repo, next, expected),
    /** Pushes, and waits only until the record names the commit. */
    async send(next) {
      const commit = await repo.commit(next);
      await world.service.hook("app");
      await eventually(async () => (await app.record()).tip === commit);
      return commit;
    },
    /** The new process has an empty cache. */
    async restart(meanwhile = async () => {}) {
      await world.service.stop();
      await meanwhile();
      world.service = await start();
    },
    /** Ends the verification run that is waiting. */
    async judge(phase) {
      const run = await eventually(async () => {
        const { items } = await api("GET", argoPath(app.namespace, "workflows"));
        return items.find(({ status }) => Object.values(status?.nodes ?? {})[0]?.phase === "Running") ?? false;
      });
      await app.patch(run, { status: { nodes: { [run.metadata.name]: { phase } } } });
      await eventually(async () => (await app.find(run)).status.phase === phase);
    },
    becomes: (state) =>
      eventually(async () => {
        const now = await app.json("inspect");
        return Object.entries(state).every(([key, value]) => now[key] === value) && now;
      }),
  };
  if (files["app/verify.yaml"]) await world.judge("Succeeded");
  await world.service.result("app", first);
  return world;
}

describe.concurrent("a rejected commit and its revert", () => {
  test.for(["reject", "hold-back"])("end no rollback (onInvalid: %s)", async (onInvalid, { expect }) => {
    const { app, service, first, push, send, value, becomes } = await serving(version("1"), { onInvalid });
    await push(version("2"));
    await app.json("rollback", "--wait");
    await push(TYPO, "rejected");
    expect(await becomes({ status: "rejected" })).toMatchObject({ revision: first, pin: { revision: first } });
    await app.remove(configMap("note"));
    await eventually(async () => (await value()) === "1");

    const told = () => service.logs().filter(({ msg }) => msg === "sync succeeded").length;
    const before = told();
    for (let retry = 0; retry < 3; retry++) await app.run("sync", ["--wait"]);
    expect(told()).toBe(before);

    await becomes({ status: "rolled-back", tip: await send(REVERT) });
    expect(await value()).toBe("1");
    await push(version("3"));
    expect([await value(), (await app.record()).pin]).toEqual(["3", undefined]);
    await service.stop();
  });

  test("end no rollback that was made between the two", async ({ expect }) => {
    const { app, service, push, send, value, becomes } = await serving(version("1"));
    await push(version("2"));
    await push(TYPO, "rejected");
    await app.json("rollback", "--wait");
    await becomes({ status: "rolled-back", tip: await send(REVERT) });
    expect(await value()).toBe("1");
    await service.stop();
  });

  test("do not keep a rollback from being applied that the service has yet to see", async ({ expect }) => {
    const world = await serving(version("1"));
    await world.push(version("2"));
    await world.restart(async () => {
      await world.app.json("rollback");
      await world.repo.commit(TYPO);
    });
    await world.becomes({ status: "rejected", revision: world.first });
    expect(await world.value()).toBe("1");
    await world.service.stop();
  });

  test("end no pin after a failed verification, whose commit counts again once it passes", async ({ expect }) => {
    const { app, service, first, push, send, value, judge, becomes } = await serving({ ...version("1"), ...VERIFY });
    await send(version("2"));
    await judge("Failed");
    await becomes({ status: "rolled-back", revision: first });
    await push(TYPO, "rejected");
    expect((await becomes({ status: "rejected" })).message).toContain("broken.yaml");
    const reverted = await send(REVERT);
    expect(await becomes({ status: "rolled-back" })).toMatchObject({ revision: first, problems: [] });

    await app.json("sync");
    await judge("Succeeded");
    await becomes({ status: "succeeded", revision: reverted });
    const third = await send(version("3"));
    await judge("Succeeded");
    await becomes({ status: "succeeded", revision: third });
    await app.json("rollback");
    await eventually(async () => (await value()) === "2");
    await service.stop();
  });
});

test.concurrent("no failed verification leads back to the commit that a person left", async ({ expect }) => {
  const { app, service, first, send, value, judge, becomes } = await serving({ ...version("1"), ...VERIFY });
  const second = await send(version("2"));
  await judge("Succeeded");
  await service.result("app", second);
  await app.json("rollback");
  await judge("Failed");
  expect(await becomes({ status: "failed" })).toMatchObject({
    message: expect.stringContaining("Verification failed"),
    pin: { revision: first, cause: "rollback" },
  });
  const third = await send(version("3"));
  await judge("Failed");
  await service.result("app", third, "failed");
  await eventually(async () => (await value()) === "1");
  expect((await app.record()).pin).toMatchObject({ revision: first, cause: "verification" });
  await service.stop();
});

test.concurrent("a rollback skips the live content in the history of an earlier release", async ({ expect }) => {
  const world = await serving(version("1"));
  const { app } = world;
  await world.push(version("2"));
  const later = await world.push(readme());
  await world.restart(async () => {
    const { live: _live, contents: _contents, ...earlier } = await app.record();
    // That release gave each commit an entry, and ran a Job that had deleted itself again.
    const history = [{ ...earlier.history[0], revision: later, counts: { create: 1 } }, ...earlier.history];
    await app.patch(app.recordMap, { data: { "record.json": JSON.stringify({ ...earlier, history }) } });
  });
  await world.service.result("app", later);
  expect(await app.json("rollback", "--wait")).toMatchObject({ revision: world.first });
  await world.service.stop();
});

test.concurrent("a chart that prints the time is the same version for as long as its files are", async ({ expect }) => {
  const world = await serving({
    "app/Chart.yaml": "{apiVersion: v2, name: clock, version: 1.0.0}",
    "app/templates/time.yaml": "apiVersion: v1\nkind: ConfigMap\nmetadata: {name: time}\ndata: {at: {{ now | quote }}}",
    ...version("1", "app/templates"),
  });
  const { app, first, send, becomes } = world;
  const second = await world.push(version("2", "app/templates"));
  await world.restart(() => world.repo.commit(readme()));
  await becomes({ status: "succeeded", revision: await send(readme()) });
  await world.restart();
  await app.json("sync", "--wait");
  expect((await app.record()).revision).not.toBe(second);
  expect(await app.json("rollback", "--wait")).toMatchObject({ revision: first });

  await becomes({ status: "rolled-back", tip: await send(readme()) });
  await world.restart();
  await world.service.result("app", first);
  await becomes({ status: "rolled-back", tip: await send(readme()) });
  expect(await world.value()).toBe("1");
  await world.service.stop();
});

describe.concurrent("after a force-push, a rollback", () => {
  async function amended() {
    const world = await serving(version("1"));
    const dropped = await world.push(version("2"));
    await world.repo.git("reset", "--hard", world.first);
    return Object.assign(world, { dropped, tip: await world.push(version("3")) });
  }

  test("returns to the commit that was dropped", async ({ expect }) => {
    const { app, service, dropped } = await amended();
    expect(await app.json("rollback", "--wait")).toMatchObject({ status: "rolled-back", revision: dropped });
    await service.stop();
  });

  test("goes further back if the service has lost that commit, unless it was named", async ({ expect }) => {
    const world = await amended();
    const { app, first, dropped, tip, becomes } = world;
    await world.restart();
    expect((await app.run("rollback", [dropped, "--wait"])).stderr).toMatch(/force-push.*millrace resume/);
    await app.json("resume");
    await becomes({ status: "succeeded", revision: tip });
    expect(await app.json("rollback", "--wait")).toMatchObject({ status: "rolled-back", revision: first });
    await world.service.stop();
  });
});

test.concurrent("an object that could not be repaired comes back at once when it is deleted", async ({ expect }) => {
  const { app, service, value } = await serving(version("1"));
  await app.patch(configMap("note"), { data: { value: "by hand" }, immutable: true });
  await eventually(async () => (await app.record()).drifted !== undefined);
  // Each attempt doubles the backoff, up to its limit.
  for (let attempt = 0; attempt < 6; attempt++) await app.run("sync", ["--wait"]);
  await app.remove(configMap("note"));
  const deletedAt = Date.now();
  await eventually(async () => (await value()) === "1");
  expect(Date.now() - deletedAt).toBeLessThan(8000);
  await service.stop();
});
