import type { ChildProcess } from "node:child_process";
import { createHmac } from "node:crypto";
import { EventEmitter, on } from "node:events";
import { mkdtemp, readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { createInterface } from "node:readline";
import type { Readable } from "node:stream";
import { kill, spawnTied } from "../cluster/child.ts";
import type { Bench } from "./bench.ts";
import { millrace } from "./contenders.ts";

interface LogLine {
  readonly msg: string;
  readonly port?: number;
  readonly app?: string;
  readonly revision?: string;
  readonly cause?: string;
}

const SECRET = "benchmark";
const PATIENCE_MS = 900_000;

/** Runs `millrace serve` for as long as `use` takes. Apps have default settings, but sync only when told to. */
export async function withService(
  { folder, cluster, signal }: Bench,
  { apps, kubeconfig = cluster.plane.kubeconfig }: { apps: readonly object[]; kubeconfig?: string },
  use: (service: Service) => Promise<void>,
): Promise<void> {
  const home = await mkdtemp(join(folder, "service-"));
  const filled = apps.map((app) => ({ interval: "1h", webhook: { secret: { env: "SECRET" } }, ...app }));
  const config = join(home, "config.json");
  await writeFile(config, JSON.stringify({ listen: "127.0.0.1:0", cacheDir: join(home, "cache"), apps: filled }));
  const [program, ...args] = millrace("serve", `--config=${config}`);
  const env = { PATH: process.env.PATH, HOME: home, KUBECONFIG: kubeconfig, SECRET };
  const child = spawnTied(program, args, { env, stdio: ["ignore", "pipe", "inherit"] });
  try {
    const service = new Service(child, signal);
    await service.listening();
    await use(service);
  } finally {
    await kill(child);
  }
}

export class Service {
  url = "";
  readonly #child: ChildProcess;
  readonly #signal: AbortSignal;
  readonly #news = new EventEmitter();
  /** The last line that ended a sync, by app. */
  readonly #results = new Map<string | undefined, LogLine>();

  constructor(child: ChildProcess, signal: AbortSignal) {
    const ended = new AbortController();
    child.once("exit", (status) => ended.abort(new Error(`The service ended with ${status}.`)));
    this.#child = child;
    this.#signal = AbortSignal.any([signal, ended.signal]);
    createInterface({ input: child.stdout as Readable }).on("line", (text) => {
      const line: LogLine = JSON.parse(text);
      if (line.msg === "listening") this.url = `http://127.0.0.1:${line.port}`;
      if (line.msg.startsWith("sync ")) this.#results.set(line.app, line);
      this.#news.emit("line");
    });
  }

  listening(): Promise<void> {
    return this.#until(() => this.url !== "");
  }

  /** Throws if the app's sync ends in any other way. */
  synced(app: string, revision: string): Promise<void> {
    return this.#until(() => {
      const result = this.#results.get(app);
      if (result && result.msg !== "sync succeeded") throw new Error(`${result.msg}: ${result.cause}`);
      return result?.revision === revision;
    });
  }

  async callWebhook(app: string): Promise<void> {
    const headers = { "X-Hub-Signature-256": `sha256=${createHmac("sha256", SECRET).update("{}").digest("hex")}` };
    const response = await fetch(`${this.url}/webhooks/${app}`, { method: "POST", body: "{}", headers });
    const answer = await response.text();
    if (response.status !== 202) throw new Error(`The webhook answered ${response.status}: ${answer}`);
  }

  /** In megabytes, like the next. */
  resident(when: "now" | "at its peak"): Promise<number> {
    return residentOf(String(this.#child.pid), when === "now" ? "VmRSS" : "VmHWM");
  }

  /** With the workers that it starts to index a large pack. */
  async residentWithWorkers(): Promise<number> {
    const { pid } = this.#child;
    const workers = await readFile(`/proc/${pid}/task/${pid}/children`, "utf8").catch(() => "");
    const sizes = `${pid} ${workers}`
      .trim()
      .split(" ")
      .map((each) => residentOf(each, "VmRSS").catch(() => 0));
    return (await Promise.all(sizes)).reduce((sum, size) => sum + (size || 0));
  }

  async #until(holds: () => boolean): Promise<void> {
    if (holds()) return;
    const timer = setTimeout(() => this.#news.emit("error", new Error("The service took too long.")), PATIENCE_MS);
    try {
      for await (const _ of on(this.#news, "line", { signal: this.#signal })) if (holds()) return;
    } catch (error) {
      throw this.#signal.reason ?? error;
    } finally {
      clearTimeout(timer);
    }
  }
}

async function residentOf(pid: string, field: "VmRSS" | "VmHWM"): Promise<number> {
  const [, kibibytes] =
    new RegExp(`^${field}:\\s+(\\d+)`, "m").exec(await readFile(`/proc/${pid}/status`, "utf8")) ?? [];
  return (Number(kibibytes) * 1024) / 1e6;
}
