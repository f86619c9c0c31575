import { once } from "node:events";
import { createServer, type Server } from "node:http";
import express, { type ErrorRequestHandler, type Router } from "express";
import type { Logger } from "pino";
import { Registry } from "prom-client";
import type { Config } from "../config/schema.ts";
import { CodedError, messageOf } from "../lib/errors.ts";
import { prioritizeConnections } from "../lib/event-loop.ts";
import { numberAt, textAt } from "../lib/fields.ts";
import type { RunMetrics } from "../metrics/runs.ts";
import { logFailedRequest } from "./http/http-error.ts";

interface ServerParts {
  readonly metrics: Pick<RunMetrics, "scrape">;
  readonly routers: readonly Router[];
  readonly isReady: () => boolean;
  readonly log: Logger;
}

export async function listen(
  { host, port }: Config["listen"],
  { metrics, routers, isReady, log }: ServerParts,
): Promise<Server> {
  const app = express().disable("x-powered-by");
  app.get("/healthz", (_, response) => void response.type("text").send("ok\n"));
  app.get("/readyz", (_, response) => {
    const [status, text] = isReady() ? [200, "ok\n"] : [503, "not ready\n"];
    response.status(status).type("text").send(text);
  });
  app.get("/metrics", async (request, response) => {
    // Prometheus and the agents that stand in for it send this header.
    const isScraper = request.get("X-Prometheus-Scrape-Timeout-Seconds") !== undefined;
    const text = await metrics.scrape(isScraper ? `${request.ip} ${request.get("User-Agent")}` : undefined);
    response.type(Registry.PROMETHEUS_CONTENT_TYPE).send(text);
  });
  for (const router of routers) app.use(router);
  app.use((_, response) => void response.status(404).json({ error: "There is no such route." }));
  app.use(errorHandler(log));

  const server = createServer(
    { headersTimeout: 10_000, requestTimeout: 60_000, connectionsCheckingInterval: 5000 },
    app,
  ).on("connection", prioritizeConnections);
  await once(server.listen(port, host), "listening").catch((error) => {
    const reason = textAt(error, "code") ?? messageOf(error);
    throw new CodedError("cannot-listen", `Cannot listen on ${host}:${port} (${reason}).`, { cause: error });
  });
  return server;
}

/** Express's own handler would print a stack trace. */
function errorHandler(log: Logger): ErrorRequestHandler {
  return (error, _request, response, _next) => {
    const status = numberAt(error, "status") ?? 500;
    if (status >= 500) logFailedRequest(log, error);
    if (response.headersSent) response.destroy();
    else response.status(status).json({ error: status < 500 ? "The request cannot be read." : "The request failed." });
  };
}
