import { spawn } from "node:child_process";
import { once } from "node:events";
import { text } from "node:stream/consumers";
import { isatty } from "node:tty";
import { abortable, sleep } from "../lib/async.ts";
import { traced } from "../lib/debug.ts";
import { CodedError, systemCodeOf } from "../lib/errors.ts";
import { type Fields, fieldsAt, listAt, textAt, valueAt } from "../lib/fields.ts";
import { invalidKubeconfig, type KubeContext } from "./kubeconfig.ts";

export interface Credential {
  readonly token?: string;
  readonly cert?: string;
  readonly key?: string;
  /** The time of expiry, which is infinite if the credential lasts until the server refuses it. */
  readonly expiresAt: number;
}

// A plug-in that has printed something may be waiting for a person, and Azure's device codes last 15 minutes.
// One that hangs must still end, or a service would never try again.
const SILENT_TIMEOUT_MS = 3 * 60_000;
const SIGN_IN_TIMEOUT_MS = 15 * 60_000;
const MAX_STDERR_LENGTH = 1000;
const CONFIG_EXTENSION = "client.authentication.k8s.io/exec";

/** Runs a user's `exec` plug-in as kubectl does. The client library hides its prompts and gives it no terminal. */
export async function runExecPlugin(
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
  // The arguments are not logged, because they may hold a client secret.
  return traced("credential plug-in", { program: exec.command }, async (outcome) => {
    const credential = parseCredential(await outputOf(exec, { env, interactive, signal }));
    outcome.status = 0;
    return credential;
  });
}

function isInteractive(exec: Fields): boolean {
  const mode = textAt(exec, "interactiveMode") || "IfAvailable";
  if (!["Never", "IfAvailable", "Always"].includes(mode)) {
    throw invalidKubeconfig("the plug-in's interactiveMode must be Never, IfAvailable or Always");
  }
  if (mode === "Always" && !isatty(0)) {
    throw invalidKubeconfig("the plug-in's interactiveMode is Always, but standard input is not a terminal");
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
  if (!command) throw invalidKubeconfig("the plug-in has no command");
  const args = listAt(exec, "args").map(String);
  const child = interactive
    ? spawn(command, args, { env, stdio: ["inherit", "pipe", "inherit"] })
    : spawn(command, args, { env, stdio: ["ignore", "pipe", "pipe"] });
  const closed = new Promise((resolve) => child.on("close", resolve));
  let stderr = "";
  child.stderr?.setEncoding("utf8").on("data", (chunk: string) => {
    process.stderr.write(chunk);
    stderr = (stderr + chunk).slice(-MAX_STDERR_LENGTH);
  });
  const timers: NodeJS.Timeout[] = [];
  const overdue = new Promise<never>((_, reject) => {
    const giveUp = (ms: number): void =>
      reject(new CodedError("timeout", `${command} did not finish within ${ms / 60_000} minutes`));
    timers.push(setTimeout(() => interactive || stderr || giveUp(SILENT_TIMEOUT_MS), SILENT_TIMEOUT_MS));
    timers.push(setTimeout(giveUp, SIGN_IN_TIMEOUT_MS, SIGN_IN_TIMEOUT_MS));
  });
  const kill = (): void => void child.kill();
  process.on("exit", kill);
  try {
    // A browser that the plug-in opened may hold its standard error open, so the end of that is not awaited.
    const finished = Promise.all([once(child, "exit"), text(child.stdout)]);
    const [[status, killedBy], output] = await abortable(Promise.race([finished, overdue]), signal);
    if (status === 0) return output;
    await Promise.race([closed, sleep(200)]);
    const ending = killedBy ?? `status ${status}`;
    throw new CodedError("plugin-failed", `${command} ended with ${ending}${stderr.trim() && `: ${stderr.trim()}`}`);
  } catch (error) {
    if (systemCodeOf(error) !== "ENOENT") throw error;
    const message = `the plug-in ${command} is not installed.\n${textAt(exec, "installHint") ?? ""}`;
    throw new CodedError("plugin-missing", message, { cause: error });
  } finally {
    for (const timer of timers) clearTimeout(timer);
    process.off("exit", kill);
    kill();
  }
}

function parseCredential(output: string): Credential {
  const status = fieldsAt(JSON.parse(output), "status");
  const [token, cert, key] = ["token", "clientCertificateData", "clientKeyData"].map((name) => textAt(status, name));
  if (!token && !(cert && key))
    throw new CodedError("plugin-failed", "the plug-in printed neither a token nor a certificate with its key");
  return { token, cert, key, expiresAt: Date.parse(textAt(status, "expirationTimestamp") ?? "") || Infinity };
}
