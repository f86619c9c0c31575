import { type ExecFileException, execFile } from "node:child_process";
import { accessSync, constants, statSync } from "node:fs";
import { availableParallelism } from "node:os";
import { delimiter, resolve } from "node:path";
import pLimit from "p-limit";
import { BUILD_TIME_LIMIT_MS, MAX_BUILD_BYTES } from "../limits.ts";

export interface ToolRun {
  /** The scratch folder, which is also the tool's home. */
  readonly folder: string;
  readonly signal?: AbortSignal | undefined;
  readonly timeLimitMs?: number;
}

export type ToolResult = { readonly output: string } | { readonly failure: string };

/** One push can start a build in every app of a service. */
const inTurn = pLimit(Math.max(4, availableParallelism()));

/** Runs the first of the commands whose program is on the PATH. */
export async function runTool(
  commands: readonly (readonly [string, ...string[]])[],
  run: ToolRun,
): Promise<ToolResult> {
  for (const [name, ...args] of commands) {
    const program = searchPath()
      .map((folder) => resolve(folder, name))
      .find(isProgram);
    if (program) return inTurn(() => execute(program, args, run));
  }
  return { failure: `there is no ${commands.map(([name]) => name).join(" or ")} on the PATH. Install it.` };
}

/** Made absolute, or a relative entry would find programs among the repository's files in the scratch folder. */
function searchPath(): string[] {
  return (process.env.PATH ?? "")
    .split(delimiter)
    .filter(Boolean)
    .map((folder) => resolve(folder));
}

function isProgram(path: string): boolean {
  try {
    accessSync(path, constants.X_OK);
    return statSync(path).isFile();
  } catch {
    return false;
  }
}

function execute(program: string, args: string[], run: ToolRun): Promise<ToolResult> {
  const { folder, signal, timeLimitMs: timeout = BUILD_TIME_LIMIT_MS } = run;
  signal?.throwIfAborted();
  const env = {
    PATH: searchPath().join(delimiter),
    HOME: folder,
    // A folder is no kubeconfig. With none at all, some builds of kubectl ask localhost:8080 for its version.
    KUBECONFIG: folder,
    GIT_ALLOW_PROTOCOL: "none",
  };
  return new Promise((settle, reject) => {
    const options = { cwd: folder, env, timeout, maxBuffer: MAX_BUILD_BYTES, killSignal: "SIGKILL" } as const;
    const child = execFile(program, args, options, (error, output, errors) => {
      signal?.removeEventListener("abort", abort);
      settle(error ? { failure: causeOf(error, errors, timeout) } : { output });
    });
    // execFile's own `signal` sends SIGTERM, whatever `killSignal` says.
    const abort = (): void => {
      child.kill("SIGKILL");
      reject(signal?.reason);
    };
    signal?.addEventListener("abort", abort);
    child.stdin?.end();
  });
}

function causeOf(error: ExecFileException, errors: string, timeoutMs: number): string {
  if (error.code === "ERR_CHILD_PROCESS_STDIO_MAXBUFFER") return "its output is over the limit of 64 MB.";
  if (error.killed) return `it ran past the time limit of ${timeoutMs / 1000} seconds.`;
  return errors.trim() || `it ended with ${error.signal ?? error.code}.`;
}
