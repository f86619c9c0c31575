import { readFileSync } from "node:fs";
import type http from "node:http";
import type https from "node:https";
import { CodedError, hasCode, messageOf } from "../lib/errors.ts";
import { type Fields, fieldsAt, listAt, textAt, valueAt } from "../lib/fields.ts";
import { keepAliveAgent, tlsOptions } from "../lib/net/connection.ts";
import { type Credential, runExecPlugin } from "./exec-plugin.ts";
import type { KubeContext } from "./kubeconfig.ts";

export interface Access {
  readonly agent: http.Agent;
  /** The authentication headers, and the TLS settings that go with them. */
  readonly options: https.RequestOptions;
  /** The headers for the kubeconfig's `as` and the keys that go with it. */
  readonly impersonation: http.OutgoingHttpHeaders;
  /** A counter that grows whenever credentials are replaced, so that a late 401 for old ones can be ignored. */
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
  /** When to load the credentials again. It is infinite while they are being loaded. */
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

  /** Drops credentials that got a 401, as they may have been rotated or revoked. Many 401s cause one sign-in. */
  forget(rejected: Access): void {
    if (rejected.generation !== this.#generation || this.#expires === Infinity) return;
    this.#generation++;
    this.#access = undefined;
    this.#fromExec = undefined;
  }

  /** Reads the kubeconfig and the files that it names again, so that rotated credentials are picked up. */
  async #load(): Promise<Access> {
    const context = this.#currentContext();
    const { server, cluster, user } = context;
    try {
      const ca = fileOrData(cluster, "certificate-authority");
      this.#agent ??= await keepAliveAgent(new URL(server), { proxy: textAt(cluster, "proxy-url"), ca });
      const ownToken = tokenOf(user);
      const provided = ownToken ? undefined : await this.#askPlugin(context, ca);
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
      throw credentialsError(context, error);
    }
  }

  async #askPlugin(context: KubeContext, ca: string | undefined): Promise<Credential | undefined> {
    if (!context.user.exec) {
      this.#fromExec = undefined;
      return context.user["auth-provider"] ? (await import("./auth-provider.ts")).askAuthProvider(context) : undefined;
    }
    if (this.#fromExec && Date.now() < this.#fromExec.expiresAt) return this.#fromExec;
    // After an interruption the plug-in may still run, because releasing a lock needs credentials.
    this.#fromExec = await runExecPlugin(context, ca, this.#interrupt?.aborted ? undefined : this.#interrupt);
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

function credentialsError({ name }: KubeContext, cause: unknown): CodedError {
  const reason = messageOf(cause).trim() || "the plug-in failed";
  if (hasCode(cause, "invalid-proxy")) {
    return new CodedError(cause.code, `Cannot use context "${name}": ${reason}.`, { cause });
  }
  const failure = `Cannot get credentials for context "${name}"`;
  // A JSON error is left out as the cause, because it quotes what the plug-in printed.
  if (cause instanceof SyntaxError)
    return new CodedError("no-credentials", `${failure}: the plug-in printed no valid JSON`);
  return new CodedError("no-credentials", `${failure}: ${reason}`, { cause });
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
