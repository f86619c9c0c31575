import { readFileSync } from "node:fs";
import http from "node:http";
import https from "node:https";
import { messageOf } from "../lib/errors.ts";
import { type Fields, fieldsAt, listAt, textAt, valueAt } from "../lib/fields.ts";
import { InvalidProxyError, proxyAgent, tlsOptions } from "../lib/net/connection.ts";
import { isLoopback } from "../lib/net/proxy.ts";
import { type Credential, runExecPlugIn } from "./exec-plug-in.ts";
import type { KubeContext } from "./kubeconfig.ts";

export interface Access {
  readonly agent: http.Agent;
  /** Identity headers, and the TLS settings that go with them. */
  readonly options: https.RequestOptions;
  /** The headers for the kubeconfig's `as` and the keys that go with it. */
  readonly impersonation: http.OutgoingHttpHeaders;
  /** Grows whenever credentials are replaced, so that a late refusal of old ones is told apart. */
  readonly generation: number;
}

const REFRESH_MS = 30_000;

/** Keeps credentials fresh and connections open. A plug-in runs once, however many requests wait for it. */
export class Credentials {
  readonly #findContext: () => KubeContext;
  readonly #interrupt?: AbortSignal;
  readonly context: KubeContext;
  #fromExec?: Credential;
  #agent?: http.Agent;
  #access?: Promise<Access>;
  /** Infinite while credentials are being loaded. */
  #expires = 0;
  #generation = 0;

  /** `interrupt` ends a sign-in that is under way. */
  constructor(findContext: () => KubeContext, interrupt?: AbortSignal) {
    this.#findContext = findContext;
    this.#interrupt = interrupt;
    this.context = findContext();
  }

  get(): Promise<Access> {
    if (!this.#access || Date.now() > this.#expires) {
      this.#expires = Infinity;
      this.#access = this.#load();
      this.#access.then(
        () => (this.#expires = Math.min(Date.now() + REFRESH_MS, this.#fromExec?.expiresAt ?? Infinity)),
        () => (this.#expires = 0),
      );
    }
    return this.#access;
  }

  /** After a 401: the token may have been rotated or revoked before its time. Many refusals cause one new sign-in. */
  forget(refused: Access): void {
    if (refused.generation !== this.#generation || this.#expires === Infinity) return;
    this.#generation++;
    this.#access = undefined;
    this.#fromExec = undefined;
  }

  /** Files are read again each time. */
  async #load(): Promise<Access> {
    const context = this.#currentContext();
    const { server, cluster, user } = context;
    try {
      const ca = fileOrData(cluster, "certificate-authority");
      this.#agent ??= await createAgent(context, ca);
      const ownToken = tokenOf(user);
      const provided = ownToken ? undefined : await this.#askPlugIn(context, ca);
      const [token, username] = [ownToken || provided?.token, textAt(user, "username")];
      const options = {
        ...tlsOptions(new URL(server), {
          ca,
          cert: provided?.cert || fileOrData(user, "client-certificate"),
          key: provided?.key || fileOrData(user, "client-key"),
          serverName: textAt(cluster, "tls-server-name"),
        }),
        ...(valueAt(cluster, "insecure-skip-tls-verify") === true && { rejectUnauthorized: false }),
        ...(username && { auth: `${username}:${user.password ?? ""}` }),
        headers: token ? { Authorization: `Bearer ${token}` } : {},
      };
      return { agent: this.#agent, options, impersonation: impersonation(user), generation: this.#generation };
    } catch (error) {
      this.#interrupt?.throwIfAborted();
      if (error instanceof InvalidProxyError)
        throw new Error(`Cannot use context "${context.name}": ${error.message}.`);
      const cause = error instanceof SyntaxError ? "the plug-in printed no valid JSON" : messageOf(error).trim();
      throw new Error(`Cannot get credentials for context "${context.name}": ${cause || "the plug-in failed"}`);
    }
  }

  async #askPlugIn(context: KubeContext, ca: string | undefined): Promise<Credential | undefined> {
    if (!context.user.exec) {
      this.#fromExec = undefined;
      return context.user["auth-provider"] ? (await import("./plug-ins.ts")).askAuthProvider(context) : undefined;
    }
    if (this.#fromExec && Date.now() < this.#fromExec.expiresAt) return this.#fromExec;
    // After an interruption the plug-in may still run, because giving a lock back needs credentials.
    this.#fromExec = await runExecPlugIn(context, ca, this.#interrupt?.aborted ? undefined : this.#interrupt);
    this.#generation++;
    return this.#fromExec;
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

function fileOrData(entry: Fields, key: string): string | undefined {
  const [file, data] = [textAt(entry, key), textAt(entry, `${key}-data`)];
  if (file) return readFileSync(file, "utf8");
  return data ? Buffer.from(data, "base64").toString() : undefined;
}

function tokenOf(user: Fields): string | undefined {
  const file = textAt(user, "tokenFile") ?? textAt(user, "token-file");
  return file ? readFileSync(file, "utf8").trim() : textAt(user, "token");
}

function impersonation(user: Fields): http.OutgoingHttpHeaders {
  if (!textAt(user, "as")) return {};
  const extras = Object.keys(fieldsAt(user, "as-user-extra")).map((key) => {
    const escaped = encodeURIComponent(key).replaceAll("(", "%28").replaceAll(")", "%29");
    return [`Extra-${escaped}`, listAt(user, "as-user-extra", key)] as const;
  });
  const all = [
    ["User", [user.as]],
    ["Uid", user["as-uid"] ? [user["as-uid"]] : []],
    ["Group", listAt(user, "as-groups")],
    ...extras,
  ] as const;
  // Node writes a header as Latin-1, and the API server reads it as UTF-8.
  const encode = (value: unknown): string => Buffer.from(String(value)).toString("latin1");
  const given = all.filter(([, values]) => values.length > 0);
  return Object.fromEntries(given.map(([name, values]) => [`Impersonate-${name}`, values.map(encode)]));
}

async function createAgent({ server, cluster }: KubeContext, ca: string | undefined): Promise<http.Agent> {
  const url = new URL(server);
  const settings = { keepAlive: true, keepAliveMsecs: 15_000, maxFreeSockets: 64 };
  // As with kubectl, the environment's proxy is not for a cluster on this machine.
  const proxy = textAt(cluster, "proxy-url") || (isLoopback(url) ? "" : undefined);
  const agent = await proxyAgent(url, { proxy, ca }, settings);
  return agent ?? (url.protocol === "https:" ? new https.Agent(settings) : new http.Agent(settings));
}
