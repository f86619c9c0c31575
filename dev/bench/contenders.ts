import { once } from "node:events";
import { existsSync } from "node:fs";
import { open, readFile } from "node:fs/promises";
import { delimiter, join } from "node:path";
import { fileURLToPath } from "node:url";
import { kill, spawnTied } from "../cluster/child.ts";
import { pathOf } from "../cluster/programs.ts";
import type { Bench } from "./bench.ts";
import { fluxProgram } from "./programs.ts";

export type CommandLine = readonly [program: string, ...args: string[]];

const main = fileURLToPath(new URL("../../dist/main.js", import.meta.url));

export const millrace = (...args: string[]): CommandLine => [process.execPath, main, ...args];

/** No controller runs, so neither millrace nor kapp is asked to wait for a workload to become ready. */
export const DEPLOYERS = {
  millrace: (folder) => millrace("deploy", "--app=bench", `--file=${folder}`, "--yes", "--no-wait"),
  "millrace --no-dry-run": (folder) =>
    millrace("deploy", "--app=bench", `--file=${folder}`, "--yes", "--no-wait", "--no-dry-run"),
  kubectl: (folder) => [pathOf("kubectl"), "apply", "--server-side", "--recursive", `--filename=${folder}`],
  Flux: (folder) => [fluxProgram, "default", folder],
  kapp: (folder) => ["kapp", "deploy", "--app=bench", `--file=${folder}`, "--yes", "--wait=false"],
} satisfies Record<string, (folder: string) => CommandLine>;

export const CHECKERS = {
  millrace: (folder) => millrace("check", folder),
  "argo lint": (folder) => [pathOf("argo"), "lint", "--offline", "--no-color", folder],
} satisfies Record<string, (folder: string) => CommandLine>;

export type Deployer = keyof typeof DEPLOYERS;

const hasKapp = (process.env.PATH ?? "").split(delimiter).some((folder) => existsSync(join(folder, "kapp")));

export const PEERS: readonly Deployer[] = hasKapp ? ["kubectl", "Flux", "kapp"] : ["kubectl", "Flux"];

export interface Finished {
  readonly seconds: number;
  readonly status: number | null;
  readonly output: string;
}

/** Times a whole process. It sees no cluster but the benchmark's, and keeps its caches in the benchmark's folder. */
export async function timeCommand(bench: Bench, [program, ...args]: CommandLine): Promise<Finished> {
  const { folder, cluster, signal } = bench;
  const log = await open(join(folder, "command.log"), "w");
  const env = { PATH: process.env.PATH, HOME: folder, KUBECONFIG: cluster.plane.kubeconfig };
  const started = performance.now();
  const child = spawnTied(program, args, { env, stdio: ["ignore", log.fd, log.fd] });
  try {
    const [status] = await once(child, "exit", { signal });
    const seconds = (performance.now() - started) / 1000;
    return { seconds, status, output: await readFile(join(folder, "command.log"), "utf8") };
  } finally {
    await kill(child);
    await log.close();
  }
}

export function failureOf({ status, output }: Finished): Error {
  const lines = output.trimEnd().split("\n");
  const firstError = lines.findIndex((line) => /\berror\b/i.test(line));
  const cause = firstError < 0 ? lines.slice(-2) : lines.slice(firstError, firstError + 2);
  return new Error(`It exited with ${status}: ${cause.join(" ")}`);
}
