import { existsSync, readFileSync } from "node:fs";
import { homedir } from "node:os";
import { delimiter, dirname, join, resolve } from "node:path";
import yaml from "js-yaml";
import { CodedError, systemCodeOf } from "../lib/errors.ts";
import { type Fields, fieldsAt, listAt, textAt } from "../lib/fields.ts";

export interface KubeconfigChoice {
  readonly kubeconfig?: string;
  readonly context?: string;
}

/** One context, with its cluster and user in the kubeconfig's own format and every path absolute. */
export interface KubeContext {
  readonly name: string;
  readonly namespace: string;
  /** The API server's URL, which may hold a password. */
  readonly server: string;
  readonly cluster: Fields;
  readonly user: Fields;
}

interface ConfigFile {
  readonly path: string;
  readonly content: unknown;
}

const ACCOUNT_FOLDER = "/var/run/secrets/kubernetes.io/serviceaccount";
const POD_CONTEXT = "in-cluster";
const PATH_KEYS = ["certificate-authority", "client-certificate", "client-key", "tokenFile", "token-file"];

/**
 * Chooses a context as kubectl does. The client library's own search differs: it refuses files that repeat a name,
 * lets the last file win, and falls back to localhost:8080.
 */
export function findContext(choice: KubeconfigChoice, env: NodeJS.ProcessEnv = process.env): KubeContext {
  const candidates = env.KUBECONFIG ? env.KUBECONFIG.split(delimiter) : [join(homedir(), ".kube", "config")];
  const files = (choice.kubeconfig ? [choice.kubeconfig] : candidates.filter(existsSync)).map(readConfigFile);
  if (files.length === 0) {
    if (!choice.context || choice.context === POD_CONTEXT) return podContext(env);
    throw invalidKubeconfig(
      `There is no context named "${choice.context}", because no kubeconfig is at ${candidates.join(" or ")}.`,
    );
  }

  const name = choice.context ?? files.map(({ content }) => textAt(content, "current-context")).find(Boolean);
  if (!name) throw invalidKubeconfig("The kubeconfig has no current context. Choose one with --context.");
  const context = findEntry(files, "context", name);
  const cluster = findEntry(files, "cluster", textAt(context, "cluster") ?? "");
  const userName = textAt(context, "user");
  const server = textAt(cluster, "server") ?? "";
  if (!/^https?:\/\//.test(server) || !URL.canParse(server)) {
    throw invalidKubeconfig(`The cluster of context "${name}" needs a server that is an http or https URL.`);
  }
  return {
    name,
    namespace: textAt(context, "namespace") || "default",
    server: server.replace(/\/+$/, ""),
    cluster,
    user: userName ? findEntry(files, "user", userName) : {},
  };
}

/** Returns the server's URL for messages. It drops all up to the last @, as a password may hold any character. */
export function describeServer({ server }: KubeContext): string {
  return server.replace(/\/\/.*@/s, "//");
}

export function invalidKubeconfig(message: string): CodedError {
  return new CodedError("invalid-kubeconfig", message);
}

function readConfigFile(path: string): ConfigFile {
  try {
    const bytes = readFileSync(path);
    const text = bytes.toString(bytes[0] === 0xff && bytes[1] === 0xfe ? "utf16le" : "utf8");
    return { path: resolve(path), content: yaml.load(text, { json: true }) };
  } catch (error) {
    // The parser's error is left out as the cause, because it quotes the file, credentials included.
    if (error instanceof yaml.YAMLException) {
      throw invalidKubeconfig(`${path}:${(error.mark?.line ?? 0) + 1}: the kubeconfig is not valid YAML.`);
    }
    const message = `Cannot read the kubeconfig ${path} (${systemCodeOf(error)}).`;
    throw new CodedError("no-kubeconfig", message, { cause: error });
  }
}

function findEntry(files: readonly ConfigFile[], type: "context" | "cluster" | "user", name: string): Fields {
  for (const { path, content } of files) {
    const entry = listAt(content, `${type}s`).find((item) => textAt(item, "name") === name);
    if (entry) return withAbsolutePaths(fieldsAt(entry, type), dirname(path));
  }
  throw invalidKubeconfig(`The kubeconfig has no ${type} named "${name}".`);
}

function withAbsolutePaths(entry: Fields, folder: string): Fields {
  const result = { ...entry };
  for (const key of PATH_KEYS) {
    const path = textAt(entry, key);
    if (path) result[key] = resolve(folder, path);
  }
  const command = textAt(entry, "exec", "command");
  if (command?.includes("/")) result.exec = { ...fieldsAt(entry, "exec"), command: resolve(folder, command) };
  return result;
}

function podContext({ KUBERNETES_SERVICE_HOST: host, KUBERNETES_SERVICE_PORT: port }: NodeJS.ProcessEnv): KubeContext {
  if (!host || !existsSync(`${ACCOUNT_FOLDER}/token`)) {
    const message = "No cluster is configured. Pass --kubeconfig, set KUBECONFIG, or run millrace in a pod.";
    throw new CodedError("no-kubeconfig", message);
  }
  const server = `https://${host.includes(":") ? `[${host}]` : host}:${port ?? 443}`;
  return {
    name: POD_CONTEXT,
    namespace: readFileSync(`${ACCOUNT_FOLDER}/namespace`, "utf8").trim(),
    server,
    cluster: { server, "certificate-authority": `${ACCOUNT_FOLDER}/ca.crt` },
    user: { tokenFile: `${ACCOUNT_FOLDER}/token` },
  };
}
