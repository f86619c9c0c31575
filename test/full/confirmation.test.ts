import { spawn } from "node:child_process";
import { once } from "node:events";
import { fileURLToPath } from "node:url";
import { expect, test } from "vitest";
import { newApp } from "../support/app.ts";
import { folderOf } from "../support/cli.ts";
import { eventually, kubeconfig } from "../support/cluster.ts";
import * as make from "../support/objects.ts";

const PROGRAM = fileURLToPath(new URL("../../dist/main.js", import.meta.url));
const ON_TERMINAL = "import os, pty, sys; sys.exit(os.waitstatus_to_exitcode(pty.spawn(sys.argv[1:])))";

test("deploy asks again if the plan has changed by the time of the answer", async () => {
  const app = await newApp();
  const template = await app.create(make.template("t"));
  const deploy = [
    "deploy",
    "-a",
    "app",
    "-n",
    app.namespace,
    "-f",
    folderOf({ "a.yaml": make.file(make.template("t")) }),
  ];
  const child = spawn("python3", ["-c", ON_TERMINAL, process.execPath, PROGRAM, ...deploy], {
    env: { ...process.env, KUBECONFIG: kubeconfig },
  });
  let output = "";
  child.stdout.on("data", (chunk) => (output += chunk));
  await eventually(() => output.includes("Continue?"));
  await app.patch(template, { spec: { parallelism: 3 } });
  child.stdin.write("y\n");
  await eventually(() => /the plan is now this[\s\S]*- spec\.parallelism[\s\S]*Continue\?/.test(output));
  expect((await app.find(template)).spec.parallelism).toBe(3);
  child.stdin.write("y\n");
  expect((await once(child, "close"))[0]).toBe(0);
  expect((await app.find(template)).spec.parallelism).toBeUndefined();
});
