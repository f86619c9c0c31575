import { type ChildProcess, execFile, type SpawnOptions, spawn } from "node:child_process";
import { once } from "node:events";
import { closeSync, openSync, readFileSync } from "node:fs";
import { basename } from "node:path";
import { promisify } from "node:util";

export const run = promisify(execFile);

/** Starts a program in its own process group. On Linux it dies with this process, even after a SIGKILL. */
export function spawnTied(program: string, args: readonly string[], options: SpawnOptions): ChildProcess {
  if (process.platform !== "linux") return spawn(program, args, { ...options, detached: true });
  return spawn("setpriv", ["--pdeathsig", "KILL", program, ...args], { ...options, detached: true });
}

export const isRunning = (child: ChildProcess): boolean => child.exitCode === null && child.signalCode === null;

/** Ends a child of `spawnTied` and its group. A test cluster has no state that is worth a graceful stop. */
export async function kill(child: ChildProcess): Promise<void> {
  if (child.pid === undefined || !isRunning(child)) return;
  const exited = once(child, "exit");
  process.kill(-child.pid, "SIGKILL");
  await exited;
}

export interface Daemon {
  /** Aborts, with the end of the log as its reason, when the program ends without `stop`. */
  readonly crashed: AbortSignal;
  stop(): Promise<void>;
}

/** The program inherits no environment, so nothing can point it at the user's own cluster. */
export function startDaemon(program: string, args: readonly string[], log: string, env = {}): Daemon {
  const output = openSync(log, "w");
  const child = spawnTied(program, args, {
    stdio: ["ignore", output, output],
    env: { PATH: process.env.PATH, ...env },
  });
  closeSync(output);
  const crash = new AbortController();
  const onExit = (): void => {
    const tail = readFileSync(log, "utf8").trimEnd().split("\n").slice(-5).join("\n");
    crash.abort(new Error(`${basename(program)} stopped unexpectedly. The end of ${log}:\n${tail}`));
  };
  child.once("exit", onExit).once("error", (error) => crash.abort(error));
  return { crashed: crash.signal, stop: () => kill(child.off("exit", onExit)) };
}

export interface JobOptions {
  readonly signal: AbortSignal;
  readonly cwd?: string;
  readonly env?: NodeJS.ProcessEnv;
  readonly onStderr?: (text: string) => void;
}

/** Runs a long command to its end and returns its output. Aborting also ends what it started. */
export async function runJob(program: string, args: readonly string[], options: JobOptions): Promise<string> {
  const { signal, cwd, env, onStderr } = options;
  signal.throwIfAborted();
  const child = spawnTied(program, args, { cwd, env: { ...process.env, ...env }, stdio: ["ignore", "pipe", "pipe"] });
  let [stdout, stderr] = ["", ""];
  child.stdout?.setEncoding("utf8").on("data", (text) => {
    stdout += text;
  });
  child.stderr?.setEncoding("utf8").on("data", (text) => {
    stderr += text;
    onStderr?.(text);
  });
  try {
    const [status] = await once(child, "close", { signal });
    if (status === 0) return stdout;
    const tail = (stderr || stdout).trimEnd().split("\n").slice(-10).join("\n");
    throw new Error(`"${basename(program)} ${args.slice(0, 3).join(" ")}" failed:\n${tail}`);
  } finally {
    await kill(child);
  }
}
