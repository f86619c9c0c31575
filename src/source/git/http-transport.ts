import http from "node:http";
import { traced } from "../../lib/debug.ts";
import { sendRequest } from "../../lib/net/connection.ts";
import type { HttpAddress } from "./address.ts";
import type { Credentials } from "./credentials.ts";
import { GitError } from "./errors.ts";
import type { Exchange, Transport } from "./transport.ts";

const MAX_REDIRECTS = 5;

export function httpTransport(address: HttpAddress, credentials: Credentials): Transport {
  const configured = new URL(address.label);
  const authorization = basicAuthorization(address, credentials);
  let base = address.label;

  async function send(url: URL, body: Buffer | undefined, signal: AbortSignal): Promise<http.IncomingMessage> {
    const headers = {
      // Some hosts offer the smart protocol only to an agent named git.
      "user-agent": "git/millrace",
      ...(authorization && mayHaveCredentials(url, configured) && { authorization }),
      ...(body && {
        "content-type": "application/x-git-upload-pack-request",
        accept: "application/x-git-upload-pack-result",
      }),
    };
    const method = body ? "POST" : "GET";
    // The query is not logged, because a redirect may put a token there.
    return traced("git request", { method, url: url.origin + url.pathname }, async (outcome) => {
      const response = await sendRequest(url, credentials, { method, headers, signal }, body);
      outcome.status = response.statusCode;
      return response;
    });
  }

  function accept(response: http.IncomingMessage, url: URL, exchange: Exchange): Promise<Buffer> {
    if (response.statusCode === 200) return exchange.collect(response);
    response.destroy();
    const moved = authorization !== undefined && !mayHaveCredentials(url, configured);
    if (moved) throw new GitError(`it redirects to ${url.origin}, which is not sent the credentials`, "git-denied");
    throw statusError(response.statusCode ?? 0, authorization !== undefined);
  }

  return {
    async advertise(exchange) {
      let url = new URL(`${address.label}/info/refs?service=git-upload-pack`);
      for (let redirects = 0; redirects <= MAX_REDIRECTS; redirects++) {
        const response = await send(url, undefined, exchange.signal);
        const { location } = response.headers;
        if (!location || ![301, 302, 303, 307, 308].includes(response.statusCode ?? 0)) {
          const answer = await accept(response, url, exchange);
          base = url.origin + url.pathname.replace(/\/info\/refs$/, "");
          return answer;
        }
        response.destroy();
        url = redirected(url, location);
      }
      throw new GitError(`it redirects more than ${MAX_REDIRECTS} times`);
    },
    async uploadPack(body, exchange) {
      const url = new URL(`${base}/git-upload-pack`);
      return accept(await send(url, body, exchange.signal), url, exchange);
    },
  };
}

function basicAuthorization(address: HttpAddress, { token, username, password }: Credentials): string | undefined {
  const secret = token?.trim() ?? password;
  if (secret === undefined) return undefined;
  const defaultUser = address.label.startsWith("https://bitbucket.org/") ? "x-token-auth" : "x-access-token";
  return `Basic ${Buffer.from(`${username ?? (address.username || defaultUser)}:${secret}`).toString("base64")}`;
}

/** Credentials go only to the configured origin, or to its host after an upgrade to HTTPS on the standard ports. */
function mayHaveCredentials(url: URL, configured: URL): boolean {
  return (
    url.origin === configured.origin || (configured.port === "" && url.origin === `https://${configured.hostname}`)
  );
}

function redirected(from: URL, location: string): URL {
  const to = new URL(location, from);
  if (to.protocol === "https:" || to.protocol === from.protocol) return to;
  throw new GitError("it redirects to an address that is not https");
}

function statusError(status: number, hasCredentials: boolean): GitError {
  const denial = hasCredentials ? "the server refused the credentials" : "the server wants credentials; set auth";
  // Azure DevOps answers 203 with its sign-in page.
  if ([203, 401, 403].includes(status)) return new GitError(`${denial} (HTTP ${status})`, "git-denied");
  if (status === 404) return new GitError("there is no such repository, or no access to it (HTTP 404)", "git-denied");
  if (status === 407) return new GitError("the proxy wants other credentials (HTTP 407)");
  const answer = `the server answered HTTP ${status} ${http.STATUS_CODES[status] ?? ""}`.trim();
  return new GitError(answer, status === 400 ? "git-refused" : undefined);
}
