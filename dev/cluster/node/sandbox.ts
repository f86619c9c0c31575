import type { ChildProcess } from "node:child_process";
import { once } from "node:events";
import { closeSync, constants, existsSync, openSync, readFileSync, readlinkSync } from "node:fs";
import { mkdir, rm, writeFile } from "node:fs/promises";
import { Socket } from "node:net";
import { constants as system } from "node:os";
import { dirname, join } from "node:path";
import { isRunning, run, spawnTied } from "../child.ts";
import type { Image, Mount } from "./image.ts";

export interface SandboxSpec {
  readonly command: readonly string[];
  readonly env: ReadonlyMap<string, string>;
  readonly workingDir: string;
  readonly mounts: readonly Mount[];
}

export interface Process {
  /** The exit code, once all output has been passed on. */
  readonly exited: Promise<number>;
  signal(number: number): void;
  /** SIGTERM, or SIGKILL if the process is sure to ignore that. */
  terminate(): void;
}

const { SIGKILL, SIGTERM } = system.signals;

/**
 * Runs a command as PID 1 of new user, mount and PID namespaces. To stop, Argo's executor signals every process
 * that it can see, so outside a PID namespace it would end all of the user's. There must never be a fallback.
 */
export async function startSandbox(
  image: Image,
  spec: SandboxSpec,
  folder: string,
  onOutput: (chunk: Buffer) => void,
): Promise<Process> {
  const [script, fifo, root] = [join(folder, "start.sh"), join(folder, "output"), join(folder, "root")];
  await mkdir(root, { recursive: true });
  await writeFile(script, startScript(image, spec, root));
  // Node's own pipes are sockets, with which a script could not open /dev/stderr.
  await rm(fifo, { force: true });
  await run("mkfifo", [fifo]);
  const reader = new Socket({ fd: openSync(fifo, constants.O_RDONLY | constants.O_NONBLOCK), writable: false });
  const writer = openSync(fifo, "w");
  const child = spawnTied("unshare", ["-Urmpf", "--kill-child", "--mount-proc", "sh", script], {
    stdio: ["ignore", writer, writer],
    env: { PATH: `${process.env.PATH}:/usr/sbin:/sbin` },
  });
  closeSync(writer);
  const exited = Promise.all([once(child, "exit"), once(reader.on("data", onOutput), "close")]).then(
    ([[code, signal]]) => code ?? 128 + system.signals[signal as NodeJS.Signals],
  );
  return {
    exited,
    signal: (number) => signalInit(child, () => number),
    terminate: () => signalInit(child, (pid) => (handles(pid, SIGTERM) ? SIGTERM : SIGKILL)),
  };
}

/** Looks, without signalling anything, whether a sandbox is alone in a PID namespace of its own. */
export async function proveIsolation(image: Image, folder: string): Promise<void> {
  const command = ["sh", "-c", "echo $$ /proc/[0-9]*; readlink /proc/self/ns/pid"];
  let output = "";
  const spec = { command, env: image.env, workingDir: "/", mounts: [] };
  const probe = await startSandbox(image, spec, folder, (chunk) => {
    output += chunk;
  });
  await probe.exited;
  const namespace = /^1 \/proc\/1\n(pid:\S+)\n$/.exec(output)?.[1];
  if (namespace && namespace !== readlinkSync("/proc/self/ns/pid")) return;
  throw new Error(`Pods cannot be isolated on this system, so none will run: ${output.trim()}`);
}

const quote = (word: string): string => `'${word.replaceAll("'", `'\\''`)}'`;

function startScript(image: Image, { command, env, workingDir, mounts }: SandboxSpec, root: string): string {
  const inside = (path: string): string => join(root, join("/", path));
  const bind = ({ source, target }: Mount): string[] => ["mount", "--rbind", source, inside(target)];
  const protect = (path: string): string[] => ["mount", "-o", "remount,bind,ro", inside(path)];
  const mountPoint = ({ target, isFile }: Mount): string[][] => [
    ["mkdir", "-p", isFile ? dirname(inside(target)) : inside(target)],
    ...(isFile ? [["touch", inside(target)]] : []),
  ];
  const outermostFirst = mounts.toSorted((a, b) => inside(a.target).length - inside(b.target).length);
  const variables = [...env].map(([name, value]) => `${name}=${value}`);
  const commands = [
    ["mount", "-t", "tmpfs", "-o", "mode=755", "root", root],
    ["cp", "-a", `${image.skeleton}/.`, root],
    ["mount", "-t", "devpts", "-o", "newinstance,ptmxmode=666", "pts", inside("/dev/pts")],
    ...image.mounts.map(bind),
    ...image.readOnly.map(protect),
    ...outermostFirst.flatMap((mount) => [...mountPoint(mount), bind(mount)]),
    ["mkdir", "-p", inside(workingDir)],
    ...mounts.filter((mount) => mount.readOnly).map((mount) => protect(mount.target)),
    ["exec", "chroot", root, "/usr/bin/env", "-i", "-C", workingDir, "--", ...variables, ...command],
  ];
  const guard = '[ "$$" = 1 ] || { echo "Refusing to run outside a PID namespace." >&2; exit 128; }';
  return ["set -e", guard, "umask 022", ...commands.map((words) => words.map(quote).join(" ")), ""].join("\n");
}

function signalInit(unshare: ChildProcess, choose: (pid: number) => number): void {
  if (!isRunning(unshare)) return;
  const children = `/proc/${unshare.pid}/task/${unshare.pid}/children`;
  try {
    const pid = existsSync(children) ? Number.parseInt(readFileSync(children, "utf8"), 10) : 0;
    const signal = pid > 1 ? choose(pid) : SIGKILL;
    // Killing unshare kills its child, and with that the whole namespace.
    if (signal === SIGKILL) unshare.kill("SIGKILL");
    else process.kill(pid, signal);
  } catch {
    // It has just ended.
  }
}

/** The kernel gives a PID 1 only the signals that it has a handler for. */
function handles(pid: number, signal: number): boolean {
  const mask = /^SigCgt:\s*(\w+)/m.exec(readFileSync(`/proc/${pid}/status`, "utf8"))?.[1];
  return ((BigInt(`0x${mask}`) >> BigInt(signal - 1)) & 1n) === 1n;
}
