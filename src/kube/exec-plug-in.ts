import { spawn } from "node:child_process";
import { once } from "node:events";
import { text } from "node:stream/consumers";
import { isatty } from "node:tty";
import { abortable, sleep } from "../lib/async.ts";
import { type Fields, fieldsAt, listAt, textAt, valueAt } from "../lib/fields.ts";
import type { KubeContext } from "./kubeconfig.ts";

/** What a plug-in hands out. */
export interface Credential {
  readonly token?: string;
  readonly cert?: string;
  readonly key?: string;
  /** Infinite if the credential lasts until the server refuses it. */
  readonly expiresAt: number;
}

// A plug-in that has printed something may be waiting for a person, and Azure's device codes last 15 minutes.
// One that hangs must still end, or a service would never try again.
const SILENT_LIMIT_MS = 3 * 60_000;
const SIGN_IN_LIMIT_MS = 15 * 60_000;
const STDERR_KEPT = 1000;
const CONFIG_EXTENSION = "client.authentication.k8s.io/exec";

/** Runs a user's `exec` plug-in as kubectl does. The client library hides its prompts and gives it no terminal. */
export async function runExecPlugIn(
  context: KubeContext,
  ca: string | undefined,
  signal?: AbortSignal,
): Promise<Credential> {
  const exec = fieldsAt(context.user, "exec");
  const interactive = isInteractive(exec);
  const spec = { interactive, cluster: exec.provideClusterInfo === true ? clusterInfo(context, ca) : undefined };
  const env = {
    ...process.env,
    ...Object.fromEntries(listAt(exec, "env").map((item) => [textAt(item, "name"), `${valueAt(item, "value") ?? ""}`])),
    KUBERNETES_EXEC_INFO: JSON.stringify({ apiVersion: exec.apiVersion, kind: "ExecCredential", spec }),
  };
  return parseCredential(await outputOf(exec, { env, interactive, signal }));
}

function isInteractive(exec: Fields): boolean {
  const mode = textAt(exec, "interactiveMode") || "IfAvailable";
  if (!["Never", "IfAvailable", "Always"].includes(mode)) {
    throw new Error("the plug-in's interactiveMode must be Never, IfAvailable or Always");
  }
  if (mode === "Always" && !isatty(0)) {
    throw new Error("the plug-in's interactiveMode is Always, but standard input is not a terminal");
  }
  return mode !== "Never" && isatty(0);
}

function clusterInfo({ server, cluster }: KubeContext, ca: string | undefined): Fields {
  const passedOn = ["tls-server-name", "insecure-skip-tls-verify", "proxy-url", "disable-compression"];
  const extension = listAt(cluster, "extensions").find((item) => textAt(item, "name") === CONFIG_EXTENSION);
  return {
    server,
    ...Object.fromEntries(passedOn.map((key) => [key, cluster[key] || undefined])),
    "certificate-authority-data": ca && Buffer.from(ca).toString("base64"),
    config: valueAt(extension, "extension"),
  };
}

async function outputOf(
  exec: Fields,
  { env, interactive, signal }: { env: NodeJS.ProcessEnv; interactive: boolean; signal?: AbortSignal },
): Promise<string> {
  const command = textAt(exec, "command");
  if (!command) throw new Error("the plug-in has no command");
  const args = listAt(exec, "args").map(String);
  const child = interactive
    ? spawn(command, args, { env, stdio: ["inherit", "pipe", "inherit"] })
    : spawn(command, args, { env, stdio: ["ignore", "pipe", "pipe"] });
  const closed = new Promise((resolve) => child.on("close", resolve));
  let said = "";
  child.stderr?.setEncoding("utf8").on("data", (chunk: string) => {
    process.stderr.write(chunk);
    said = (said + chunk).slice(-STDERR_KEPT);
  });
  const timers: NodeJS.Timeout[] = [];
  const overdue = new Promise<never>((_, reject) => {
    const giveUp = (ms: number): void => reject(new Error(`${command} did not finish within ${ms / 60_000} minutes`));
    timers.push(setTimeout(() => interactive || said || giveUp(SILENT_LIMIT_MS), SILENT_LIMIT_MS));
    timers.push(setTimeout(giveUp, SIGN_IN_LIMIT_MS, SIGN_IN_LIMIT_MS));
  });
  const kill = (): void => void child.kill();
  process.on("exit", kill);
  try {
    // A browser that the plug-in opened may hold its standard error open, so the end of that is not awaited.
    const finished = Promise.all([once(child, "exit"), text(child.stdout)]);
    const [[status, killedBy], output] = await abortable(Promise.race([finished, overdue]), signal);
    if (status === 0) return output;
    await Promise.race([closed, sleep(200)]);
    throw new Error(`${command} ended with ${killedBy ?? `status ${status}`}${said.trim() && `: ${said.trim()}`}`);
  } catch (error) {
    if (textAt(error, "code") !== "ENOENT") throw error;
    throw new Error(`the plug-in ${command} is not installed.\n${textAt(exec, "installHint") ?? ""}`);
  } finally {
    for (const timer of timers) clearTimeout(timer);
    process.off("exit", kill);
    kill();
  }
}

function parseCredential(output: string): Credential {
  const status = fieldsAt(JSON.parse(output), "status");
  const [token, cert, key] = ["token", "clientCertificateData", "clientKeyData"].map((name) => textAt(status, name));
  if (!token && !(cert && key)) throw new Error("the plug-in printed neither a token nor a certificate with its key");
  return { token, cert, key, expiresAt: Date.parse(textAt(status, "expirationTimestamp") ?? "") || Infinity };
}
