import { readFileSync } from "node:fs";
import http from "node:http";
import https from "node:https";
import { KubeConfig } from "@kubernetes/client-node/dist/config.js";
import { messageOf } from "./errors.ts";
import { fieldsAt, listAt, textAt, valueAt } from "./fields.ts";
import type { KubeContext } from "./kubeconfig.ts";
import type { Fields } from "./object.ts";

export interface Access {
  readonly agent: http.Agent;
  /** Identity headers, and the TLS settings that go with them. */
  readonly options: https.RequestOptions;
}

const REFRESH_MS = 30_000;

/** Keeps credentials fresh and connections open. A plug-in runs once, however many requests wait for it. */
export class Credentials {
  readonly #findContext: () => KubeContext;
  readonly context: KubeContext;
  #config?: KubeConfig;
  #agent?: Promise<http.Agent>;
  #access?: Promise<Access>;
  #expires = 0;

  constructor(findContext: () => KubeContext) {
    this.#findContext = findContext;
    this.context = findContext();
  }

  get(): Promise<Access> {
    if (!this.#access || Date.now() > this.#expires) {
      this.#expires = Date.now() + REFRESH_MS;
      this.#access = this.#load();
      this.#access.catch(() => this.forget());
    }
    return this.#access;
  }

  /** After a 401: the token may have been rotated or revoked before its time. */
  forget(): void {
    this.#access = undefined;
    this.#config = undefined;
  }

  async #load(): Promise<Access> {
    const context = this.#currentContext();
    const options: https.RequestOptions = { headers: {} };
    try {
      // The library remembers a plug-in's token until it expires. Files are read again each time.
      if (!this.#config || !context.user.exec) this.#config = libraryConfig(context);
      await this.#config.applyToHTTPSOptions(options);
    } catch (error) {
      const cause = error instanceof SyntaxError ? "the plug-in printed no valid JSON" : messageOf(error).trim();
      throw new Error(`Cannot get credentials for context "${context.name}": ${cause || "the plug-in failed"}`);
    }
    this.#agent ??= createAgent(context);
    const headers = { ...options.headers, ...impersonation(context.user) } as http.OutgoingHttpHeaders;
    return { agent: await this.#agent, options: { ...options, headers } };
  }

  /** An edit to the kubeconfig may renew the credentials, but never moves a running process to another cluster. */
  #currentContext(): KubeContext {
    try {
      const context = this.#findContext();
      return context.name === this.context.name && context.server === this.context.server ? context : this.context;
    } catch {
      return this.context;
    }
  }
}

function libraryConfig({ server, cluster, user }: KubeContext): KubeConfig {
  const tokenFile = textAt(user, "tokenFile") ?? textAt(user, "token-file");
  const token = tokenFile ? readFileSync(tokenFile, "utf8").trim() : textAt(user, "token");
  const plain = server.startsWith("http:") ? { "insecure-skip-tls-verify": true } : {};
  const config = new KubeConfig();
  config.loadFromString(
    JSON.stringify({
      "current-context": "chosen",
      contexts: [{ name: "chosen", context: { cluster: "chosen", user: "chosen" } }],
      clusters: [{ name: "chosen", cluster: { ...cluster, ...plain, "proxy-url": undefined } }],
      users: [{ name: "chosen", user: { ...user, token, exec: user.exec && withExecInfo(user, cluster) } }],
    }),
  );
  return config;
}

/** Plug-ins choose their output's version by this variable, which the library leaves unset. */
function withExecInfo(user: Fields, cluster: Fields): Fields {
  const exec = fieldsAt(user, "exec");
  const spec = { interactive: false, cluster: valueAt(exec, "provideClusterInfo") === true ? cluster : undefined };
  const value = JSON.stringify({ apiVersion: exec.apiVersion, kind: "ExecCredential", spec });
  return {
    ...exec,
    args: listAt(exec, "args"),
    env: [...listAt(exec, "env"), { name: "KUBERNETES_EXEC_INFO", value }],
  };
}

function impersonation(user: Fields): http.OutgoingHttpHeaders {
  const name = textAt(user, "as");
  const groups = listAt(user, "as-groups").map(String);
  return name ? { "Impersonate-User": name, ...(groups.length > 0 && { "Impersonate-Group": groups }) } : {};
}

async function createAgent({ server, cluster }: KubeContext): Promise<http.Agent> {
  const settings = { keepAlive: true, keepAliveMsecs: 15_000, maxFreeSockets: 64 };
  const { getProxyForUrl } = await import("proxy-from-env");
  const isLoopback = /^(localhost|127\.[\d.]+|\[::1\])$/.test(new URL(server).hostname);
  const proxy = textAt(cluster, "proxy-url") ?? (isLoopback ? "" : getProxyForUrl(server));
  if (!proxy) return server.startsWith("https:") ? new https.Agent(settings) : new http.Agent(settings);
  if (proxy.startsWith("socks")) return new (await import("socks-proxy-agent")).SocksProxyAgent(proxy, settings);
  return new (await import("https-proxy-agent")).HttpsProxyAgent(proxy, settings);
}
