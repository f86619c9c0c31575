import { spawn } from "node:child_process";
import { once } from "node:events";
import { fileURLToPath } from "node:url";
import { afterAll, beforeAll, expect, test } from "vitest";
import { startGitServer } from "../../dev/servers/git-server.ts";
import { newApp } from "../support/app.ts";
import { eventually } from "../support/cluster.ts";
import { configMap, file } from "../support/objects.ts";
import { startService } from "../support/service.ts";

let git;
beforeAll(async () => {
  git = await startGitServer();
});
afterAll(() => git.close());

const version = (value, ...more) => ({ "app/a.yaml": file(configMap("note", { value }), ...more) });
const readme = () => ({ "README.md": `${Math.random()}` });

async function serving(files) {
  const [app, repo] = await Promise.all([newApp(), git.newRepo()]);
  const first = await repo.commit(files);
  const service = await startService([app.from(repo, { path: "app" })]);
  await service.result("app", first);
  const push = (next, expected = undefined) => service.push("app", repo, next, expected);
  const value = async () => (await app.find(configMap("note"))).data.value;
  return { app, repo, service, first, push, value };
}

/** Runs `rollback` on a terminal, and gives this answer to its question. */
async function rollBackOnTerminal(app, answer) {
  const program = fileURLToPath(new URL("../../dist/main.js", import.meta.url));
  const args = [process.execPath, program, "rollback", "-a", app.name, "-n", app.namespace, "--wait"];
  const onTerminal = "import os, pty, sys; sys.exit(os.waitstatus_to_exitcode(pty.spawn(sys.argv[1:])))";
  const env = { ...process.env, KUBECONFIG: app.kubeconfig, NO_COLOR: "1" };
  const child = spawn("python3", ["-c", onTerminal, ...args], { env });
  const closed = once(child, "close");
  let output = "";
  child.stdout.on("data", (text) => (output += text));
  await eventually(() => expect(output).toContain("Continue?"));
  child.stdin.write(`${answer}\n`);
  return { status: (await closed)[0], output };
}

test("a commit that leaves the app alone shows as synced, takes no place in the history and ends no rollback", async () => {
  const { app, repo, service, first, push, value } = await serving(version("1"));
  const alsoFirst = await push(readme());
  const second = await push(version("2"));
  const moved = await push({ "app/a.yaml": null, "app/b.yaml": `# Moved.\n${version("2")["app/a.yaml"]}` });
  expect(await app.json("inspect")).toMatchObject({ status: "succeeded", revision: moved });
  expect(await service.metric(`millrace_app_info{app="app",revision="${moved}"}`)).toBe(1);
  expect((await app.record()).history.map(({ revision }) => revision)).toEqual([second, first]);

  expect(await app.json("rollback", "--wait")).toMatchObject({ status: "rolled-back", revision: first });
  const later = await repo.commit(readme());
  await service.hook("app");
  await eventually(async () => (await app.record()).tip === later);
  expect([await value(), (await app.record()).pin.revision]).toEqual(["1", first]);

  await app.json("resume");
  await eventually(async () => (await value()) === "2");
  // A script may have taken its commit from `list`.
  expect(await app.json("rollback", alsoFirst, "--wait")).toMatchObject({ revision: alsoFirst });
  await push({ "app/b.yaml": version("3")["app/a.yaml"] });
  expect([await value(), (await app.record()).pin]).toEqual(["3", undefined]);
  await service.stop();
});

test("rollback skips what was rolled back from, says that a rejected commit was never live, and asks on a terminal", async () => {
  const { app, service, first, push, value } = await serving(version("1"));
  await push(version("2"));
  await app.json("rollback", "--wait");
  await push(version("3", configMap("added")));
  const rejected = await push({ "app/broken.yaml": "kind: [" }, "rejected");

  const declined = await rollBackOnTerminal(app, "n");
  expect(declined.output).toContain(`${rejected.slice(0, 7)}, was rejected and was never live`);
  expect(declined.output).toMatch(/delete +ConfigMap +\S+ +added\s+update +ConfigMap +\S+ +note/);
  const { pin, preview } = await app.record();
  expect([declined.status, pin, preview, await value()]).toEqual([1, undefined, undefined, "3"]);

  const agreed = await rollBackOnTerminal(app, "y");
  expect([agreed.status, agreed.output.match(/never live/g).length]).toEqual([0, 1]);
  expect([(await app.record()).revision, await app.find(configMap("added"))]).toEqual([first, undefined]);
  expect((await app.run("rollback")).stderr).toContain("no earlier commit");
  await service.stop();
});
