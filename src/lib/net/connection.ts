// The proxy and TLS handling that the clients of Kubernetes, git and notification targets share.
import http from "node:http";
import https from "node:https";
import { isIP } from "node:net";
import tls from "node:tls";
import { CodedError } from "../errors.ts";
import { hostOf, isLoopback, proxyFromEnvironment } from "./proxy.ts";
import { type Certificates, defaultTrustWith, trustOptions } from "./trust.ts";

interface TlsSettings extends Certificates {
  /** The name that the server's certificate must have, if that is not the URL's host. */
  readonly serverName?: string;
}

interface ProxySettings {
  /** The proxy's URL, or "" to connect directly. If it is absent, the environment decides. */
  readonly proxy?: string;
  /** The server's certificate authority. It is also trusted for an https proxy, besides the default ones. */
  readonly ca?: string;
}

/** Sends one request, through the proxy if there is one, and returns once the response's headers have arrived. */
export async function sendRequest(
  url: URL,
  settings: ProxySettings,
  options: https.RequestOptions,
  body?: Buffer | string,
): Promise<http.IncomingMessage> {
  const agent = (await proxyAgent(url, settings, { signal: options.signal })) ?? options.agent;
  return new Promise((resolve, reject) => {
    let isAnswered = false;
    const outgoing = startRequest(url, { ...options, ...tlsOptions(url, { ca: settings.ca }), agent });
    outgoing.on("response", (response) => {
      isAnswered = true;
      resolve(response);
    });
    outgoing.on("error", (error: NodeJS.ErrnoException) => {
      // The server may have closed a kept-alive connection just as it was reused.
      const isStale = !isAnswered && outgoing.reusedSocket && error.code === "ECONNRESET";
      isStale ? resolve(sendRequest(url, settings, options, body)) : reject(error);
    });
    outgoing.end(body);
  });
}

export function startRequest(url: URL, options: https.RequestOptions): http.ClientRequest {
  return (url.protocol === "https:" ? https : http).request(url, options);
}

/** Returns an agent that keeps connections open. As in kubectl, the environment's proxy is not used for loopback. */
export async function keepAliveAgent(url: URL, { proxy, ca }: ProxySettings): Promise<http.Agent> {
  const options = { keepAlive: true, keepAliveMsecs: 15_000, maxFreeSockets: 64 };
  const agent = await proxyAgent(url, { proxy: proxy || (isLoopback(url) ? "" : undefined), ca }, options);
  return agent ?? new (url.protocol === "https:" ? https : http).Agent(options);
}

/** Reports a proxy's refusal to open a tunnel, which the agent would pass on as the server's own response. */
export function onProxyRefusal(request: http.ClientRequest, listener: (error: Error) => void): void {
  request.on("proxyConnect", ({ statusCode }: { statusCode: number }) => {
    if (statusCode !== 200) listener(new CodedError("proxy-refused", `the proxy answered with status ${statusCode}`));
  });
}

export function tlsOptions(url: URL, { serverName, ...certificates }: TlsSettings): https.RequestOptions {
  if (url.protocol !== "https:") return {};
  const name = serverName || hostOf(url);
  if (!isIP(name)) return { ...trustOptions(certificates), servername: name };
  // TLS sends no IP address as a server name, and through a tunnel Node would then expect "localhost".
  return { ...trustOptions(certificates), checkServerIdentity: (_host, cert) => tls.checkServerIdentity(name, cert) };
}

/** Returns undefined for a direct connection. */
async function proxyAgent(
  url: URL,
  { proxy = proxyFromEnvironment(url), ca }: ProxySettings,
  agentOptions: http.AgentOptions & { readonly signal?: AbortSignal },
): Promise<http.Agent | undefined> {
  if (proxy === "") return undefined;
  if (!URL.canParse(proxy) || !/^(https?|socks(4a?|5h?)?):\/\//i.test(proxy)) {
    // The message never quotes the URL, which may hold a password.
    throw new CodedError("invalid-proxy", "the proxy is not an http, https or socks5 URL");
  }
  if (/^socks/i.test(proxy)) {
    // As in kubectl, the proxy resolves host names, because often only it can.
    const { SocksProxyAgent } = await import("socks-proxy-agent");
    return new SocksProxyAgent(proxy.replace(/^socks5:/i, "socks5h:"), agentOptions);
  }
  const options = { ...agentOptions, ...(/^https/i.test(proxy) && defaultTrustWith({ ca })) };
  if (url.protocol === "https:") return new (await import("https-proxy-agent")).HttpsProxyAgent(proxy, options);
  return new (await import("http-proxy-agent")).HttpProxyAgent(proxy, options);
}
