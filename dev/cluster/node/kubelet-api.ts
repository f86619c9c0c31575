import type { IncomingMessage, ServerResponse } from "node:http";
import { createServer, type Server } from "node:https";
import type { Duplex } from "node:stream";
import { pipeline } from "node:stream/promises";
import type { Certificate } from "../certificate.ts";
import type { Container } from "./container.ts";
import type { LogOptions } from "./container-log.ts";

export type FindContainer = (namespace: string, pod: string, name: string) => Container | undefined;

/** The two things that the API server asks of a kubelet here: logs, and the `kill` that Argo sends by exec. */
export function kubeletApi(certificate: Certificate, find: FindContainer): Server {
  function route(request: IncomingMessage, verb: string): { container?: Container; query: URLSearchParams } {
    const { pathname, searchParams: query } = new URL(request.url ?? "", "https://node");
    const [, asked, namespace = "", pod = "", name = ""] = pathname.split("/");
    return { container: asked === verb ? find(namespace, pod, name) : undefined, query };
  }

  function serveLog(request: IncomingMessage, response: ServerResponse): void {
    const { container, query } = route(request, "containerLogs");
    if (!container) return void response.writeHead(404).end("no such container");
    const previous = query.get("previous") === "true";
    const log = previous ? container.previousLog : container.log;
    if (!log) return void response.writeHead(400).end(whyNoLog(container, previous));
    const closed = new AbortController();
    response.on("close", () => closed.abort());
    response.writeHead(200, { "content-type": "text/plain" }).flushHeaders();
    const limit = Number(query.get("limitBytes") ?? Number.POSITIVE_INFINITY);
    pipeline(firstBytes(log.read(logOptions(query), closed.signal), limit), response).catch(() => {});
  }

  /** Delivers the signal and refuses the upgrade, which Argo only logs. No command is run. */
  function serveExec(request: IncomingMessage, socket: Duplex): void {
    const { container, query } = route(request, "exec");
    const signal = /\bkill -?(\d+) 1$/.exec(query.getAll("command").join(" "))?.[1];
    if (signal) container?.signal(Number(signal));
    const body = "The stand-in node runs no commands in containers.";
    socket.on("error", () => {}).end(`HTTP/1.1 400 Bad Request\r\nContent-Length: ${body.length}\r\n\r\n${body}`);
  }

  return createServer({ ...certificate, keepAliveTimeout: 0 }, serveLog).on("upgrade", serveExec);
}

function whyNoLog({ spec, state, context }: Container, previous: boolean): string {
  const container = `container "${spec.name}" in pod "${context.pod.metadata.name}"`;
  return previous
    ? `previous terminated ${container} not found`
    : `${container} is waiting to start: ${state.waiting?.reason}`;
}

function logOptions(query: URLSearchParams): LogOptions {
  const [sinceTime, sinceSeconds, tailLines] = ["sinceTime", "sinceSeconds", "tailLines"].map((name) =>
    query.get(name),
  );
  const since = sinceSeconds ? Date.now() - Number(sinceSeconds) * 1000 : sinceTime;
  return {
    follow: query.get("follow") === "true",
    timestamps: query.get("timestamps") === "true",
    since: since ? new Date(since) : undefined,
    tailLines: tailLines ? Number(tailLines) : undefined,
  };
}

async function* firstBytes(chunks: AsyncIterable<Buffer>, limit: number): AsyncGenerator<Buffer> {
  let left = limit;
  for await (const chunk of chunks) {
    yield chunk.subarray(0, Math.min(left, chunk.length));
    left -= chunk.length;
    if (left <= 0) return;
  }
}
