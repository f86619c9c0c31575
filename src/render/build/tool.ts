import { type ExecFileException, execFile } from "node:child_process";
import { accessSync, constants, statSync } from "node:fs";
import { availableParallelism } from "node:os";
import { delimiter, resolve } from "node:path";
import pLimit from "p-limit";
import { type TraceOutcome, traced } from "../../lib/debug.ts";
import { isFields } from "../../lib/fields.ts";
import { BUILD_TIME_LIMIT_MS, MAX_BUILD_BYTES } from "../../model/limits.ts";

interface ToolRun {
  /** The scratch folder, which is also the tool's home. */
  readonly folder: string;
  readonly signal?: AbortSignal;
  readonly timeLimitMs?: number;
}

type ToolResult = { readonly output: string } | { readonly failure: string };

/** Builds are limited, because one push can start one in every app of a service. */
const limit = pLimit(Math.max(4, availableParallelism()));

/** Runs the first of the commands whose program is on the PATH. */
export async function runTool(
  commands: readonly (readonly [string, ...string[]])[],
  run: ToolRun,
): Promise<ToolResult> {
  for (const [name, ...args] of commands) {
    const program = searchPath()
      .map((folder) => resolve(folder, name))
      .find(isProgram);
    if (program)
      return limit(() => traced("program", { program, args }, (outcome) => execute(program, args, run, outcome)));
  }
  return { failure: `there is no ${commands.map(([name]) => name).join(" or ")} on the PATH. Install it.` };
}

/** Entries are made absolute, or a relative one would find programs among the repository's copied files. */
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

function execute(program: string, args: string[], run: ToolRun, outcome: TraceOutcome): Promise<ToolResult> {
  const { folder, signal, timeLimitMs: timeout = BUILD_TIME_LIMIT_MS } = run;
  signal?.throwIfAborted();
  const env = {
    PATH: searchPath().join(delimiter),
    HOME: folder,
    // A folder is an unusable kubeconfig. With none at all, some builds of kubectl ask localhost:8080 for its version.
    KUBECONFIG: folder,
    GIT_ALLOW_PROTOCOL: "none",
  };
  return new Promise((settle, reject) => {
    const options = { cwd: folder, env, timeout, maxBuffer: MAX_BUILD_BYTES, killSignal: "SIGKILL" } as const;
    const child = execFile(program, args, options, (error, output, errors) => {
      signal?.removeEventListener("abort", abort);
      outcome.status = error ? (error.signal ?? error.code ?? undefined) : 0;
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

const MAX_LENGTH = 1000;

/** Matches from where a tool's error starts to print data: a Go map or struct, JSON, or a scalar. */
const DUMP = /(\bmap\[|\[\]interface|\{\{[^\s.-]|&?\{["\w]|`|(?<=utf8 bytes:)|(?<=literal sources? )).*/gs;

/** Returns a tool's error without its advice on flags, any data that it dumped, or any of `secrets`. */
export function safeMessage(errors: string, secrets: readonly string[]): string {
  const lines = errors
    .split("\n")
    .filter((line) => line.trim() !== "" && !/^(# Warning|Use --debug|level=)/.test(line));
  let message = lines
    .join(" ")
    .replace(/^error: /i, "")
    .slice(0, 100 * MAX_LENGTH);
  const known = new Set(secrets.flatMap((secret) => secret.split("\n")).map((secret) => secret.trim()));
  for (const secret of [...known].filter(({ length }) => length > 3).sort((a, b) => b.length - a.length)) {
    if (message.includes(secret.slice(0, MAX_LENGTH))) message = message.replace(asWord(secret), "***");
  }
  return message.replace(DUMP, "…").replace(/\s+/g, " ").slice(0, MAX_LENGTH);
}

/** A text too long for a pattern is matched by its start, along with the rest of the message. */
function asWord(text: string): RegExp {
  const start = text.slice(0, MAX_LENGTH).replace(/[\\^$.*+?()[\]{}|]/g, "\\$&");
  return new RegExp(`(?<![\\w/.])${start}${text.length > MAX_LENGTH ? ".*" : "(?![\\w/])"}`, "gs");
}

/** Returns every string and number in a value. */
export function leavesOf(value: unknown): string[] {
  if (Array.isArray(value) || isFields(value)) return Object.values(value).flatMap(leavesOf);
  return value === undefined || value === null || typeof value === "boolean" ? [] : [String(value)];
}
