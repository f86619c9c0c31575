import { once } from "node:events";
import type { IncomingMessage, ServerResponse } from "node:http";
import { createServer, request as httpsRequest } from "node:https";
import { pipeline } from "node:stream";
import { buffer } from "node:stream/consumers";
import { loopbackCertificate } from "../cluster/certificate.ts";
import { type Access, readKubeconfig, tlsOptions, writeKubeconfig } from "../cluster/kubeconfig.ts";
import { listenOnLoopback } from "../cluster/ports.ts";
import { scratchPath } from "./scratch.ts";

export interface ProxiedRequest {
  readonly method: string;
  /** With its query. */
  readonly path: string;
  readonly body: string;
  readonly watch: boolean;
}

/** Passes on so many bytes of the answer. Then it drops the connection, ends the answer cleanly, or goes silent. */
type Cut = { readonly cutAfter: number; readonly how?: "reset" | "end" | "stall" };

export type Fault =
  | { readonly status: number; readonly retryAfter?: number }
  | "reset"
  | "stall"
  /** 410 Gone, which a watch gets as an event. */
  | "expire"
  /** The API server carries the request out, and the client never hears of it. */
  | "lose-answer"
  | Cut;

export type ChooseFault = (request: ProxiedRequest) => Fault | undefined | Promise<Fault | undefined>;

const reasons: Record<number, string> = { 403: "Forbidden", 409: "Conflict", 410: "Expired", 429: "TooManyRequests" };

/** A loopback proxy in front of a real API server that records requests and spoils the chosen ones. */
export async function startFaultProxy(kubeconfig = process.env.MILLRACE_TEST_KUBECONFIG ?? "") {
  const upstream = readKubeconfig(kubeconfig);
  const certificate = await loopbackCertificate();
  const requests: ProxiedRequest[] = [];
  const open = new Set<ServerResponse>();
  let choose: ChooseFault | undefined;

  async function handle(incoming: IncomingMessage, response: ServerResponse) {
    const body = await buffer(incoming).catch(() => undefined);
    if (!body) return;
    const { method = "GET", url: path = "/" } = incoming;
    const request = { method, path, body: body.toString(), watch: /[?&]watch=(true|1)(&|$)/.test(path) };
    requests.push(request);
    const fault = await choose?.(request);
    if (fault === "stall") return;
    if (fault === "reset") return response.destroy();
    if (fault === "expire") return request.watch ? expireWatch(response) : refuse(response, 410);
    if (typeof fault === "object" && "status" in fault) return refuse(response, fault.status, fault.retryAfter);
    const answer = await forward(upstream, incoming, body).catch(() => undefined);
    if (answer && fault !== "lose-answer") return relay(answer, response, fault);
    answer?.destroy();
    return response.destroy();
  }

  const server = createServer({ ...certificate, keepAliveTimeout: 90_000 }, (incoming, response) => {
    open.add(response.on("close", () => open.delete(response)));
    void handle(incoming, response);
  });
  const url = `https://127.0.0.1:${await listenOnLoopback(server)}`;
  const access = { ...upstream, server: url, ca: certificate.cert, insecure: false };
  return {
    url,
    kubeconfig: writeKubeconfig(scratchPath("kubeconfig"), access),
    requests,
    /** Decides the fate of each later request. With no argument, all pass again. */
    inject(chooseFault?: ChooseFault) {
      choose = chooseFault;
    },
    cutAll() {
      for (const response of open) response.destroy();
    },
    async close() {
      server.close().closeAllConnections();
      await once(server, "close");
    },
  };
}

async function forward(upstream: Access, incoming: IncomingMessage, body: Buffer): Promise<IncomingMessage> {
  const { host: _host, ...headers } = incoming.headers;
  const outgoing = httpsRequest(upstream.server + incoming.url, {
    ...tlsOptions(upstream),
    method: incoming.method,
    headers,
  });
  outgoing.on("error", () => {}).end(body);
  return (await once(outgoing, "response"))[0];
}

function relay(answer: IncomingMessage, response: ServerResponse, cut?: Cut) {
  const { "content-length": _length, ...openEnded } = answer.headers;
  response.writeHead(answer.statusCode ?? 502, cut ? openEnded : answer.headers).flushHeaders();
  if (!cut || response.destroyed) return void pipeline(answer, response, () => {});
  let left = cut.cutAfter;
  response.on("close", () => answer.destroy());
  answer.on("error", () => left > 0 && response.destroy());
  answer.on("end", () => left > 0 && response.end());
  const pass = (chunk: Buffer) => {
    const part = chunk.subarray(0, left);
    left -= part.length;
    if (left > 0) return void response.write(part);
    answer.off("data", pass).destroy();
    if (cut.how === "end") return void response.end(part);
    response.write(part, () => cut.how !== "stall" && response.destroy());
  };
  answer.on("data", pass);
  if (left === 0) pass(Buffer.alloc(0));
}

function failure(code: number) {
  const reason = reasons[code] ?? "InternalError";
  return { kind: "Status", apiVersion: "v1", status: "Failure", code, reason, message: `injected ${code}` };
}

function refuse(response: ServerResponse, status: number, retryAfter?: number) {
  if (retryAfter !== undefined) response.setHeader("retry-after", retryAfter);
  response.writeHead(status, { "content-type": "application/json" }).end(JSON.stringify(failure(status)));
}

function expireWatch(response: ServerResponse) {
  const event = { type: "ERROR", object: failure(410) };
  response.writeHead(200, { "content-type": "application/json" }).end(`${JSON.stringify(event)}\n`);
}
