import { spawn } from "node:child_process";
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { afterAll } from "vitest";

const builtProgram = fileURLToPath(new URL("../../dist/main.js", import.meta.url));
const running = new Set();
const folders = [];

afterAll(async () => {
  await Promise.all([...running].map((started) => started.stop("SIGKILL")));
  for (const folder of folders) rmSync(folder, { recursive: true, force: true });
});

/** Starts the built program. It never sees the user's own kubeconfig, and ends with the test file at the latest. */
export function startMillrace(args, { input = "", env = {}, cwd = undefined, program = builtProgram } = {}) {
  const child = spawn(process.execPath, [program, ...args], {
    cwd,
    env: { ...process.env, KUBECONFIG: "/nonexistent", NO_COLOR: "1", ...env },
  });
  const started = {
    child,
    stdout: "",
    stderr: "",
    exited: new Promise((resolve) => child.on("close", (status) => resolve(status))),
    stop(signal = "SIGTERM") {
      child.kill(signal);
      return started.exited;
    },
  };
  child.stdout.setEncoding("utf8").on("data", (text) => (started.stdout += text));
  child.stderr.setEncoding("utf8").on("data", (text) => (started.stderr += text));
  child.stdin.on("error", () => {}).end(input);
  running.add(started);
  started.exited.then(() => running.delete(started));
  return started;
}

/** Runs the built program to its end. */
export async function millrace(args, options = {}) {
  const started = startMillrace(args, options);
  const status = await started.exited;
  const { stdout, stderr } = started;
  return { status, stdout, stderr, json: () => JSON.parse(stdout) };
}

/** A temporary folder that holds these files, by path. */
export function folderOf(files = {}) {
  const folder = mkdtempSync(join(tmpdir(), "millrace-test-"));
  folders.push(folder);
  for (const [path, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, path)), { recursive: true });
    writeFileSync(join(folder, path), content);
  }
  return folder;
}
