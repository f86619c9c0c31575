import http from "node:http";
import https from "node:https";
import { connectionOptions } from "../../lib/net/connection.ts";
import type { HttpAddress } from "./address.ts";
import type { Credentials } from "./credentials.ts";
import { GitError } from "./errors.ts";
import type { Exchange, Transport } from "./transport.ts";

const MOST_REDIRECTS = 5;

export function httpTransport(address: HttpAddress, credentials: Credentials): Transport {
  const home = new URL(address.label);
  const authorization = basicAuthorization(address, credentials);
  let base = address.label;

  async function send(url: URL, body: Buffer | undefined, signal: AbortSignal): Promise<http.IncomingMessage> {
    const headers = {
      // Some hosts offer the smart protocol only to an agent named git.
      "user-agent": "git/millrace",
      ...(authorization && mayHaveCredentials(url, home) && { authorization }),
      ...(body && {
        "content-type": "application/x-git-upload-pack-request",
        accept: "application/x-git-upload-pack-result",
      }),
    };
    const connection = await connectionOptions(url, credentials, signal);
    return request(url, { ...connection, method: body ? "POST" : "GET", headers, signal }, body);
  }

  function accept(response: http.IncomingMessage, url: URL, exchange: Exchange): Promise<Buffer> {
    if (response.statusCode === 200) return exchange.collect(response);
    response.destroy();
    const moved = authorization !== undefined && !mayHaveCredentials(url, home);
    if (moved) throw new GitError(`it redirects to ${url.origin}, which is not sent the credentials`, "denied");
    throw statusError(response.statusCode ?? 0, authorization !== undefined);
  }

  return {
    async advertise(exchange) {
      let url = new URL(`${address.label}/info/refs?service=git-upload-pack`);
      for (let redirects = 0; redirects <= MOST_REDIRECTS; redirects++) {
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
      throw new GitError(`it redirects more than ${MOST_REDIRECTS} times`);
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
  const usual = address.label.startsWith("https://bitbucket.org/") ? "x-token-auth" : "x-access-token";
  return `Basic ${Buffer.from(`${username ?? (address.username || usual)}:${secret}`).toString("base64")}`;
}

/** The configured origin, or that host's step up from plain HTTP on the standard ports. */
function mayHaveCredentials(url: URL, home: URL): boolean {
  return url.origin === home.origin || (home.port === "" && url.origin === `https://${home.hostname}`);
}

function redirected(from: URL, location: string): URL {
  const to = new URL(location, from);
  if (to.protocol === "https:" || to.protocol === from.protocol) return to;
  throw new GitError("it redirects to an address that is not https");
}

function request(url: URL, options: https.RequestOptions, body: Buffer | undefined): Promise<http.IncomingMessage> {
  return new Promise((resolve, reject) => {
    let answered = false;
    const outgoing = (url.protocol === "https:" ? https : http).request(url, options, (response) => {
      answered = true;
      resolve(response);
    });
    outgoing.on("error", (error: NodeJS.ErrnoException) => {
      // The server may have closed a kept-alive connection just as it was reused.
      if (!answered && outgoing.reusedSocket && error.code === "ECONNRESET") resolve(request(url, options, body));
      else reject(error);
    });
    outgoing.end(body);
  });
}

function statusError(status: number, hasCredentials: boolean): GitError {
  const denial = hasCredentials ? "the server refused the credentials" : "the server wants credentials; set auth";
  // Azure DevOps answers 203 with its sign-in page.
  if ([203, 401, 403].includes(status)) return new GitError(`${denial} (HTTP ${status})`, "denied");
  if (status === 404) return new GitError("there is no such repository, or no access to it (HTTP 404)", "denied");
  if (status === 407) return new GitError("the proxy wants other credentials (HTTP 407)");
  const answer = `the server answered HTTP ${status} ${http.STATUS_CODES[status] ?? ""}`.trim();
  return new GitError(answer, status === 400 ? "refused" : undefined);
}
