import { BlockList, isIP } from "node:net";
import { domainToASCII } from "node:url";

/** Returns the proxy that the environment names for this URL, or "" for a direct connection. */
export function proxyFromEnvironment(url: URL, env: NodeJS.ProcessEnv = process.env): string {
  const names = [`${url.protocol.slice(0, -1)}_proxy`, "all_proxy"].flatMap((name) => [name, name.toUpperCase()]);
  const proxy = names.map((name) => env[name]?.trim()).find(Boolean);
  if (!proxy) return "";
  // Tools disagree on which spelling wins, so an exception in either counts.
  const exceptions = `${env.NO_PROXY ?? ""},${env.no_proxy ?? ""}`.toLowerCase().split(/[,\s]+/);
  if (exceptions.some((entry) => entry !== "" && matchesNoProxy(entry, url))) return "";
  return proxy.includes("://") ? proxy : `http://${proxy}`;
}

export function isLoopback(url: URL): boolean {
  return ["127.0.0.0/8", "::1"].some((entry) => matchesNoProxy(entry, url)) || url.hostname === "localhost";
}

/** Returns the host's name or address, without the brackets of IPv6. */
export function hostOf(url: URL): string {
  return url.hostname.replace(/[[\]]/g, "");
}

/** Matches one entry of NO_PROXY as Go does, and therefore kubectl. Host names are never resolved. */
function matchesNoProxy(entry: string, url: URL): boolean {
  if (entry === "*") return true;
  const host = hostOf(url);
  const [, network, bits] = /^(.+)\/(\d+)$/.exec(entry) ?? [];
  if (network) return isInRange(host, network, Number(bits));
  const [, bracketed, plain, port] = /^(?:\[(.+)\]|([^:]+))(?::(\d*))?$/.exec(entry) ?? [];
  if (port && port !== (url.port || (url.protocol === "https:" ? "443" : "80"))) return false;
  const name = bracketed ?? plain ?? entry;
  if (isIP(name) || isIP(host)) return isInRange(host, name);
  const domain = domainToASCII(name.replace(/^\*?\.?/, ""));
  const isForSubdomainsOnly = /^\*?\./.test(name);
  return domain !== "" && (host.endsWith(`.${domain}`) || (host === domain && !isForSubdomainsOnly));
}

/** Without `bits`, the range is that one address. */
function isInRange(address: string, network: string, bits?: number): boolean {
  const familyOf = (text: string): "ipv4" | "ipv6" => (isIP(text) === 6 ? "ipv6" : "ipv4");
  const allBits = isIP(network) === 6 ? 128 : 32;
  if (!isIP(address) || !isIP(network) || (bits ?? 0) > allBits) return false;
  const range = new BlockList();
  range.addSubnet(network, bits ?? allBits, familyOf(network));
  return range.check(address, familyOf(address));
}
