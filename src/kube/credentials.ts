import { readFileSync } from "node:fs";
import http from "node:http";
import https from "node:https";
import { messageOf } from "./errors.ts";
import { listAt, textAt, valueAt } from "./fields.ts";
import type { KubeContext } from "./kubeconfig.ts";
import type { Fields } from "./object.ts";
import type { PlugIn } from "./plug-ins.ts";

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
  #plugIn?: PlugIn;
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
    this.#plugIn = undefined;
  }

  async #load(): Promise<Access> {
    const context = this.#currentContext();
    const options = await this.#optionsOf(context).catch((error) => {
      const cause = error instanceof SyntaxError ? "the plug-in printed no valid JSON" : messageOf(error).trim();
      throw new Error(`Cannot get credentials for context "${context.name}": ${cause || "the plug-in failed"}`);
    });
    this.#agent ??= createAgent(context);
    return { agent: await this.#agent, options };
  }

  /** Files are read again each time. */
  async #optionsOf(context: KubeContext): Promise<https.RequestOptions> {
    const { user } = context;
    const options = { ...connectionOptions(context), headers: {} };
    if (user.exec || user["auth-provider"]) {
      if (!this.#plugIn || !user.exec) this.#plugIn = (await import("./plug-ins.ts")).plugInOf(context);
      await this.#plugIn.applyToHTTPSOptions(options);
    }
    return { ...options, headers: { ...options.headers, ...bearer(user), ...impersonation(user) } };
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

function connectionOptions({ cluster, user }: KubeContext): https.RequestOptions {
  const [username, servername] = [textAt(user, "username"), textAt(cluster, "tls-server-name")];
  return {
    ca: fileOrData(cluster, "certificate-authority"),
    cert: fileOrData(user, "client-certificate"),
    key: fileOrData(user, "client-key"),
    ...(servername && { servername }),
    ...(valueAt(cluster, "insecure-skip-tls-verify") === true && { rejectUnauthorized: false }),
    ...(username && { auth: `${username}:${user.password ?? ""}` }),
  };
}

function fileOrData(entry: Fields, key: string): string | undefined {
  const [file, data] = [textAt(entry, key), textAt(entry, `${key}-data`)];
  if (file) return readFileSync(file, "utf8");
  return data ? Buffer.from(data, "base64").toString() : undefined;
}

function bearer(user: Fields): http.OutgoingHttpHeaders {
  const file = textAt(user, "tokenFile") ?? textAt(user, "token-file");
  const token = file ? readFileSync(file, "utf8").trim() : textAt(user, "token");
  return token ? { Authorization: `Bearer ${token}` } : {};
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
