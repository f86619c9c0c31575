import { type NextFunction, type Request, type Response, Router } from "express";
import type { Logger } from "pino";
import type { Config } from "../config/schema.ts";
import type { KubeClient } from "../kube/client.ts";
import { childController } from "../lib/async.ts";
import { messageOf } from "../lib/errors.ts";
import { groupBy } from "../lib/graph.ts";
import { stringifyJson } from "../lib/json.ts";
import type { Repositories } from "../source/git/repositories.ts";
import { type Call, type Endpoint, readInput, refSchema } from "./api/endpoint.ts";
import { serveStream } from "./api/event-stream.ts";
import { API_ROOT, withOpenApi } from "./api/openapi.ts";
import { type Caller, Gate } from "./auth/authenticate.ts";
import { appEndpoints } from "./endpoints/apps.ts";
import { eventEndpoint } from "./endpoints/events.ts";
import { logEndpoints } from "./endpoints/logs.ts";
import { planEndpoint } from "./endpoints/plan.ts";
import { runActionEndpoints } from "./endpoints/run-actions.ts";
import { runEndpoints } from "./endpoints/runs.ts";
import { steeringEndpoints } from "./endpoints/steering.ts";
import { templateEndpoints } from "./endpoints/templates.ts";
import { userEndpoint } from "./endpoints/user.ts";
import { readBody } from "./http/body.ts";
import { asHttpError, HttpError } from "./http/http-error.ts";
import { SharedView } from "./view/shared-view.ts";

export interface ApiParts {
  /** The service's own. An app with a service account is read and steered as that account. */
  readonly client: KubeClient;
  readonly config: () => Config;
  readonly repositories: Repositories;
  readonly log: Logger;
  readonly signal: AbortSignal;
}

interface Shared {
  readonly gate: Gate;
  readonly views: SharedView;
  readonly log: Logger;
}

/** A request that has been let in. */
type Admitted = Response<unknown, { caller: Caller; signal: AbortSignal }>;

const GONE = new HttpError(499, "The caller has gone.");
const STOPPING = new HttpError(503, "The service is stopping.");

export function apiRoutes({ client, config, repositories, log, signal }: ApiParts): Router {
  const gate = new Gate(client.until(signal));
  const shared = { gate, log, views: new SharedView(() => config().apps, client, signal) };
  const endpoints = withOpenApi([
    ...appEndpoints,
    planEndpoint(repositories, config().cacheDir),
    ...steeringEndpoints,
    ...templateEndpoints,
    ...runEndpoints,
    ...runActionEndpoints,
    ...logEndpoints,
    eventEndpoint,
    userEndpoint,
  ]);

  const api = Router();
  api.use(async (request, response, next) => {
    const ending = childController(signal);
    response.once("close", () => ending.abort(GONE));
    response.set({ "Cache-Control": "no-store", "X-Content-Type-Options": "nosniff" });
    response.locals.signal = ending.signal;
    response.locals.caller = await gate.admit(request, ending.signal);
    next();
  });
  for (const [path, group] of groupBy(endpoints, (endpoint) => [endpoint.path])) {
    const route = api.route(path.replace(/\{(\w+)\}/g, ":$1"));
    for (const endpoint of group) {
      route[endpoint.method]((request, response) => serve(shared, endpoint, request, response as Admitted));
    }
    const allow = group.map(({ method }) => method.toUpperCase()).join(", ");
    route.all((_request, response) => refuse(response.set("Allow", allow), new HttpError(405, `Use ${allow}.`)));
  }
  api.use((_request, response) =>
    refuse(response, new HttpError(404, `There is no such route. See ${API_ROOT}/openapi.json.`)),
  );
  api.use((error: unknown, _request: Request, response: Response, _next: NextFunction) =>
    refuse(response, signal.aborted ? STOPPING : explain(log, error)),
  );
  return Router().use(API_ROOT, api);
}

async function serve(
  { gate, views, log }: Shared,
  endpoint: Endpoint,
  request: Request,
  response: Admitted,
): Promise<void> {
  const { caller, signal } = response.locals;
  const { user, rights } = caller;
  const ref = "name" in request.params ? readInput(refSchema, request.params, "path") : { namespace: "", name: "" };
  const facts = { user: user.name, action: endpoint.id, ...ref };
  const view = views.hold(signal);
  const call: Call = { user, rights, view, ref, signal, audit: (more) => Object.assign(facts, more) };

  if ("events" in endpoint) {
    gate.countStream(user, signal);
    const check = async (): Promise<void> => {
      await caller.recheck();
      if (!views.isCurrent(view)) throw new HttpError(503, "The configuration has changed. Connect again.");
    };
    const stream = await endpoint.open(call, request.query);
    const explainEnd = (error: unknown): HttpError => (signal.aborted ? STOPPING : explain(log, error));
    return serveStream(response, stream, { events: endpoint.events, signal, check, explain: explainEnd });
  }
  const isAction = endpoint.method === "post";
  try {
    const body = isAction ? await readBody(request, response) : undefined;
    const answer = await endpoint.handle(call, { query: request.query, body });
    if (isAction) log.info({ ...facts, status: endpoint.status }, "action done");
    response
      .status(endpoint.status)
      .type("json")
      .send(stringifyJson(endpoint.answer.parse(answer)));
  } catch (error) {
    if (isAction) log.warn({ ...facts, status: asHttpError(error).status }, "action failed");
    throw error;
  }
}

function explain(log: Logger, error: unknown): HttpError {
  const explained = asHttpError(error);
  if (explained.status === 500) log.error({ cause: messageOf(error) }, "a request failed");
  return explained;
}

function refuse(response: Response, { status, message }: HttpError): void {
  if (status === 401) response.set("WWW-Authenticate", "Bearer");
  if (status === 429) response.set("Retry-After", "1");
  response.status(status).json({ error: message });
}
