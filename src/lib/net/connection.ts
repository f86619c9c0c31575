// How the clients of the cluster, of git and of notification targets reach a server: its proxy, and TLS.
import type http from "node:http";
import type https from "node:https";
import { isIP } from "node:net";
import tls from "node:tls";
import { hostOf, proxyFromEnvironment } from "./proxy.ts";
import { type Certificates, trustOptions, usualTrustWith } from "./trust.ts";

export interface TlsSettings extends Certificates {
  /** The name that the server's certificate must have, if that is not the URL's host. */
  readonly serverName?: string;
}

export interface ProxySettings {
  /** "" connects directly. Without it, the environment decides. */
  readonly proxy?: string;
  /** An https proxy may have its certificate from the server's authority, as well as from a usual one. */
  readonly ca?: string;
}

/** Its message never quotes the proxy's URL, which may hold a password. */
export class InvalidProxyError extends Error {}

/** The options for one request. They have no agent if there is no proxy. */
export async function connectionOptions(
  url: URL,
  settings: ProxySettings,
  signal: AbortSignal,
): Promise<https.RequestOptions> {
  return { ...tlsOptions(url, { ca: settings.ca }), agent: await proxyAgent(url, settings, { signal }) };
}

export function tlsOptions(url: URL, { serverName, ...certificates }: TlsSettings): https.RequestOptions {
  if (url.protocol !== "https:") return {};
  const name = serverName || hostOf(url);
  if (!isIP(name)) return { ...trustOptions(certificates), servername: name };
  // TLS sends no address as a server's name, and through a tunnel Node would then expect "localhost".
  return { ...trustOptions(certificates), checkServerIdentity: (_host, cert) => tls.checkServerIdentity(name, cert) };
}

/** Undefined for a direct connection. */
export async function proxyAgent(
  url: URL,
  { proxy = proxyFromEnvironment(url), ca }: ProxySettings,
  agentOptions: http.AgentOptions & { readonly signal?: AbortSignal },
): Promise<http.Agent | undefined> {
  if (proxy === "") return undefined;
  if (!URL.canParse(proxy) || !/^(https?|socks(4a?|5h?)?):\/\//i.test(proxy)) {
    throw new InvalidProxyError("the proxy is not an http, https or socks5 URL");
  }
  if (/^socks/i.test(proxy)) {
    // As with kubectl, the proxy looks names up, since often only it can.
    const { SocksProxyAgent } = await import("socks-proxy-agent");
    return new SocksProxyAgent(proxy.replace(/^socks5:/i, "socks5h:"), agentOptions);
  }
  const options = { ...agentOptions, ...(/^https/i.test(proxy) && usualTrustWith({ ca })) };
  if (url.protocol === "https:") return new (await import("https-proxy-agent")).HttpsProxyAgent(proxy, options);
  return new (await import("http-proxy-agent")).HttpProxyAgent(proxy, options);
}
